"""Who may do what, as the real API server decides it."""

import json

import pytest

from fogmarket.sandbox.builders import deployment, fog_market, node, pod, service
from fogmarket.sandbox.programs import launch
from tests.support.chart import render
from tests.support.cluster import eventually
from tests.support.operating import apply, enforced, pods, runs, sized

OPERATOR = "system:serviceaccount:fogmarket:fogmarket-operator"
SCHEDULER = "system:serviceaccount:fogmarket:fogmarket-scheduler"


def may(cluster, user, verb, resource, namespace="", name=""):
    plural, _, subresource = resource.partition("/")
    plural, _, group = plural.partition(".")
    attributes = {"verb": verb, "group": group, "resource": plural, "subresource": subresource}
    attributes |= {"namespace": namespace, "name": name}
    review = {"spec": {"user": user, "resourceAttributes": attributes}}
    path = "/apis/authorization.k8s.io/v1/subjectaccessreviews"
    return cluster.request("POST", path, review)["status"]["allowed"]


def binding(user, role, namespace):
    return {
        "apiVersion": "rbac.authorization.k8s.io/v1",
        "kind": "RoleBinding",
        "metadata": {"name": user, "namespace": namespace},
        "roleRef": {"apiGroup": "rbac.authorization.k8s.io", "kind": "ClusterRole", "name": role},
        "subjects": [{"kind": "User", "name": user}],
    }


def test_an_editor_manages_fogservices_but_neither_their_status_nor_the_market(cluster):
    roles = ("view", "edit", "admin")
    apply(cluster, fog_market(), *(binding(role, role, "team-a") for role in roles))
    services, markets = "fogservices.fogmarket.io", "fogmarkets.fogmarket.io"
    eventually(lambda: may(cluster, "admin", "create", services, "team-a"))
    eventually(lambda: may(cluster, "view", "list", services, "team-a"))
    assert not may(cluster, "view", "create", services, "team-a")

    web = json.dumps(service("team-a/web", baseDemand={"cpu": 1}))
    cluster.kubectl("--as=edit", "apply", "-f", "-", stdin=web)
    cluster.kubectl("--as=edit", "delete", "-f", "-", stdin=web)
    for user in roles:
        for verb in ("create", "update", "patch", "delete"):
            assert not may(cluster, user, verb, f"{services}/status", "team-a")
            assert not may(cluster, user, verb, services, "team-b")
            assert not may(cluster, user, verb, markets)


def test_our_programs_hold_no_right_beyond_their_work(cluster):
    assert may(cluster, OPERATOR, "update", "leases.coordination.k8s.io", "fogmarket", "fogmarket")
    assert may(cluster, SCHEDULER, "create", "pods/binding", "team-a")
    for forbidden in [
        (OPERATOR, "get", "secrets", "fogmarket"),
        (OPERATOR, "create", "pods/exec", "team-a"),
        (OPERATOR, "create", "pods/binding", "team-a"),
        (OPERATOR, "patch", "deployments.apps", "team-a"),
        (OPERATOR, "patch", "fogmarkets.fogmarket.io"),
        (OPERATOR, "delete", "resourcequotas", "team-a", "the-admins"),
        (OPERATOR, "update", "leases.coordination.k8s.io", "fogmarket", "fogmarket-scheduler"),
        (SCHEDULER, "create", "pods", "team-a"),
        (SCHEDULER, "patch", "fogservices.fogmarket.io/status", "team-a"),
    ]:
        assert not may(cluster, *forbidden), forbidden


def with_metadata(body, **metadata):
    return body | {"metadata": body["metadata"] | metadata}


def daemon_set(key):
    body = deployment(key, 1, "10m", "8Mi") | {"kind": "DaemonSet"}
    del body["spec"]["replicas"]
    body["spec"]["template"]["spec"]["schedulerName"] = "default-scheduler"
    return body


@pytest.fixture
def policy(cluster):
    """Holds in namespace team-a, whose editors are `editor` and a kubelet."""
    objects = render(cluster.tools, {"admissionPolicy": {"enabled": True}})
    editors = [binding(user, "edit", "team-a") for user in ("editor", "kubelet")]
    apply(cluster, node("n1", 4, "8Gi"), *editors, binding("editor", "edit", "default"))
    cluster.patch("Namespace", "team-a", {"metadata": {"labels": {"fogmarket.io/market": "true"}}})
    cluster.apply(each for each in objects if each["kind"].startswith("ValidatingAdmission"))


def test_the_policy_stops_only_pods_that_bypass_the_market(cluster, policy):
    def refusal(body, sender=("--as=editor",)):
        create = ("create", "--dry-run=server", "--validate=false", "-f", "-")
        return cluster.kubectl(*sender, *create, stdin=json.dumps(body), check=False).stderr

    launch(cluster, "run")
    plain = pod("team-a/p", schedulerName="default-scheduler")
    pinned = pod("team-a/p", schedulerName="fogmarket", nodeName="n1")
    owner = {"apiVersion": "apps/v1", "kind": "DaemonSet", "name": "d", "uid": "1"}
    mirror = with_metadata(pinned, annotations={"kubernetes.io/config.mirror": "1"})
    eventually(lambda: "spec.schedulerName: must be fogmarket" in refusal(plain))
    assert "spec.nodeName: must not be set" in refusal(pinned)
    assert "spec.schedulerName" in refusal(with_metadata(plain, ownerReferences=[owner]))
    assert "spec.nodeName" in refusal(mirror)

    assert refusal(pod("team-a/p", schedulerName="fogmarket")) == ""
    assert refusal(pod("default/p", schedulerName="default-scheduler", nodeName="n1")) == ""
    assert refusal(mirror, ("--as=kubelet", "--as-group=system:nodes")) == ""
    apply(cluster, daemon_set("team-a/agent"), sized("team-a/video", maxUnits=1))
    runs(cluster, agent=1, video=1)
    assert pods(cluster, "agent")[0]["metadata"]["ownerReferences"][0]["kind"] == "DaemonSet"
    eventually(lambda: enforced(cluster, "team-a/video")["status"] == "True")
