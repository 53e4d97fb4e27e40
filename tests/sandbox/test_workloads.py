"""The sandbox behaves as a cluster with kubelets would."""

import json
from concurrent.futures import ThreadPoolExecutor

import pytest

from fogmarket.sandbox import UNMANAGED_LABEL, ApiRefusal, SandboxError
from tests.support.cluster import consistently, eventually
from tests.support.prometheus import start_prometheus

SIZE = {"cpu": "4", "memory": "8Gi", "pods": "110"}


def manifest(kind, name, api_version="v1", **metadata):
    return {"apiVersion": api_version, "kind": kind, "metadata": {"name": name, **metadata}}


def node(name="edge", size=SIZE, **metadata):
    return manifest("Node", name, **metadata) | {"status": {"allocatable": size}}


def container(name, cpu="100m"):
    return {"name": name, "image": "app", "resources": {"requests": {"cpu": cpu}}}


def pod(**metadata):
    spec = {
        "containers": [container("main"), {"name": "bare", "image": "app"}],
        "initContainers": [container("setup"), container("proxy") | {"restartPolicy": "Always"}],
    }
    return manifest("Pod", "app", **metadata) | {"spec": spec}


def deployment(replicas, namespace="default"):
    labels = {"app": "web"}
    template = {"metadata": {"labels": labels}, "spec": {"containers": [container("main", "1")]}}
    spec = {"replicas": replicas, "selector": {"matchLabels": labels}, "template": template}
    return manifest("Deployment", "web", "apps/v1", namespace=namespace) | {"spec": spec}


def running(cluster):
    return [p for p in cluster.list("Pod") if p["status"]["phase"] == "Running"]


def statuses(cluster):
    status = cluster.get("Pod", "app")["status"]
    return {s["name"]: s for s in status["containerStatuses"] + status["initContainerStatuses"]}


def resize(cluster, field, name, cpu):
    body = {"spec": {field: [{"name": name, "resources": {"requests": {"cpu": cpu}}}]}}
    path = "/api/v1/namespaces/default/pods/app/resize"
    cluster.request("PATCH", path, body, "application/strategic-merge-patch+json")


def test_a_deployment_runs_as_many_pods_as_fit(cluster):
    cluster.apply([deployment(9, "team"), node("a"), node("b"), manifest("Namespace", "team")])

    eventually(lambda: cluster.get("Deployment", "web", "team")["status"].get("readyReplicas") == 8)
    assert sorted(p["spec"]["nodeName"] for p in running(cluster)) == ["a"] * 4 + ["b"] * 4
    eventually(lambda: len(cluster.list("pods", "team", "app=web")) == 9)
    assert cluster.list("pods", "team", "app=other") == []


@pytest.mark.parametrize(("field", "name"), [("containers", "main"), ("initContainers", "proxy")])
def test_a_resize_shows_in_status_and_changes_nothing_else(cluster, field, name):
    cluster.apply([node(), pod()])
    eventually(lambda: running(cluster))
    before = statuses(cluster)
    assert {name: list(s["state"]) for name, s in before.items()} == {
        "main": ["running"],
        "bare": ["running"],
        "proxy": ["running"],
        "setup": ["terminated"],
    }

    resize(cluster, field, name, "700m")

    eventually(lambda: statuses(cluster)[name]["allocatedResources"] == {"cpu": "700m"})
    changed = {"resources": {"requests": {"cpu": "700m"}}, "allocatedResources": {"cpu": "700m"}}
    assert statuses(cluster) == before | {name: before[name] | changed}
    cluster.kubectl("wait", "--for=condition=Ready", "pod/app", "--timeout=0")


def test_a_held_pod_waits_until_its_label_changes(cluster):
    hold = "sandbox.fogmarket.io/hold"
    cluster.apply([node(), pod(labels={hold: "start"})])
    eventually(lambda: cluster.get("Pod", "app")["spec"].get("nodeName"))
    consistently(lambda: not running(cluster), 0.5)

    cluster.patch("Pod", "app", {"metadata": {"labels": {hold: "resize"}}})
    eventually(lambda: running(cluster))
    resize(cluster, "containers", "main", "1")
    consistently(lambda: statuses(cluster)["main"]["allocatedResources"] == {"cpu": "100m"}, 0.5)

    cluster.patch("Pod", "app", {"metadata": {"labels": {hold: None}}})
    eventually(lambda: statuses(cluster)["main"]["allocatedResources"] == {"cpu": "1"})


def test_a_deleted_pod_goes(cluster):
    cluster.apply([node(), pod()])
    eventually(lambda: running(cluster))
    cluster.delete("Pod", "app")
    eventually(lambda: cluster.get("Pod", "app") is None)


def test_a_node_has_exactly_the_size_last_applied(cluster):
    for size in (SIZE | {"nvidia.com/gpu": "1"}, SIZE | {"cpu": "2"}):
        cluster.apply([node(size=size)])
        status = cluster.get("Node", "edge")["status"]
        assert status["allocatable"] == status["capacity"] == size


def test_a_node_without_labels_from_kubectl_turns_ready(cluster):
    cluster.kubectl("apply", "-f", "-", stdin=json.dumps(node()))
    cluster.kubectl("wait", "--for=condition=Ready", "node/edge", "--timeout=30s")
    assert cluster.get("Node", "edge")["metadata"]["labels"] == {"kubernetes.io/hostname": "edge"}


def test_a_node_taken_from_kwok_can_be_failed_and_given_back(cluster):
    def ready():
        conditions = cluster.get("Node", "edge")["status"]["conditions"]
        return {"type": "Ready", "status": "True"}.items() <= next(
            c for c in conditions if c["type"] == "Ready"
        ).items()

    cluster.apply([node()])
    cluster.patch("Node", "edge", {"metadata": {"labels": {UNMANAGED_LABEL: "true"}}})
    failed = {"status": {"conditions": [{"type": "Ready", "status": "False"}]}}
    cluster.patch("Node", "edge", failed, subresource="status")
    consistently(lambda: not ready(), 1)

    cluster.patch("Node", "edge", {"metadata": {"labels": {UNMANAGED_LABEL: None}}})
    eventually(ready)


@pytest.mark.parametrize(
    ("item", "error", "words"),
    [
        (manifest("Gadget", "a"), SandboxError, "no kind 'Gadget' in v1"),
        ({"kind": "Pod"}, SandboxError, "Object 1 needs apiVersion"),
        (manifest("ConfigMap", "a") | {"dtaa": {}}, ApiRefusal, "ConfigMap a: .*dtaa"),
        (manifest("ConfigMap", "a", namespace="nowhere"), ApiRefusal, '"nowhere" not found'),
    ],
)
def test_a_bad_object_is_named(cluster, item, error, words):
    with pytest.raises(error, match=words):
        cluster.apply([item])


def test_threads_get_their_own_answers(cluster):
    def create(name):
        path = "/api/v1/namespaces/default/configmaps"
        return cluster.request("POST", path, manifest("ConfigMap", name))["metadata"]["name"]

    names = [f"map-{number}" for number in range(40)]
    with ThreadPoolExecutor(8) as pool:
        assert list(pool.map(create, names)) == names


def test_wiping_leaves_an_empty_cluster_that_takes_the_same_names_again(cluster, control_plane):
    team = manifest("Namespace", "team", labels={"tier": "gold"})
    for _ in range(3):
        cluster.apply([team, node(), deployment(3, "team"), pod(finalizers=["example.com/stuck"])])
        eventually(lambda: len(running(cluster)) == 4)

        control_plane.wipe()

        for kind in ("Node", "Pod", "Deployment", "ReplicaSet"):
            assert cluster.list(kind) == []
        assert "tier" not in cluster.get("Namespace", "team")["metadata"]["labels"]


def test_prometheus_scrapes_its_targets(cluster, tmp_path):
    rules = tmp_path / "rules.yaml"
    rules.write_text("groups: [{name: a, rules: [{record: targets, expr: sum(up)}]}]")
    target = start_prometheus(cluster, [])
    prometheus = start_prometheus(cluster, [target.url.removeprefix("http://")], [rules])

    eventually(lambda: [series["value"][1] for series in prometheus.query("targets")] == ["1"])
    with pytest.raises(ValueError, match="parse error"):
        prometheus.query("sum(")
