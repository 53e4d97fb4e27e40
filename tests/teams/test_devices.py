"""Devices that a DRA driver publishes, on the real scheduler."""

import pytest

from fogmarket.sandbox.builders import node
from tests.support.batch import (
    GOOD,
    asking_for,
    claim_template,
    device_claim,
    device_class,
    from_template,
    gpus,
    sharing,
    taint_rule,
)
from tests.support.cluster import eventually
from tests.support.operating import (
    apply,
    enforced,
    enrolled,
    evictions,
    holds_still,
    prices,
    runs,
    status,
    workload,
)

LARGE = 'device.capacity["gpu.example.com"].memory.compareTo(quantity("40Gi")) >= 0'


def claiming(key, replicas, *selectors):
    name = key.partition("/")[2]
    return claim_template(key, *selectors), workload(key, replicas, "100m", **from_template(name))


def test_two_teams_that_each_claim_all_four_gpus_get_two(teams, market):
    apply(teams, node("n"), device_class(), gpus("n", 16, 16, 16, 16), *enrolled("a", "b"))
    apply(teams, *claiming("a/first", 4))
    runs(teams, first=4)
    apply(teams, *claiming("b/second", 4))
    runs(teams, first=2, second=2)
    holds_still(teams, 2.5)
    assert (prices(teams, "n")[GOOD], evictions(market)) == (0.5, 2)
    assert status(teams, "b/default")["quota"][GOOD] == "2"


def test_an_extended_resource_competes_with_claims_for_the_same_devices(teams):
    backed = device_class(extendedResourceName="example.com/gpu")
    apply(teams, node("n"), backed, gpus("n", 16, 16, 16, 16), *enrolled("a", "b"))
    apply(teams, asking_for(workload("a/plain", 4, "100m"), **{"example.com/gpu": 1}))
    runs(teams, plain=4)
    apply(teams, *claiming("b/claims", 4))
    runs(teams, plain=2, claims=2)


def test_a_claim_for_large_devices_evicts_only_where_they_are(teams):
    hardware = node("n1"), node("n2"), device_class(), gpus("n1", 16, 16), gpus("n2", 80, 80)
    apply(teams, *hardware, *enrolled("a", "b"), *claiming("a/any", 4))
    runs(teams, any=4)
    apply(teams, *claiming("b/large", 4, LARGE))
    runs(teams, any=2, large=2)


def test_a_shared_claim_is_charged_once_and_its_pods_go_together(teams):
    apply(teams, node("n"), device_class(), gpus("n", 16, 16), *enrolled("a", "b"))
    apply(teams, *claiming("b/rival", 2))
    runs(teams, rival=2)
    one, two = (workload(f"a/{name}", 2, "100m", **sharing("gpu")) for name in ("one", "two"))
    apply(teams, device_claim("a/gpu"), one, two)
    runs(teams, one=2, two=2, rival=1)
    eventually(lambda: status(teams, "a/default")["quota"][GOOD] == "1")

    teams.patch("FogMarket", "default", {"spec": {"namespaceBudgets": {"b": 20}}})
    runs(teams, one=0, two=0, rival=2)


def test_devices_without_a_price_are_still_scheduled_and_status_says_so(teams):
    apply(
        teams,
        node("n"),
        device_class(),
        gpus(None, 16, 16),
        *enrolled("a"),
        *claiming("a/remote", 3),
    )
    runs(teams, remote=2)
    said = "not shared fairly: claim remote may be given devices that belong to no one node"
    eventually(lambda: said in enforced(teams, "a/default")["message"])


@pytest.mark.parametrize("by_rule", [False, True])
def test_the_holder_of_a_tainted_device_is_left_alone(teams, market, by_rule):
    if by_rule and not teams.find_resource("DeviceTaintRule"):
        pytest.skip("this Kubernetes has no DeviceTaintRule")
    apply(teams, node("n"), device_class(), gpus("n", 16, 16), *enrolled("a", "b"))
    apply(teams, *claiming("a/old", 2))
    runs(teams, old=2)
    apply(teams, devices := gpus("n", 16, 16, 16, 16), *claiming("a/new", 2))
    runs(teams, old=2, new=2)
    # The newest pods would go first, and one of them has this device.
    devices["spec"]["devices"][3]["taints"] = [{"key": "repair", "effect": "NoSchedule"}]
    apply(teams, taint_rule(device="gpu-3") if by_rule else devices)
    apply(teams, *claiming("b/rival", 4))
    runs(teams, rival=2)
    holds_still(teams, 2.5)
    assert evictions(market) == 2


def test_a_plugin_and_a_driver_that_serve_one_resource_are_shared_as_one(teams):
    name = "example.com/gpu"
    apply(teams, node("old", extra={name: 2}), node("new"), gpus("new", 16, 16, 16, 16))
    apply(teams, device_class(extendedResourceName=name), *enrolled("a", "b"))
    apply(teams, asking_for(workload("a/first", 6, "100m"), **{name: 1}))
    runs(teams, first=6)
    apply(teams, asking_for(workload("b/second", 6, "100m"), **{name: 1}))
    runs(teams, first=3, second=3)
