"""A real Envoy, configured from one HTTPRoute and the endpoints of its Services.

This takes the place of a Gateway controller. A second listener spreads requests evenly over the
same pods, as one Service would.
"""

import json
import threading
import time
from contextlib import contextmanager

from fogmarket.sandbox.processes import LOOPBACK

PORTS = {"weighted": 18080, "even": 18081}
_TYPE = "type.googleapis.com/envoy."


@contextmanager
def gateway(cluster, binary, route):
    (folder := cluster.directory / "envoy").mkdir()
    done = threading.Event()

    def follow():
        while not done.wait(0.25):
            _translate(cluster, route, folder)

    _translate(cluster, route, folder)
    (folder / "bootstrap.json").write_text(json.dumps(_bootstrap(folder)))
    flags = "--concurrency", "1", "--disable-hot-restart", "--log-level", "warn"
    cluster.spawn("envoy", [binary, "-c", folder / "bootstrap.json", *flags])
    (follower := threading.Thread(target=follow)).start()
    try:
        yield
    finally:
        done.set()
        follower.join()


def _translate(cluster, route, folder):
    backends = cluster.get("HTTPRoute", route)["spec"]["rules"][0]["backendRefs"]
    addresses = {each["name"]: [] for each in backends} | {"even": []}
    for each in cluster.list("EndpointSlice", "default"):
        name = each["metadata"]["labels"]["kubernetes.io/service-name"]
        for endpoint in each.get("endpoints") or ():
            if name.startswith(route) and endpoint["conditions"]["ready"]:
                address = _address(endpoint["addresses"][0], each["ports"][0]["port"])
                for group in name, "even":
                    addresses.setdefault(group, []).append({"endpoint": {"address": address}})
    clusters = [
        {
            "name": name,
            "connect_timeout": "1s",
            "load_assignment": {"cluster_name": name, "endpoints": [{"lb_endpoints": own}]},
        }
        for name, own in sorted(addresses.items())
    ]
    _publish(folder / "clusters.json", "config.cluster.v3.Cluster", clusters)
    weighted = [{"name": b["name"], "weight": b["weight"]} for b in backends if b["weight"]]
    actions = {
        "weighted": {"weighted_clusters": {"clusters": weighted}},
        "even": {"cluster": "even"},
    }
    for name, action in actions.items():
        host = {
            "name": name,
            "domains": ["*"],
            "routes": [{"match": {"prefix": "/"}, "route": action}],
        }
        routes = [{"name": name, "virtual_hosts": [host]}]
        _publish(folder / f"{name}.json", "config.route.v3.RouteConfiguration", routes)


def _publish(path, kind, resources):
    """Envoy reads a file again when another is moved into its place."""
    text = json.dumps({"resources": [each | {"@type": _TYPE + kind} for each in resources]})
    if not path.exists() or path.read_text() != text:
        path.with_suffix(".new").write_text(text)
        path.with_suffix(".new").replace(path)
        time.sleep(0.05)


def _address(host, port):
    return {"socket_address": {"address": host, "port_value": port}}


def _bootstrap(folder):
    def source(name):
        return {"path_config_source": {"path": str(folder / f"{name}.json")}}

    router = {"@type": _TYPE + "extensions.filters.http.router.v3.Router"}
    listeners = []
    for name, port in PORTS.items():
        manager = {
            "@type": _TYPE
            + "extensions.filters.network.http_connection_manager.v3.HttpConnectionManager",
            "stat_prefix": name,
            "rds": {"route_config_name": name, "config_source": source(name)},
            "http_filters": [{"name": "router", "typed_config": router}],
        }
        chain = {"filters": [{"name": "http", "typed_config": manager}]}
        listeners.append({"address": _address(LOOPBACK, port), "filter_chains": [chain]})
    return {
        "node": {"id": "edge", "cluster": "edge"},
        "dynamic_resources": {"cds_config": source("clusters")},
        "static_resources": {"listeners": listeners},
    }
