"""Gangs and Jobs on the virtual clock."""

import random

import pytest

from fogmarket.records.verdicts import TurnedDown, Verdict
from fogmarket.sandbox.builders import fog_market, node
from tests.support.batch import IGNORING_DISRUPTIONS, job
from tests.support.objects import unavailable_at_most
from tests.support.operating import enrolled, workload
from tests.support.simulation import Simulation


def gang(key, pods, least=None, cpu=1):
    return job(key, pods, cpu, gang=least or pods, job_spec=IGNORING_DISRUPTIONS)


def test_a_stream_of_small_jobs_does_not_starve_a_gang_of_their_own_team():
    simulation = Simulation(node("n", 6), *enrolled("a"))
    for step in range(30):
        simulation.end(f"small-{step - 6}")
        simulation.apply(
            job(f"a/small-{step}", 1, job_spec=IGNORING_DISRUPTIONS),
            *[gang("a/gang", 4)] * (step == 8),
        )
        simulation.run(10)
        assert simulation.running()["gang"] in (0, 4)
    assert simulation.running()["gang"] == 4


def test_a_gang_runs_above_its_least_number_and_shrinks_to_it():
    simulation = Simulation(node("n", 8), *enrolled("a", "b"), gang("a/gang", 8, least=3))
    simulation.run(10)
    assert simulation.running() == {"gang": 8}
    simulation.apply(workload("b/web", 8))
    simulation.run(30)
    assert simulation.running() == {"gang": 4, "web": 4}


def test_the_last_pods_of_a_job_do_not_wait_for_those_that_have_succeeded():
    last = gang("a/gang", 4)
    last["status"] = {"succeeded": 2}
    simulation = Simulation(node("n"), *enrolled("a"), last)
    simulation.run(5)
    assert simulation.running() == {"gang": 2}


def test_a_gang_that_only_partly_starts_gives_its_room_back():
    simulation = Simulation(node("n", 4), *enrolled("a"), gang("a/gang", 4))
    simulation.run(5)
    simulation.never_start.add("gang")
    simulation.end("gang", pods=1, replaced=True)
    simulation.run(100)
    assert simulation.running() == {"gang": 3}
    simulation.run(30)
    assert not simulation.running()
    simulation.never_start.clear()
    simulation.run(70)
    assert simulation.running() == {"gang": 4}


def about_to_start(first, *others):
    """The first has its places, and the scheduler has not got to it yet."""
    simulation = Simulation(node("n1", 3), node("n2", 3), *enrolled("a", "b"), first)
    simulation.never_start |= {"one", "two"}
    simulation.run(1)
    simulation.apply(*others)
    simulation.run(1)
    return simulation


@pytest.mark.parametrize("rival", ["a/two", "b/two"])
@pytest.mark.parametrize(
    "outdated",
    [
        {"turned_down": TurnedDown.BY_SCHEDULER, "verdict": None},
        {"verdict": Verdict(True, frozenset({"n1"}))},
    ],
    ids=["refusal", "verdict"],
)
def test_a_gang_that_is_being_bound_keeps_its_places_despite_what_was_said_earlier(rival, outdated):
    simulation = about_to_start(gang("a/one", 4), gang(rival, 4))
    simulation.bind("one", "n1")
    simulation.edit_waiting("one", **outdated)
    due = simulation.round()
    assert simulation.granted() == {"one": 4, "two": 0}
    assert not any(
        grant.held_back for grant in simulation.records["FogService"]["a/default"].grants
    )

    assert due <= simulation.now + 5
    simulation.now += 5
    simulation.round()
    assert simulation.granted() == {"one": 0, "two": 4}


def test_a_gang_whose_places_are_open_does_not_lose_them_to_an_older_one():
    simulation = about_to_start(gang("a/two", 4), gang("a/one", 4))
    simulation.edit_waiting("one", created=simulation.now - 60)
    simulation.round()
    assert simulation.granted() == {"one": 0, "two": 4}


def test_a_gang_that_runs_whole_is_not_evicted_for_one_that_has_started_in_part():
    simulation = about_to_start(gang("a/two", 4), gang("a/one", 4))
    simulation.edit_waiting("one", started=simulation.now - 60)
    simulation.never_start.remove("two")
    simulation.run(1)
    simulation.bind("one", min(["n1", "n2"], key=[p.node for p in simulation.pods].count))
    simulation.run(30)
    assert simulation.running() == {"two": 4}
    assert [pod.labels["app"] for _, pod in simulation.evictions] == ["one"]


def test_an_unreadable_annotation_is_named_and_the_pods_run():
    simulation = Simulation(node("n"), *enrolled("a"), job("a/j", 2, gang="four"))
    simulation.run(5)
    assert simulation.running() == {"j": 2}
    assert (
        "min-pods] must be a whole number" in simulation.status("a/default").conditions[1].message
    )


@pytest.mark.parametrize("shape", ["one job on two nodes", "two jobs"])
def test_the_pod_that_has_done_least_work_goes(shape):
    simulation = Simulation(
        node("n1", 1), *enrolled("a", "b"), job("a/x", 2 if "one" in shape else 1)
    )
    simulation.run(3600)
    simulation.apply(node("n0", 1), *[job("a/a", 1)] * (shape == "two jobs"))
    simulation.run(60)
    simulation.apply(workload("b/web", 1))
    simulation.run(10)
    assert [pod.node for _, pod in simulation.evictions] == ["n0"]


@pytest.mark.parametrize("seed", range(6))
def test_gangs_among_other_workloads_are_never_left_in_part_and_come_to_rest(seed):
    chance, least = random.Random(seed), {}
    nodes = [node(f"n{index}", chance.choice([2, 4, 6])) for index in range(3)]
    simulation = Simulation(fog_market(maxDisruptionsPerRound=3), *nodes, *enrolled(*"abc"))
    for index in range(6):
        key, pods = f"{chance.choice('abc')}/w{index}", chance.randint(2, 6)
        if chance.random() < 0.7:
            least[f"w{index}"] = chance.randint(2, pods)
            simulation.apply(gang(key, pods, least[f"w{index}"], cpu=chance.choice([1, 1, 2])))
        else:
            simulation.apply(workload(key, pods))
        for _ in range(20):
            simulation.run(1)
            assert all(not 0 < simulation.running()[app] < pods for app, pods in least.items())
    evictions = len(simulation.evictions)
    simulation.run(200)
    assert simulation.running()
    assert (len(simulation.evictions), simulation.history.in_vain.total()) == (evictions, 0)


def test_a_disruption_budget_that_would_let_a_part_of_a_gang_go_keeps_all_of_it():
    simulation = Simulation(node("n", 6), *enrolled("a", "b"), gang("a/gang", 6, least=4))
    simulation.run(5)
    simulation.apply(unavailable_at_most("gang", 2, "a"), workload("b/web", 6))
    simulation.run(60)
    assert simulation.running() == {"gang": 4, "web": 2}
    assert simulation.status("b/default").conditions[1].reason == "NotReclaimable"


def test_a_gang_for_which_too_few_pods_may_go_evicts_none_and_gives_its_places_up():
    simulation = Simulation(node("n", 8), *enrolled("a", "b"), workload("a/web", 7))
    simulation.run(5)
    simulation.apply(unavailable_at_most("web", 1, "a"), gang("b/gang", 4))
    simulation.run(40)
    simulation.apply(workload("b/small", 1))
    simulation.run(5)
    assert (simulation.running(), simulation.evictions) == ({"web": 7, "small": 1}, [])
    assert "PodDisruptionBudget a/web" in simulation.status("b/default").workloads[0].message
