import random
from dataclasses import replace

import pytest

from fogmarket.bidding import pod_sets
from fogmarket.bidding.crowding import turned_away
from fogmarket.records import snapshot
from fogmarket.sandbox.builders import deployment, fog_market, node, service, service_of_pods
from tests.support.operating import enrolled, workload
from tests.support.planning import by_name, example, placed, plan_of, team_plan, units

CORE = {"cpu": 1}


@pytest.mark.parametrize(
    ("budget", "video", "batch", "near", "far"),
    [
        (1, {"near": 6}, {"near": 2, "far": 4}, 1 / 6, 1 / 6),
        (3, {"near": 8}, {"far": 4}, 3 / 8, 1 / 4),
    ],
)
def test_the_two_node_example_comes_out_as_its_comment_says(budget, video, batch, near, far):
    objects = example("two-nodes")
    objects[2]["spec"]["budget"] = budget
    plan = plan_of(*objects)
    assert placed(by_name(plan)["video"]) == pytest.approx(video)
    assert placed(by_name(plan)["batch"]) == pytest.approx(batch)
    prices = {each.node.name: each.prices for each in plan.nodes}
    assert prices["near"] == pytest.approx({"cpu": near, "memory": 0, "pods": 0}, rel=1e-4)
    assert prices["far"]["cpu"] == pytest.approx(far, rel=1e-4)


def test_the_order_of_objects_decides_nothing():
    objects = example("campus")
    first = [each.grants for each in plan_of(*objects).services]
    random.Random(1).shuffle(objects)
    assert [each.grants for each in plan_of(*objects).services] == first


def test_prices_are_per_core_per_gib_and_per_mbit():
    plan = plan_of(
        node("a", 4, "8Gi", bandwidth="100M"),
        service("c", baseDemand=CORE),
        service("m", baseDemand={"memory": "1Mi"}),
        service("b", baseDemand={"bandwidth": "1k"}),
    )
    expected = {"cpu": 1 / 4, "memory": 1 / 8, "bandwidth": 1 / 100, "pods": 0}
    assert plan.nodes[0].prices == pytest.approx(expected, rel=1e-4)


def test_the_first_matching_node_demand_overrides_only_what_it_names():
    overrides = [
        {"nodeSelector": {"matchLabels": {"zone": "far"}}, "demand": {"cpu": 2}},
        {"nodeNames": ["b", "c"], "demand": {"cpu": 0.5}},
    ]
    plan = plan_of(
        node("a"),
        node("b", labels={"zone": "far"}),
        node("c", memory="10Gi"),
        service("s", baseDemand={"cpu": 1, "memory": "1Gi"}, nodeDemands=overrides),
    )
    assert placed(plan.services[0]) == {"a": 8, "b": 4, "c": 10}


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({}, {"x": 1, "y": 99, "z": 20}),
        ({"namespaceBudgets": {"a": 1, "b": 1}}, {"x": 0.6, "y": 59.4, "z": 60}),
        ({"namespaceBudgets": {"b": 1}}, {"x": 0, "y": 0, "z": 120}),
        ({"namespaceBudgets": {"b": 1}, "defaultNamespaceBudget": 5}, {"x": 1, "y": 99, "z": 20}),
    ],
)
def test_a_namespace_cannot_enlarge_its_grant(settings, expected):
    budgets = {"a/x": 1, "a/y": 99, "b/z": 20}
    services = [service(key, budget=budget, baseDemand=CORE) for key, budget in budgets.items()]
    plan = plan_of(node("n", 120), fog_market(**settings), *services)
    assert units(plan) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    ("spec", "reason", "words"),
    [
        ({"budget": 0}, "Paused", "spec.budget"),
        ({"maxUnits": 0}, "ZeroCap", "spec.maxUnits"),
        ({"baseDemand": {"example.com/fpga": 1}}, "MissingResource", "example.com/fpga"),
        ({"baseDemand": {"gpu": 1}}, "MissingResource", "did you mean nvidia.com/gpu"),
        ({"baseDemand": {"cpus": 1}}, "MissingResource", "did you mean cpu"),
        (
            {"nodeSelector": {"matchLabels": {"zone": "moon"}}},
            "NoMatchingNode",
            "spec.nodeSelector",
        ),
        ({"nodeSelector": {"matchLabels": {"zone": "ml"}}}, "UntoleratedTaint", "ml:NoSchedule"),
        ({"baseDemand": {"bandwidth": "1M"}}, "UnboundedDemand", "defaultBandwidth"),
        ({"podSelector": {"matchLabels": {"app": "none"}}}, "NoPods", "spec.podSelector"),
    ],
)
def test_a_service_that_gets_nothing_is_told_why_and_the_others_clear(spec, reason, words):
    taints = [{"key": "ml", "effect": "NoSchedule"}]
    plan = plan_of(
        node("a"),
        node("b", labels={"zone": "ml"}, taints=taints, extra={"nvidia.com/gpu": 1}),
        service("bad", **{"baseDemand": CORE, **spec}),
        service("good", baseDemand=CORE),
    )
    condition = by_name(plan)["bad"].condition
    assert (condition.ok, condition.reason) == (False, reason)
    assert words in condition.message
    assert units(plan) == pytest.approx({"bad": 0, "good": 8})


def test_budgets_of_0_1e_9_and_1e9_clear_together():
    budgets = {"zero": 0, "tiny": 1e-9, "huge": 1e9}
    services = [service(name, budget=b, baseDemand=CORE, maxUnits=6) for name, b in budgets.items()]
    assert units(plan_of(node("a"), *services)) == pytest.approx(
        {"zero": 0, "tiny": 2, "huge": 6}, rel=1e-3
    )


def test_no_nodes_and_no_services():
    assert plan_of(service("s", baseDemand=CORE)).services[0].condition.reason == "NoNodes"
    assert plan_of(node("a")).nodes[0].prices == {"cpu": 0, "memory": 0, "pods": 0}
    assert plan_of().nodes == []


def test_replicas_are_the_cap_and_their_request_is_the_demand():
    plan = plan_of(node("a"), deployment("web", 3, 2, "1Gi"), service_of_pods("web"))
    (web,) = plan.services
    assert (web.cap, web.granted_units, web.satiated) == (3, 3, True)
    assert (web.grants[0].pods, web.quota) == (3, {"cpu": 6, "memory": 3 * 2**30})


def test_pod_slots_are_a_resource_with_a_price():
    plan = plan_of(node("a", extra={"pods": 4}), deployment("web", 9, "1m"), service_of_pods("web"))
    assert plan.services[0].granted_units == 4
    assert plan.nodes[0].prices["pods"] == pytest.approx(0.25, rel=1e-4)


def test_with_a_base_demand_a_pod_is_worth_what_its_request_covers_on_that_node():
    slow = [{"nodeNames": ["b"], "demand": {"cpu": "500m"}}]
    plan = plan_of(
        node("a", 2),
        node("b", 8),
        deployment("web", 4, 1),
        service_of_pods("web", baseDemand={"cpu": "250m"}, nodeDemands=slow),
    )
    assert {each.node: (each.pods, each.units) for each in plan.services[0].grants} == {
        "a": (2, 8),
        "b": (2, 4),
    }


def test_the_pods_own_constraints_narrow_the_nodes():
    newer = {"key": "generation", "operator": "Gt", "values": ["2"]}
    required = {"nodeSelectorTerms": [{"matchExpressions": [newer]}]}
    affinity = {"nodeAffinity": {"requiredDuringSchedulingIgnoredDuringExecution": required}}
    plan = plan_of(
        node("old", labels={"generation": "2", "disk": "ssd"}),
        node("spinning", labels={"generation": "3"}),
        node("right", labels={"generation": "3", "disk": "ssd"}),
        deployment("web", 30, affinity=affinity, nodeSelector={"disk": "ssd"}),
        service_of_pods("web"),
    )
    assert placed(plan.services[0]) == {"right": 8}


def test_a_workload_without_our_scheduler_is_told_to_set_it():
    plan = plan_of(node("a"), deployment("web", 2, schedulerName=None), service_of_pods("web"))
    assert "schedulerName: fogmarket" in plan.services[0].condition.message


def test_a_full_market_turns_away_the_namespace_that_fills_it(monkeypatch):
    monkeypatch.setattr(snapshot, "MAX_SERVICES", 3)
    keys = ["a/1", "a/2", "a/3", "a/4", "b/1"]
    records = [plan_of(service(key, baseDemand=CORE)).services[0].service for key in keys]
    crowded = replace(plan_of().clearing.snapshot, services=records)
    assert {key: each.reason for key, each in turned_away(crowded, 1).items()} == {
        "a/3": "MarketFull",
        "a/4": "MarketFull",
    }


def test_a_namespace_past_its_limit_is_refused_alone_and_told_why():
    services = (service(key, baseDemand=CORE) for key in ("a/1", "a/2", "a/3", "b/1"))
    plan = plan_of(node("n", 8), fog_market(maxServicesPerNamespace=2), *services)
    reasons = {each.service.key: each.condition.reason for each in plan.services}
    assert [key for key in reasons if reasons[key] == "NamespaceFull"] == ["a/3"]
    assert "maxServicesPerNamespace" in plan.services[2].condition.message
    assert sum(each.granted_units for each in plan.services) == pytest.approx(8, rel=1e-3)


def test_a_namespace_of_too_many_workloads_is_served_by_size_alone(monkeypatch):
    monkeypatch.setattr(pod_sets, "MAX_POD_SETS_IN_A_NAMESPACE", 3)
    crowd = (workload(f"{team}/w{i}", 2) for team, n in [("a", 4), ("b", 3)] for i in range(n))
    plan = team_plan(node("n", 16), *enrolled("a", "b"), *crowd)
    assert [(len(each.pod_sets), each.granted_units) for each in plan.services] == [(1, 8), (3, 6)]
    assert ["more workloads in a than" in each for each in plan.warnings] == [True]
