"""Savings and turns on the virtual clock."""

import math
from collections import Counter
from itertools import pairwise

import pytest

from fogmarket.sandbox.builders import fog_market, node, service_of_pods
from tests.support.batch import asking_for, job
from tests.support.operating import enrolled, sized, workload
from tests.support.planning import NOW, plan_of
from tests.support.simulation import Simulation

HALF_LIFE, TURN = 600, 60
MOST = HALF_LIFE / math.log(2)
GPU = {"nvidia.com/gpu": 1}


def trainer(name, replicas=1, **spec):
    return asking_for(workload(f"{name}/{name}", replicas, **spec), **GPU)


def cluster_of(gpus, *objects, **market):
    settings = fog_market(**{"halfLifeSeconds": HALF_LIFE, **market})
    return Simulation(
        settings, node("n", 64, extra={"nvidia.com/gpu": gpus}), *enrolled("a", "b"), *objects
    )


def shares(simulation, turns):
    held = Counter()
    for _ in range(turns * 6):
        simulation.run(TURN / 6)
        held += simulation.running()
    return {app: count / (turns * 6) for app, count in held.items()}


def balances(simulation):
    return {each.team.name: each.balance for each in simulation.plan.teams}


@pytest.mark.parametrize(("budget", "least", "most"), [(1, 0.45, 0.55), (3, 0.7, 0.8)])
def test_teams_take_turns_with_one_gpu_by_budget(budget, least, most):
    simulation = cluster_of(1, trainer("a"), trainer("b"), namespaceBudgets={"a": budget})
    held = shares(simulation, 50)
    assert least <= held["a"] <= most
    assert held["a"] + held["b"] > 0.97
    times = [at for at, _ in simulation.evictions]
    assert min(later - earlier for earlier, later in pairwise(times)) >= TURN
    assert not simulation.history.in_vain


def test_without_a_half_life_the_gpu_stays_where_it_is():
    simulation = cluster_of(1, trainer("a"), trainer("b"), halfLifeSeconds=0)
    assert (list(shares(simulation, 5).values()), simulation.evictions) == ([1.0], [])


def test_only_the_odd_gpu_changes_hands_and_an_even_split_holds_still():
    odd, even = (cluster_of(gpus, trainer("a", 4), trainer("b", 4)) for gpus in (5, 4))
    for _ in range(40):
        odd.run(TURN / 4)
        assert min(odd.running()[name] for name in "ab") >= 2
    assert {pod.namespace for _, pod in odd.evictions} == {"a", "b"}
    even.run(10)
    before = even.writes, len(even.evictions)
    even.run(10 * TURN)
    assert (even.writes, len(even.evictions)) == before


def test_gangs_take_turns():
    gangs = (job(f"{name}/{name}", 4, 10, gang=4, job_spec={"backoffLimit": 1000}) for name in "ab")
    held = shares(cluster_of(0, *gangs), 20)
    assert held == pytest.approx({"a": 2, "b": 2}, abs=0.3)


@pytest.mark.parametrize("replicas", [1, 2, 9])
def test_a_team_that_was_alone_owes_nothing(replicas):
    simulation = cluster_of(2, trainer("a", replicas), intervalSeconds=300, minTurnSeconds=3000)
    simulation.run(10 * HALF_LIFE)
    assert simulation.running()["a"] == min(replicas, 2)
    assert balances(simulation)["a"] >= -1e-3


def test_a_team_that_was_idle_comes_back_with_a_bounded_advantage_that_fades():
    simulation = cluster_of(1, trainer("a", 2))
    simulation.run(10 * HALF_LIFE)
    assert 0.99 * MOST < balances(simulation)["b"] <= MOST
    simulation.apply(trainer("b"))
    assert shares(simulation, 4)["b"] > 0.9
    simulation.run(HALF_LIFE)
    assert shares(simulation, 10)["b"] == pytest.approx(0.5, abs=0.1)


def test_a_debt_follows_its_namespace_to_a_service_of_another_name():
    ours = {"schedulerName": "fogmarket"}
    simulation = cluster_of(1, service_of_pods("c/c"), trainer("c", **ours), minTurnSeconds=3000)
    simulation.run(1)
    simulation.apply(trainer("a"))
    simulation.run(HALF_LIFE + 1)
    debt = balances(simulation)["c/c"]
    assert debt < -0.2 * MOST
    del simulation.records["FogService"]["c/c"]
    simulation.end("c")
    simulation.run(1)
    assert "c/c" not in balances(simulation)
    simulation.apply(service_of_pods("c/new"))
    simulation.run(1)
    assert balances(simulation)["c/new"] == pytest.approx(debt, rel=0.1)


@pytest.mark.parametrize("saver", ["a", "b"])
def test_a_sized_pods_gpu_goes_by_the_balances_that_are_stored(saver):
    market = fog_market(halfLifeSeconds=HALF_LIFE)
    saved = {"kind": "FogService", "name": f"{saver}/{saver}", "budget": 1, "balance": 100}
    market["status"] = {"balancesAt": NOW, "teams": [saved]}
    services = (sized(f"{name}/{name}", {"cpu": 1, **GPU}) for name in "ab")
    plan = plan_of(market, node("n", extra=GPU), *services)
    assert [each.service.name for each in plan.services if each.grants] == [saver]
