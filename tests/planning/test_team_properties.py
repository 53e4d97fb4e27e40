"""What holds for any mess of teams and workloads. Seeded."""

import random

import pytest

from fogmarket.analysis.preview import with_enrolment
from fogmarket.clearing.plan import make_plan
from fogmarket.clearing.solving import clear
from fogmarket.sandbox.builders import fog_market, node, service, service_of_pods
from tests.support.operating import enrolled, workload
from tests.support.planning import snapshot_of
from tests.support.simulation import Simulation

SEEDS = pytest.mark.parametrize("seed", range(12))
TEAMS = ("t0", "t1", "t2")


def plan_of(*objects):
    return make_plan(clear(with_enrolment(snapshot_of(*objects))))


def mess(seed):
    """The cluster, and its workloads. Each team has one that wants more than there is."""
    chance = random.Random(seed)
    cluster = [
        node(
            f"n{i}",
            chance.choice([4, 8, 16]),
            f"{chance.choice([16, 64])}Gi",
            labels={"zone": "ab"[i % 2]},
        )
        for i in range(chance.randint(2, 5))
    ]
    budgets = {name: chance.choice([1, 1, 2, 5]) for name in TEAMS}
    workloads = []
    for name in TEAMS:
        workloads.append(workload(f"{name}/{name}-greedy", 90, 1, "2Gi"))
        for index in range(chance.randint(1, 4)):
            size = chance.choice(["100m", "500m", 1, 2]), chance.choice(["128Mi", "1Gi", "4Gi"])
            spec = chance.choice([{}, {}, {"nodeSelector": {"zone": "a"}}, {"priority": 10}])
            workloads.append(
                workload(f"{name}/{name}-{index}", chance.choice([1, 2, 8]), *size, **spec)
            )
    return [*cluster, fog_market(namespaceBudgets=budgets), *enrolled(*TEAMS)], workloads


def cost_of(pod, prices):
    return pod.request["cpu"] * prices["cpu"] + pod.request["memory"] / 2**30 * prices["memory"]


def spending(plan):
    return {each.team.name: each.spent for each in plan.teams}


@SEEDS
def test_a_team_that_wants_more_spends_its_budget(seed):
    cluster, workloads = mess(seed)
    plan = plan_of(*cluster, *workloads)
    assert spending(plan) == pytest.approx({t.team.name: t.team.budget for t in plan.teams}, 1e-3)


@SEEDS
def test_a_capped_service_takes_from_its_siblings_only_what_it_spends(seed):
    cluster, workloads = mess(seed)
    capped = service(
        "t0/capped", budget=1000, maxUnits=1, baseDemand={"cpu": "100m", "memory": "200Mi"}
    )
    plan = plan_of(*cluster, *workloads, capped)
    small, rest = plan.teams[0].services
    assert small.satiated
    assert 0 < small.spent < plan.teams[0].team.budget / 2
    assert rest.spent == pytest.approx(plan.teams[0].team.budget - small.spent, rel=2e-3)


@SEEDS
@pytest.mark.parametrize("trick", ["more services", "split workloads", "a larger number"])
def test_no_enrolled_namespace_gains_credits(seed, trick):
    cluster, workloads = mess(seed)
    added = {
        "more services": [service_of_pods(f"t0/t0-{each}") for each in ("greedy", 0, 1)],
        "split workloads": [workload(f"t0/part-{index}", 9, 1, "2Gi") for index in range(10)],
        "a larger number": [service("t0/default", podSelector={}, budget=1e9)],
    }[trick]
    honest, tricky = plan_of(*cluster, *workloads), plan_of(*cluster, *workloads, *added)
    assert spending(tricky) == pytest.approx(spending(honest), rel=2e-3)


@pytest.mark.parametrize("seed", range(6))
def test_in_any_order_of_arrival_each_team_runs_its_exact_share_and_then_holds_still(seed):
    objects, workloads = mess(seed)
    random.Random(seed).shuffle(workloads)
    cluster = Simulation(*objects)
    for wave in (workloads[::2], workloads[1::2]):
        cluster.apply(*wave)
        cluster.run(40)
    assert all(w.running >= w.granted for each in cluster.plan.teams for w in each.workloads)
    prices = {each.node.name: each.prices for each in cluster.plan.nodes}
    for each in cluster.plan.teams:
        running = [pod for pod in cluster.pods if pod.namespace == each.team.name and pod.node]
        costs = [cost_of(pod, prices[pod.node]) for pod in running]
        assert sum(costs) >= each.spent - 2 * max(costs), each.team.name
    before = cluster.writes, len(cluster.evictions)
    cluster.run(60)
    cluster.restart()
    cluster.run(60)
    assert (cluster.writes, len(cluster.evictions)) == before
