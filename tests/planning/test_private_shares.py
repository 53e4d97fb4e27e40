from dataclasses import replace

from fogmarket.analysis.explanation import explain
from fogmarket.clearing.plan import make_plan
from fogmarket.clearing.private_terms import terms_for
from fogmarket.clearing.solving import clear
from fogmarket.records.phrases import ConditionState
from fogmarket.records.snapshot import PrivateShare, PrivateShares
from fogmarket.sandbox.builders import deployment, node, pod, service, service_of_pods
from tests.support.planning import by_name, plan_of, snapshot_of

PRIVATE = {"serviceAccountName": "agent"}
RIVAL = service("rival", budget=1000, baseDemand={"cpu": 1})
GIB = 2**30


def with_bundle(bundle, *objects):
    shares = PrivateShares({"default/s": PrivateShare(bundle, ConditionState(True, "Private", ""))})
    return by_name(make_plan(clear(replace(snapshot_of(*objects), private=shares))))


def test_a_published_quota_stands_against_any_budget_and_is_not_on_offer():
    status = {"allocations": [{"node": "n1", "resources": {"cpu": "3"}}]}
    plan = plan_of(node("n1"), RIVAL, service("s", private=PRIVATE) | {"status": status})
    assert (by_name(plan)["s"].quota, by_name(plan)["rival"].granted_units) == ({"cpu": 3}, 5)
    assert terms_for(plan, present=[]).public.capacity[0, 0] == 5
    assert terms_for(plan, present=["default/s"]).public.capacity[0, 0] == 8


def test_a_bundle_is_cut_to_whole_gpus():
    bundle = {"n1": {"cpu": 5, "nvidia.com/gpu": 2.5}}
    found = with_bundle(
        bundle, node("n1", extra={"nvidia.com/gpu": 4}), service("s", private=PRIVATE)
    )
    assert found["s"].quota == {"cpu": 4, "nvidia.com/gpu": 2}


def test_a_bundle_spread_thin_still_runs_whole_pods():
    names = ["n1", "n2", "n3"]
    bundle = {name: {"cpu": 0.7, "memory": 0.7 * GIB} for name in names}
    workload = deployment("s", 9), service_of_pods("s", private=PRIVATE)
    found = with_bundle(bundle, *map(node, names), RIVAL, *workload)
    assert sum(each.pods for each in found["s"].grants) == 2
    assert found["rival"].granted_units == 22


def test_bundles_give_way_in_proportion_when_the_supply_has_shrunk():
    published = [
        service(name, private=PRIVATE)
        | {"status": {"allocations": [{"node": "n1", "resources": {"cpu": cores}}]}}
        for name, cores in (("a", "6"), ("b", "2"))
    ]
    found = by_name(plan_of(node("n1", 4), RIVAL, *published))
    assert [found[name].quota for name in ("a", "b", "rival")] == [{"cpu": 3}, {"cpu": 1}, {}]


def test_whole_pods_of_a_bundle_stay_where_they_run():
    names = ["n1", "n2", "n3"]
    bundle = {name: {"cpu": 0.7, "memory": 0.7 * GIB} for name in names}
    there = [
        pod(f"s-{n}", labels={"app": "s"}, schedulerName="fogmarket", nodeName=n) for n in names[1:]
    ]
    found = with_bundle(bundle, *map(node, names), *there, service_of_pods("s", private=PRIVATE))
    assert [(each.node, each.pods) for each in found["s"].grants] == [("n2", 1), ("n3", 1)]


def test_the_budget_that_explain_names_reaches_the_cap_beside_a_private_quota():
    status = {"allocations": [{"node": "n1", "resources": {"cpu": "4"}}]}
    others = [
        node("n1", 12),
        service("s", private=PRIVATE) | {"status": status},
        service("rival", baseDemand={"cpu": 1}),
    ]
    budget = explain(
        plan_of(*others, service("x", baseDemand={"cpu": 1}, maxUnits=6)), "default/x"
    ).budget_for_cap
    assert 3 <= budget <= 3.06
    raised = service("x", baseDemand={"cpu": 1}, maxUnits=6, budget=budget)
    assert by_name(plan_of(*others, raised))["x"].satiated
