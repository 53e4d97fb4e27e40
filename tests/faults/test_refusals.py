import time

import pytest

from fogmarket.sandbox.audit import violations
from fogmarket.sandbox.builders import node, pod, service
from fogmarket.sandbox.programs import start_operator
from tests.support.cluster import consistently, eventually
from tests.support.operating import (
    apply,
    edit,
    enforced,
    get_service,
    pods,
    runs,
    samples,
    sized,
    status,
)
from tests.support.webhook import intercepting

CORE = {"cpu": 1}


def granted(cluster, name):
    return get_service(cluster, name).get("status", {}).get("grantedUnits")


@pytest.mark.parametrize("code", [409, 403])
def test_room_is_not_given_out_while_the_write_that_frees_it_is_refused(cluster, market, code):
    apply(cluster, node("n"), *(service(f"default/{name}", baseDemand=CORE) for name in "ab"))
    eventually(lambda: (granted(cluster, "a"), granted(cluster, "b")) == (4, 4))
    refusals = []

    def refuse_a(request):
        if request["name"] == "a":
            refusals.append(request)
            return {"code": code, "message": "not now"}

    with intercepting(cluster, ["fogservices/status"], refuse_a):
        edit(cluster, "b", budget=3)
        eventually(lambda: len(refusals) >= 2)
        assert (granted(cluster, "b"), violations(cluster)) == (4, [])
        assert samples(market.operator, "fogmarket_write_failures_total", code=str(code))[0] >= 1
    eventually(lambda: (granted(cluster, "a"), granted(cluster, "b")) == (2, 6))


def test_a_429_is_waited_out_for_as_long_as_it_asks(cluster, market):
    apply(cluster, node("n"))
    tries = []

    def slow_down_once(request):
        tries.append(time.monotonic())
        if len(tries) == 1:
            return {"code": 429, "message": "slow down", "details": {"retryAfterSeconds": 3}}

    with intercepting(cluster, ["fogservices/status"], slow_down_once):
        apply(cluster, service("default/a", baseDemand=CORE))
        assert status(cluster, "a")["grantedUnits"] == 8
    assert tries[1] - tries[0] >= 3


def test_a_forbidden_resize_is_reported_and_costs_no_pod(cluster, market):
    apply(cluster, node("n"), sized("default/s", maxUnits=2))
    runs(cluster, s=1)
    uid = pods(cluster, "s")[0]["metadata"]["uid"]
    with intercepting(cluster, ["pods/resize"], lambda _: {"code": 403, "message": "frozen"}):
        edit(cluster, "s", maxUnits=3)
        eventually(lambda: "frozen" in enforced(cluster, "s")["message"])
    eventually(lambda: enforced(cluster, "s")["reason"] == "PodsSized")
    assert pods(cluster, "s")[0]["metadata"]["uid"] == uid


def test_a_template_gains_no_rights(cluster, market):
    restricted = {"pod-security.kubernetes.io/enforce": "baseline"}
    namespace = {
        "apiVersion": "v1",
        "kind": "Namespace",
        "metadata": {"name": "tenant", "labels": restricted},
    }
    elsewhere = sized("tenant/elsewhere")
    elsewhere["spec"]["template"]["metadata"]["namespace"] = "kube-system"
    templates = {
        "host": {"hostNetwork": True},
        "pinned": {"nodeName": "n"},
        "proud": {"priorityClassName": "system-node-critical"},
    }
    apply(
        cluster,
        namespace,
        node("n"),
        elsewhere,
        *(sized(f"tenant/{name}", pod=spec) for name, spec in templates.items()),
    )
    eventually(lambda: "violates PodSecurity" in enforced(cluster, "tenant/host")["message"])
    for name, field in ("pinned", "nodeName"), ("proud", "priorityClassName"):
        assert (
            f"spec.template.spec.{field}"
            in status(cluster, f"tenant/{name}")["conditions"][0]["message"]
        )
    runs(cluster, elsewhere=1)
    assert [each["metadata"]["namespace"] for each in cluster.list("Pod")] == ["tenant"]


def test_an_ordinary_pod_displaces_a_sized_one_which_comes_back_smaller(cluster):
    low = {
        "apiVersion": "scheduling.k8s.io/v1",
        "kind": "PriorityClass",
        "metadata": {"name": "low"},
        "value": -10,
        "preemptionPolicy": "Never",
    }
    apply(cluster, low, node("n"), sized("default/s"))
    start_operator(cluster, "--priority-class", "low")
    runs(cluster, s=1)
    apply(cluster, pod("default/ordinary", 3, labels={"app": "ordinary"}))

    def units():
        return [
            each["metadata"]["annotations"]["fogmarket.io/units"] for each in pods(cluster, "s")
        ]

    runs(cluster, ordinary=1, s=1)
    eventually(lambda: units() == ["5"])
    consistently(lambda: units() == ["5"], 1)
