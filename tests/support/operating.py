"""Looking at what the operator has done to a cluster."""

import json

from prometheus_client.parser import text_string_to_metric_families

from fogmarket.api.names import PRICES_ANNOTATION
from fogmarket.sandbox.builders import with_namespaces
from tests.support.cluster import eventually


def apply(cluster, *objects):
    cluster.apply(with_namespaces(objects))


def get_service(cluster, key):
    namespace, _, name = key.rpartition("/")
    return cluster.get("FogService", name, namespace or "default")


def edit(cluster, key, **spec):
    namespace, _, name = key.rpartition("/")
    cluster.patch("FogService", name, {"spec": spec}, namespace or "default")


def status(cluster, key):
    """The service's status, once it describes the current spec."""

    def current():
        service = get_service(cluster, key)
        found = service.get("status", {})
        assert found.get("observedGeneration") == service["metadata"]["generation"]
        return found

    return eventually(current)


def condition(found, kind):
    return next((each for each in found.get("conditions", []) if each["type"] == kind), {})


def prices(cluster, node):
    annotations = cluster.get("Node", node)["metadata"].get("annotations", {})
    return json.loads(annotations.get(PRICES_ANNOTATION, "{}"))


def samples(server, name, **labels):
    code, text = server.fetch("/metrics")
    assert code == 200
    return [
        sample.value
        for family in text_string_to_metric_families(text)
        for sample in family.samples
        if sample.name == name and labels.items() <= sample.labels.items()
    ]


def versions(cluster, *kinds):
    return {
        (kind, item["metadata"]["uid"]): item["metadata"]["resourceVersion"]
        for kind in kinds
        for item in cluster.list(kind)
    }


def event_reasons(cluster, name):
    return [e["reason"] for e in cluster.list("Event") if e["involvedObject"].get("name") == name]
