"""Looking at what the operator has done to a cluster."""

import json
from collections import Counter

import pytest
from prometheus_client.parser import text_string_to_metric_families

from fogmarket.api.names import ENROLL_LABEL, PREEMPTION_TAINT, PRICES_ANNOTATION
from fogmarket.api.quantity import parse_quantity
from fogmarket.sandbox import builders
from fogmarket.sandbox.builders import (
    IMAGE,
    deployment,
    namespace,
    service,
    service_of_pods,
    with_namespaces,
)
from fogmarket.sandbox.scheduling import enroll_policy
from tests.support.cluster import consistently, eventually


def apply(cluster, *objects):
    """Makes the namespaces that are missing. Applying one that exists would drop its labels."""
    complete = with_namespaces(objects)
    implied = complete[: len(complete) - len(objects)]
    missing = [each for each in implied if not cluster.get("Namespace", each["metadata"]["name"])]
    cluster.apply([*missing, *objects])


def get_service(cluster, key):
    scope, _, name = key.rpartition("/")
    return cluster.get("FogService", name, scope or "default")


def edit(cluster, key, **spec):
    scope, _, name = key.rpartition("/")
    cluster.patch("FogService", name, {"spec": spec}, scope or "default")


def status(cluster, key):
    """The service's status, once it describes the current spec."""

    def current():
        service = get_service(cluster, key)
        assert service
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


def enforced(cluster, key):
    return condition(status(cluster, key), "Enforced")


def pods(cluster, app):
    return cluster.list("Pod", selector=f"app={app}")


def is_ready(pod):
    ready = condition(pod["status"], "Ready").get("status") == "True"
    # KWOK leaves a pod that has finished ready.
    return (
        ready and pod["status"]["phase"] == "Running" and "deletionTimestamp" not in pod["metadata"]
    )


def running(cluster, app):
    """Ready pods by node."""
    return Counter(pod["spec"]["nodeName"] for pod in pods(cluster, app) if is_ready(pod))


def runs(cluster, timeout=30, **wanted):
    def counts_agree():
        assert {app: running(cluster, app).total() for app in wanted} == wanted

    eventually(counts_agree, timeout)


def uids(cluster):
    return {pod["metadata"]["uid"] for pod in cluster.list("Pod")}


def holds_still(cluster, seconds=3):
    """No pod is made or removed. The default outlasts the gap between disruptions."""

    def staying():
        listed = (each["metadata"] for each in cluster.list("Pod"))
        return {each["uid"]: each for each in listed if "deletionTimestamp" not in each}

    def evicted_pods_are_replaced():
        owners = Counter(o["uid"] for p in staying().values() for o in p.get("ownerReferences", ()))
        for each in cluster.list("ReplicaSet"):
            assert owners[each["metadata"]["uid"]] >= each["spec"]["replicas"]

    first = staying().keys()
    eventually(evicted_pods_are_replaced)
    before = staying().keys()
    assert first <= before
    consistently(lambda: staying().keys() == before, seconds)


def team(key, replicas, *size, budget=1, **spec):
    return service_of_pods(key, budget=budget), deployment(key, replicas, *size, **spec)


def sized(key, demand=None, labels=None, pod=None, **spec):
    """A service with a template; its pods are labelled `app: NAME`."""
    template = {
        "metadata": {"labels": {"app": key.rpartition("/")[2], **(labels or {})}},
        "spec": {"containers": [{"name": "main", "image": IMAGE}], **(pod or {})},
    }
    return service(key, baseDemand=demand or {"cpu": 1, "memory": "1Gi"}, template=template, **spec)


def disruption_budget(app, available, scope="default"):
    return {
        "apiVersion": "policy/v1",
        "kind": "PodDisruptionBudget",
        "metadata": {"name": f"keep-{app}", "namespace": scope},
        "spec": {"minAvailable": available, "selector": {"matchLabels": {"app": app}}},
    }


def workload(key, replicas, *size, **spec):
    """A Deployment that knows nothing of the market."""
    return deployment(key, replicas, *size, **{"schedulerName": None, **spec})


def annotated(body, annotations):
    """A workload whose pods have these."""
    body["spec"]["template"]["metadata"]["annotations"] = annotations
    return body


def enrolled(*names):
    return [namespace(name, enrolled=True) for name in names]


def cores(cluster):
    """Requested by each namespace's ready pods."""
    held = Counter()
    for pod in filter(is_ready, cluster.list("Pod")):
        for container in pod["spec"]["containers"]:
            cpu = container["resources"].get("requests", {}).get("cpu", 0)
            held[pod["metadata"]["namespace"]] += parse_quantity(cpu)
    return held


def workload_status(cluster, key, name):
    return next((w for w in status(cluster, key).get("workloads", []) if w["name"] == name), {})


def scheduler_given(cluster, scope, **spec):
    """To a pod that is made there now."""
    path = f"/api/v1/namespaces/{scope}/pods?dryRun=All"
    return cluster.request("POST", path, builders.pod("p", **spec))["spec"]["schedulerName"]


def wait_for_admission(cluster):
    """The API server takes a moment to act on a new webhook or policy."""
    apply(cluster, *enrolled("admission-check"))
    eventually(lambda: scheduler_given(cluster, "admission-check") == "fogmarket")
    label(cluster, "admission-check", None)


def label(cluster, name, value):
    cluster.patch("Namespace", name, {"metadata": {"labels": {ENROLL_LABEL: value}}})


def install_enroll_policy(cluster):
    if not cluster.serves_mutating_policies:
        pytest.skip("this Kubernetes has no MutatingAdmissionPolicy")
    apply(cluster, *enroll_policy())
    wait_for_admission(cluster)


def taints(cluster):
    """The value of a Preemption's taint, by node."""
    return {
        each["metadata"]["name"]: taint["value"]
        for each in cluster.list("Node")
        for taint in each["spec"].get("taints", ())
        if taint["key"] == PREEMPTION_TAINT
    }


def evictions(market, **labels):
    """A series that is absent is no count of 0. It appears with its service's first round."""
    return sum(eventually(lambda: samples(market.operator, "fogmarket_evictions_total", **labels)))


def scale(cluster, key, replicas):
    scope, _, name = key.partition("/")
    cluster.patch("Deployment", name, {"spec": {"replicas": replicas}}, scope)
