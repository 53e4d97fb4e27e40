"""Routes for sized pods, against the Gateway API's own CRD."""

import time
from contextlib import suppress

import pytest
import yaml

from fogmarket.api.names import MANAGED_BY_LABEL, SIZE_CLASS_LABEL
from fogmarket.enforcement.traffic import DRAIN_SECONDS
from fogmarket.sandbox.builders import node
from fogmarket.sandbox.errors import ApiRefusal, SandboxError
from fogmarket.sandbox.programs import start_operator
from fogmarket.sandbox.recipes import GATEWAY_CRDS
from tests.support import chart
from tests.support.cluster import consistently, eventually
from tests.support.objects import namespaced, unavailable_at_most
from tests.support.operating import (
    apply,
    condition,
    edit,
    enforced,
    pods,
    runs,
    sized,
    status,
    versions,
)
from tests.support.routes import backends_of, usable
from tests.support.webhook import intercepting

TRAFFIC = {"port": 8080, "parentRefs": [{"name": "edge"}], "hostnames": ["video.example.com"]}
CORE = {"cpu": 1}
HOLD = "sandbox.fogmarket.io/hold"


def routed(cluster, name="s"):
    return condition(status(cluster, name), "Routed")


def install_gateway_api(cluster):
    cluster.apply(filter(None, yaml.safe_load_all((cluster.tools / GATEWAY_CRDS.name).read_text())))

    def is_served():
        with suppress(SandboxError):
            return cluster.list("HTTPRoute") is not None

    eventually(is_served)


@pytest.fixture
def gateway_api(cluster):
    install_gateway_api(cluster)
    yield
    cluster.request("DELETE", cluster.resource("FogService").collection_path("default"))
    cluster.request("DELETE", cluster.resource("HTTPRoute").collection_path("default"))


def weighs(cluster, *expected):
    def weights_agree():
        assert backends_of(cluster, "s") == [(weight, [units]) for weight, units in expected]

    eventually(weights_agree)


def test_pods_run_without_the_gateway_api_and_get_their_route_once_it_is_there(cluster, market):
    if cluster.get("CustomResourceDefinition", name := "httproutes.gateway.networking.k8s.io"):
        cluster.kubectl("delete", "crd", name)
    apply(cluster, node("n1", 1), node("n2", 7), sized("default/s", CORE, traffic=TRAFFIC))
    runs(cluster, s=2)
    eventually(lambda: routed(cluster)["reason"] == "NoGatewayAPI")

    install_gateway_api(cluster)
    weighs(cluster, (1000, 1), (7000, 7))
    eventually(lambda: "Check that this Gateway exists" in routed(cluster)["message"])
    spec = cluster.get("HTTPRoute", "s")["spec"]
    assert (spec["hostnames"], spec["parentRefs"][0]["name"]) == (TRAFFIC["hostnames"], "edge")

    before = versions(cluster, "HTTPRoute", "Service", "Pod", "FogService")
    apply(cluster, node("unrelated", taints=[{"key": "no", "effect": "NoSchedule"}]))
    consistently(
        lambda: versions(cluster, "HTTPRoute", "Service", "Pod", "FogService") == before, 1.5
    )

    edit(cluster, "s", traffic=None)
    eventually(lambda: not cluster.list("HTTPRoute") and len(cluster.list("Service")) == 1)
    assert not routed(cluster)


def test_weight_falls_before_a_pod_shrinks_or_leaves_and_rises_after_it_has_grown(
    cluster, market, gateway_api
):
    apply(cluster, node("n1", 2), node("n2", 6), sized("default/s", CORE, traffic=TRAFFIC))
    weighs(cluster, (2000, 2), (6000, 6))
    writes = []

    def note(request):
        if not request["dryRun"]:
            writes.append(
                (request.get("subResource") or request["resource"]["resource"], time.monotonic())
            )

    def drained_before(what):
        kinds, times = zip(*writes, strict=True)
        assert kinds[:2] == ("httproutes", what)
        writes.clear()
        return times[1] - times[0] >= DRAIN_SECONDS

    with intercepting(cluster, ["httproutes", "pods/resize", "pods/eviction"], note):
        apply(cluster, node("n2", 4))
        weighs(cluster, (2000, 2), (4000, 4))
        eventually(lambda: enforced(cluster, "s")["reason"] == "PodsSized")
        assert drained_before("resize")

        (large,) = (
            each["metadata"]["name"]
            for each in pods(cluster, "s")
            if each["spec"]["nodeName"] == "n2"
        )
        cluster.patch("Pod", large, {"metadata": {"labels": {HOLD: "resize"}}})
        apply(cluster, node("n2", 8))
        eventually(lambda: writes)
        consistently(lambda: [what for what, _ in writes] == ["resize"], 1)
        cluster.patch("Pod", large, {"metadata": {"labels": {HOLD: None}}})
        weighs(cluster, (2000, 2), (8000, 8))
        writes.clear()

        edit(cluster, "s", nodeSelector={"matchLabels": {"kubernetes.io/hostname": "n2"}})
        runs(cluster, s=1)
        assert drained_before("eviction")
    weighs(cluster, (8000, 8))
    eventually(lambda: len(cluster.list("Service")) == 2)


def test_a_pod_that_a_disruption_budget_keeps_goes_on_serving(cluster, market, gateway_api):
    apply(cluster, node("n1", 2), node("n2", 6), unavailable_at_most("s", 0))
    apply(cluster, sized("default/s", CORE, traffic=TRAFFIC))
    weighs(cluster, (2000, 2), (6000, 6))
    before = versions(cluster, "HTTPRoute")
    edit(cluster, "s", nodeSelector={"matchLabels": {"kubernetes.io/hostname": "n2"}})
    eventually(lambda: enforced(cluster, "s")["reason"] == "DisruptionBudget")
    assert versions(cluster, "HTTPRoute") == before


def test_forty_unequal_pods_fit_one_rule(cluster, market, gateway_api):
    sizes = [round(1 + 46 * (n / 39) ** 2, 1) for n in range(40)]
    apply(cluster, *(node(f"n{n}", size) for n, size in enumerate(sizes)))
    apply(cluster, sized("default/s", CORE, traffic=TRAFFIC))

    def all_are_routed():
        found = backends_of(cluster, "s")
        assert sorted(units for _, own in found for units in own) == sizes
        assert all(own for _, own in found)
        assert usable(found) >= 0.9

    eventually(all_are_routed)


def test_only_its_own_pods_are_routed_to_and_only_its_own_objects_are_written(
    cluster, market, gateway_api
):
    theirs = namespaced(
        "HTTPRoute", "s", "gateway.networking.k8s.io/v1", hostnames=["mine.example.com"]
    )
    theirs["metadata"]["labels"] = {MANAGED_BY_LABEL: "fogmarket"}
    apply(cluster, node("n"), theirs, sized("default/s", CORE, traffic=TRAFFIC, maxUnits=2))
    before = versions(cluster, "HTTPRoute")
    eventually(lambda: "HTTPRoute default/s is someone else's" in routed(cluster)["message"])
    assert versions(cluster, "HTTPRoute") == before
    cluster.delete("HTTPRoute", "s")
    weighs(cluster, (2000, 2))

    label = {SIZE_CLASS_LABEL: pods(cluster, "s")[0]["metadata"]["labels"][SIZE_CLASS_LABEL]}
    apply(cluster, sized("default/thief", CORE, labels=label))
    runs(cluster, thief=1)
    backend = cluster.get("HTTPRoute", "s")["spec"]["rules"][0]["backendRefs"][0]["name"]
    cluster.patch(
        "Service", backend, {"metadata": {"labels": None}, "spec": {"selector": {"app": "thief"}}}
    )
    weighs(cluster, (2000, 2))

    hijack = TRAFFIC | {"parentRefs": [{"kind": "Service", "name": "kubernetes"}]}
    with pytest.raises(ApiRefusal, match=r"spec.traffic.parentRefs\[0\].kind"):
        edit(cluster, "s", traffic=hijack)

    refused = {"type": "Accepted", "status": "False", "reason": "NotAllowedByListeners"}
    refused |= {"message": "not from here", "lastTransitionTime": "2026-01-01T00:00:00Z"}
    parent = {
        "parentRef": {"name": "edge"},
        "controllerName": "example.com/c",
        "conditions": [refused],
    }
    cluster.patch("HTTPRoute", "s", {"status": {"parents": [parent]}}, subresource="status")
    eventually(lambda: routed(cluster)["message"] == "Gateway edge: not from here")


def test_without_the_charts_value_the_operator_has_no_such_rights_and_says_so(cluster):
    cluster.apply(
        [chart.find(chart.render(cluster.tools, {}), "ClusterRole", "fogmarket-operator")]
    )
    apply(cluster, node("n"), sized("default/s", CORE, traffic=TRAFFIC))
    start_operator(cluster)
    runs(cluster, s=1)
    assert (routed(cluster)["reason"], len(cluster.list("Service"))) == ("TrafficOff", 1)
