"""An admission webhook on loopback: the real API server asks it, and refuses what it refuses."""

import base64
import json
import ssl
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from tests.support.cluster import eventually

NAME = "faults.test.fogmarket.io"


@contextmanager
def intercepting(cluster, resources, decide, *, mutating=False):
    """`decide(request)` sees each write by our ServiceAccounts.

    It may return a refusal, or with `mutating` a JSON patch.
    """
    kind = f"{'Mutating' if mutating else 'Validating'}WebhookConfiguration"
    probed = threading.Event()

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            request = json.loads(self.rfile.read(int(self.headers["Content-Length"])))["request"]
            probed.set()
            refusal = None if request["kind"]["kind"] == "ConfigMap" else decide(request)
            response = {"uid": request["uid"], "allowed": not refusal, "status": refusal}
            if mutating and refusal:
                patch = base64.b64encode(json.dumps(refusal).encode()).decode()
                response = {
                    "uid": request["uid"],
                    "allowed": True,
                    "patchType": "JSONPatch",
                    "patch": patch,
                }
            review = {"apiVersion": "admission.k8s.io/v1", "kind": "AdmissionReview"}
            body = json.dumps(review | {"response": response}).encode()
            self.send_response(200)
            self.send_header("Content-Type", "application/json")
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *arguments):
            pass

    server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(cluster.directory / "tls.crt", cluster.directory / "tls.key")
    server.socket = tls.wrap_socket(server.socket, server_side=True)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    try:
        cluster.apply([_configuration(cluster, server.server_port, resources) | {"kind": kind}])
        probe = (
            "POST",
            "/api/v1/namespaces/default/configmaps?dryRun=All",
            {"metadata": {"name": "probe"}},
        )
        eventually(lambda: cluster.request(*probe) and probed.is_set())
        yield
    finally:
        cluster.delete(kind, NAME)
        server.shutdown()
        server.server_close()


def _configuration(cluster, port, resources):
    authority = base64.b64encode((cluster.directory / "ca.crt").read_bytes()).decode()
    ours = 'request.userInfo.username.startsWith("system:serviceaccount:fogmarket:")'
    rule = {"apiGroups": ["*"], "apiVersions": ["*"], "operations": ["CREATE", "UPDATE"]}
    webhook = {
        "name": NAME,
        "clientConfig": {"url": f"https://127.0.0.1:{port}/", "caBundle": authority},
        "rules": [rule | {"resources": [*resources, "configmaps"]}],
        "matchConditions": [{"name": "ours", "expression": f'{ours} || request.name == "probe"'}],
        "admissionReviewVersions": ["v1"],
        "sideEffects": "None",
        "failurePolicy": "Ignore",
    }
    return {
        "apiVersion": "admissionregistration.k8s.io/v1",
        "metadata": {"name": NAME},
        "webhooks": [webhook],
    }
