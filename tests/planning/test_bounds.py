"""Guarantees and limits, on the virtual clock."""

import random

import pytest

from fogmarket.api.errors import FieldError
from fogmarket.api.fogmarket import parse_market_spec
from fogmarket.sandbox.builders import deployment, fog_market, node, pod, service
from tests.support.batch import IGNORING_DISRUPTIONS, asking_for, job
from tests.support.operating import enrolled, sized, workload
from tests.support.planning import team_plan
from tests.support.simulation import Simulation

GPU = "nvidia.com/gpu"


def nodes(cores, count=1, **more):
    return [node(f"n{index}", cores // count, **more) for index in range(count)]


def in_turn(hardware, settings, *arrivals):
    cluster = Simulation(*hardware, *enrolled("a", "b", "c"), fog_market(**settings))
    for each in arrivals:
        cluster.apply(*(each if isinstance(each, list) else [each]))
        cluster.run(60)
    return cluster


def cores(**amounts):
    return {name: {"cpu": amount} for name, amount in amounts.items()}


def wanting(names, pods=16):
    return [workload(f"{name}/{name}", pods) for name in names]


@pytest.mark.parametrize("scheme", ["geg", "eg", "prop", "swm", "mm", "drf"])
@pytest.mark.parametrize("count", [1, 4])
def test_a_guarantee_is_lent_and_taken_back(count, scheme):
    settings = {"namespaceGuarantees": cores(a=12), "namespaceBudgets": {"b": 9}, "scheme": scheme}
    cluster = in_turn(nodes(16, count), settings, *wanting("b"))
    assert cluster.running() == {"b": 16}
    cluster.apply(*wanting("a"))
    cluster.run(300)
    assert (cluster.running(), cluster.evicted()) == ({"a": 12, "b": 4}, {"b": 12})
    assert cluster.plan.warnings == []
    assert not any(each.is_overdrawn for each in cluster.plan.teams)


@pytest.mark.parametrize(
    ("settings", "total", "shares"),
    [
        ({"namespaceGuarantees": cores(a=4)}, 16, {"a": 8, "b": 8}),
        ({"namespaceGuarantees": cores(a=10)}, 16, {"a": 10, "b": 3, "c": 3}),
        ({"namespaceGuarantees": cores(a=16)}, 16, {"a": 16, "b": 0}),
        ({"namespaceGuarantees": cores(a=16, b=8)}, 12, {"a": 8, "b": 4}),
        ({"namespaceGuarantees": cores(a=16, b=8)}, 12, {"a": 8, "b": 4, "c": 0}),
        ({"namespaceGuarantees": cores(a=3), "namespaceBudgets": {"a": 0}}, 16, {"a": 3}),
        ({"namespaceLimits": cores(a=4)}, 16, {"a": 4, "b": 12}),
        ({"namespaceLimits": cores(a=0)}, 16, {"a": 0}),
        ({"namespaceLimits": {"a": {"pods": 5, "memory": "7Gi"}}}, 16, {"a": 5}),
    ],
)
@pytest.mark.parametrize("order", [1, -1])
def test_a_team_gets_the_larger_of_guarantee_and_budget_up_to_its_limit(
    settings, total, shares, order
):
    cluster = in_turn(nodes(total, 2), settings, *wanting(list(shares)[::order]))
    assert cluster.running() == {name: pods for name, pods in shares.items() if pods}
    assert not [each for each in cluster.plan.warnings if "search" in each]


def group(**stated):
    return {"groups": [{"name": "g", "namespaces": ["a", "b"], **stated}]}


@pytest.mark.parametrize(
    ("settings", "shares"),
    [
        (group() | {"namespaceGuarantees": cores(a=4)}, {"a": 8, "b": 8}),
        (group() | {"namespaceGuarantees": cores(a=12)}, {"a": 12, "b": 4}),
        (group(guarantee={"cpu": 12}), {"a": 6, "b": 6, "c": 4}),
        (
            group(guarantee={"cpu": 12}) | {"namespaceGuarantees": cores(a=18, b=6)},
            {"a": 9, "b": 3, "c": 4},
        ),
        (group(limit={"cpu": 6}), {"a": 3, "b": 3}),
        (group(limit={"cpu": 6}) | {"namespaceGuarantees": cores(b=5)}, {"a": 1, "b": 5, "c": 10}),
        (group(limit={"cpu": 6}) | {"namespaceLimits": cores(b=1)}, {"a": 5, "b": 1}),
    ],
)
def test_a_group_is_bounded_as_one(settings, shares):
    assert in_turn(nodes(16, 4), settings, *wanting(shares)).running() == shares


def test_guarantees_beyond_the_supply_are_warned_of_and_show_as_a_shortfall():
    plan = in_turn(nodes(12), {"namespaceGuarantees": cores(a=16, b=8)}, wanting("ab")).plan
    assert "a, b come to 24 cores, and the nodes supply 12 cores" in plan.warnings[0]
    assert [each.shortfall for each in plan.bounds] == [{"cpu": 8}, {"cpu": 4}]


def test_a_guarantee_that_is_met_or_not_wanted_has_no_shortfall():
    cluster = in_turn(nodes(16), {"namespaceGuarantees": cores(a=8, b=4)}, wanting("a", 3))
    assert [each.shortfall for each in cluster.plan.bounds] == [{"cpu": 0}, {"cpu": 0}]


@pytest.mark.parametrize(("guarantee", "gpus"), [({"cpu": 12}, 1), ({GPU: 3}, 3)])
def test_only_a_guarantee_that_names_a_device_buys_it(guarantee, gpus):
    settings = {"namespaceGuarantees": {"a": guarantee}, "namespaceBudgets": {"b": 3}}
    pods = [asking_for(each, **{GPU: 1}) for each in wanting("ba", 4)]
    cluster = in_turn(nodes(16, extra={GPU: 4}), settings, *pods)
    assert cluster.running() == {"a": gpus, "b": 4 - gpus}


def test_a_guarantee_of_cores_covers_only_its_part_of_the_memory():
    settings = {"namespaceGuarantees": cores(a=4), "namespaceBudgets": {"b": 100}}
    hungry = [workload(f"{name}/{name}", 16, "100m", "8Gi") for name in "ba"]
    assert in_turn(nodes(16), settings, *hungry).running() == {"a": 2, "b": 6}


def test_a_guarantee_that_its_nodes_cannot_hold_costs_others_no_more_than_those_nodes():
    pinned = workload("a/a", 12, nodeSelector={"kubernetes.io/hostname": "n0"})
    cluster = in_turn(nodes(16, 4), {"namespaceGuarantees": cores(a=12)}, *wanting("b"), pinned)
    assert (cluster.running(), cluster.plan.warnings) == ({"a": 4, "b": 12}, [])


def test_lowering_a_limit_evicts_nobody_until_someone_waits():
    lower = fog_market(namespaceLimits=cores(a=4))
    cluster = in_turn(nodes(16, 2), {}, *wanting("a", 20), lower)
    assert (cluster.running(), cluster.evictions) == ({"a": 16}, [])
    (told,) = cluster.status("a/default").workloads
    assert (told.reason, "limits namespace a to 4 cores" in told.message) == ("TeamLimited", True)
    cluster.apply(*wanting("b", 3))
    cluster.run(60)
    assert cluster.running() == {"a": 13, "b": 3}


def test_a_higher_priority_makes_room_within_the_limit_on_another_node():
    on = {name: {"nodeSelector": {"kubernetes.io/hostname": name}} for name in ("n0", "n1")}
    low, high = workload("a/low", 4, **on["n0"]), workload("a/high", 2, priority=9, **on["n1"])
    cluster = in_turn(nodes(16, 2), {"namespaceLimits": cores(a=4)}, low, high)
    assert (cluster.running(), cluster.evicted()) == ({"low": 2, "high": 2}, {"low": 2})
    assert cluster.outcomes() == {"Started": 2}


def test_a_gang_beyond_the_limit_keeps_nothing_else_waiting():
    gang = job("a/gang", 6, gang=6, job_spec=IGNORING_DISRUPTIONS)
    later = job("a/later", 6, job_spec=IGNORING_DISRUPTIONS)
    cluster = in_turn(nodes(16), {"namespaceLimits": cores(a=4)}, gang, later)
    assert (cluster.running(), cluster.evictions) == ({"later": 4}, [])
    assert {each.reason for each in cluster.status("a/default").workloads} == {"TeamLimited"}


def test_pods_that_came_another_way_count_and_are_named():
    direct = pod("a/direct", 3, labels={"app": "direct"}, nodeName="n0")
    cluster = in_turn(nodes(16), {"namespaceLimits": cores(a=4)}, direct, *wanting("a"))
    assert cluster.running() == {"direct": 1, "a": 1}
    assert "limit of namespace a: a/direct" in cluster.plan.warnings[0]


@pytest.mark.parametrize("make", [sized, lambda key: service(key, baseDemand={"cpu": 1})])
@pytest.mark.parametrize(
    ("settings", "share"),
    [({"namespaceLimits": cores(a=3)}, 3), ({"namespaceGuarantees": cores(a=12)}, 12)],
)
def test_divisible_shares_are_bounded_too(make, settings, share):
    plan = team_plan(*nodes(16, 4), fog_market(**settings), make("a/s"), make("b/s"))
    assert [each.quota["cpu"] for each in plan.teams] == pytest.approx(
        [share, 16 - share], abs=0.01
    )


def test_a_limit_counts_the_sidecars_of_sized_pods():
    with_a_sidecar = sized("a/s")
    sidecar = {"name": "log", "image": "x", "resources": {"requests": {"cpu": "500m"}}}
    with_a_sidecar["spec"]["template"]["spec"]["containers"].append(sidecar)
    plan = team_plan(*nodes(16, 4), fog_market(namespaceLimits=cores(a=10)), with_a_sidecar)
    assert 9 <= plan.teams[0].quota["cpu"] <= 10


@pytest.mark.parametrize("seed", range(4))
def test_under_churn_a_limit_always_holds_and_a_guarantee_is_met_in_the_end(seed):
    draw = random.Random(seed)
    settings = group(limit={"cpu": 10}, budget=5) | {"namespaceGuarantees": cores(c=8)}
    cluster = in_turn(nodes(16, draw.choice([1, 2, 4])), settings)
    cluster.grace = dict.fromkeys("abc", 3)
    for step in range(10):
        name = draw.choice("abc")
        cluster.apply(deployment(f"{name}/{name}", draw.randrange(14)))
        cluster.apply(
            job(f"a/j{step}", 2, priority=draw.choice([0, 5]), job_spec=IGNORING_DISRUPTIONS)
        )
        cluster.end(f"j{step - 2}")
        for _ in range(5):
            cluster.run(2)
            assert cluster.cores()["a"] + cluster.cores()["b"] <= 10
    cluster.apply(*(deployment(f"{name}/{name}", 16) for name in "abc"))
    cluster.run(90)
    assert (cluster.cores()["c"], cluster.cores()["a"] + cluster.cores()["b"]) == (8, 8)
    assert not cluster.outcomes()["StillWaiting"]


@pytest.mark.parametrize(
    ("settings", "field"),
    [
        (
            {"namespaceGuarantees": cores(a=8), "namespaceLimits": cores(a=4)},
            "namespaceLimits.a.cpu",
        ),
        (group(guarantee={GPU: 2}, limit={GPU: 1}), f"groups[0].limit.{GPU}"),
        ({"namespaceLimits": {"a": {"memory": "4 GB"}}}, "namespaceLimits.a.memory"),
    ],
)
def test_a_bound_that_makes_no_sense_is_refused_by_name(settings, field):
    with pytest.raises(FieldError) as caught:
        parse_market_spec(settings)
    assert caught.value.field == f"spec.{field}"


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"namespaceBudgets": {"prdo": 3}}, "no namespace prdo; did you mean prod?"),
        ({"namespaceLimits": cores(prdo=3)}, "namespaceLimits: there is no namespace prdo"),
        ({"groups": [{"name": "g", "namespaces": ["prd"]}]}, "groups[0].namespaces"),
        ({"namespaceGuarantees": {"prod": {"cpus": 1}}}, "No node has cpus; did you mean cpu?"),
    ],
)
def test_a_name_that_matches_nothing_gets_the_nearest(settings, words):
    warnings = team_plan(*nodes(8), fog_market(**settings), workload("prod/w", 1)).warnings
    assert words in warnings[0]
