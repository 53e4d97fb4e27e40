"""Requests through the real Traefik, by our route. Runs in a network namespace of its own.

There every pod's address is local, so that one server can answer for all of KWOK's pods.
"""

import http.client
import subprocess
import sys
import threading
from collections import Counter
from contextlib import closing, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import yaml

from fogmarket.api.crds import custom_resource_definitions
from fogmarket.sandbox import Cluster
from fogmarket.sandbox.builders import node
from fogmarket.sandbox.programs import start_operator
from fogmarket.sandbox.recipes import GATEWAY_CRDS, TRAEFIK_CRDS
from tests.support.chart import grant_rights
from tests.support.cluster import eventually
from tests.support.objects import HOSTNAME, namespaced
from tests.support.operating import apply, condition, edit, pods, runs, sized, status
from tests.support.webhook import intercepting

API, HOST, PORT = "gateway.networking.k8s.io/v1", "video.example.com", 8000
TRAFFIC = {"port": 8080, "parentRefs": [{"name": "edge"}], "hostnames": [HOST]}
serving = {}
"""The node of each pod that has not been evicted, by the pod's address."""


class Pods(BaseHTTPRequestHandler):
    def do_GET(self):
        body = serving.get(self.connection.getsockname()[0], "evicted").encode()
        self.send_response(200)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *arguments):
        pass


def ask():
    with suppress(OSError), closing(http.client.HTTPConnection("127.0.0.1", PORT)) as connection:
        connection.request("GET", "/", headers={"Host": HOST})
        return connection.getresponse().read().decode()


def routed(cluster):
    return condition(status(cluster, "s"), "Routed")


def start(cluster):
    cluster.apply(custom_resource_definitions())
    for bundle in GATEWAY_CRDS, TRAEFIK_CRDS:
        cluster.apply(filter(None, yaml.safe_load_all((cluster.tools / bundle.name).read_text())))
    grant_rights(cluster)
    flags = [
        *("--providers.kubernetesgateway", f"--entrypoints.web.address=127.0.0.1:{PORT}"),
        *("--global.checknewversion=false", "--global.sendanonymoususage=false"),
    ]
    cluster.spawn("traefik", [cluster.tools / "traefik", *flags])
    start_operator(cluster)
    apply(cluster, *(node(f"n{cores}", cores) for cores in (1, 3, 6)))
    apply(cluster, sized("default/s", {"cpu": 1}, traffic=TRAFFIC))
    runs(cluster, s=3)
    serving.update({p["status"]["podIP"]: p["spec"]["nodeName"] for p in pods(cluster, "s")})


def a_route_counts_once_its_gateway_exists(cluster):
    eventually(lambda: routed(cluster)["reason"] == "NotAccepted")
    controller = {"controllerName": "traefik.io/gateway-controller"}
    kind = {"apiVersion": API, "kind": "GatewayClass", "metadata": {"name": "traefik"}}
    listeners = [{"name": "web", "protocol": "HTTP", "port": PORT}]
    gateway = namespaced("Gateway", "edge", API, gatewayClassName="traefik", listeners=listeners)
    apply(cluster, kind | {"spec": controller}, gateway)
    eventually(lambda: routed(cluster)["message"] == "HTTPRoute s spreads requests over 3 pods.")


def requests_follow_the_sizes(cluster):
    eventually(lambda: {ask() for _ in range(10)} == {"n1", "n3", "n6"})
    assert Counter(ask() for _ in range(500)) == {"n1": 50, "n3": 150, "n6": 300}


def no_request_reaches_a_pod_that_is_evicted(cluster):
    def evict(request):
        if not request["dryRun"]:
            del serving[cluster.get("Pod", request["name"])["status"]["podIP"]]

    others = {"matchExpressions": [{"key": HOSTNAME, "operator": "NotIn", "values": ["n6"]}]}
    with intercepting(cluster, ["pods/eviction"], evict):
        # A change just before makes Traefik hold the next one back.
        edit(cluster, "s", traffic=TRAFFIC | {"hostnames": [HOST, "other.example.com"]})
        eventually(lambda: len(cluster.get("HTTPRoute", "s")["spec"]["hostnames"]) == 2)
        edit(cluster, "s", nodeSelector=others)
        answers = set()
        eventually(lambda: answers.add(ask()) or len(serving) == 2)
        assert {ask() for _ in range(100)} == {"n1", "n3"}
    assert answers <= {"n1", "n3", "n6"}, answers


def a_former_gateways_word_does_not_count(cluster):
    edit(cluster, "s", traffic=TRAFFIC | {"parentRefs": [{"name": "egde"}]})
    eventually(lambda: routed(cluster)["message"].startswith("Gateway egde: no controller"))


if __name__ == "__main__":
    subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
    subprocess.run(["ip", "route", "add", "local", "10.128.0.0/9", "dev", "lo"], check=True)
    server = ThreadingHTTPServer(("", TRAFFIC["port"]), Pods)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    with Cluster(Path(sys.argv[1])) as sandbox:
        try:
            start(sandbox)
            a_route_counts_once_its_gateway_exists(sandbox)
            requests_follow_the_sizes(sandbox)
            no_request_reaches_a_pod_that_is_evicted(sandbox)
            a_former_gateways_word_does_not_count(sandbox)
        finally:
            for process in sandbox.spawned:
                print(process.log_tail())
