"""Claims, moves and kept room between teams, on the virtual clock."""

import random

import pytest

from benchmarks.teams import nine_small_and_one_large
from fogmarket.sandbox.builders import fog_market, namespace, node
from tests.support.batch import IGNORING_DISRUPTIONS, asking_for, job
from tests.support.churn.figures import figures_of
from tests.support.churn.virtual import play_virtual
from tests.support.objects import HOSTNAME
from tests.support.operating import enrolled, workload
from tests.support.planning import example, team_plan
from tests.support.simulation import Simulation, full_cluster


def started_as(objects, **placed):
    """`placed` has each app's pods by node."""
    cluster = Simulation(*objects)
    for app, nodes in placed.items():
        for name, pods in nodes.items():
            for _ in range(pods):
                cluster.bind(app, name)
    return cluster


def scaled(name, **replicas):
    objects = example(name)
    for each in (each for each in objects if each["kind"] == "Deployment"):
        each["spec"]["replicas"] = replicas.get(each["metadata"]["name"], each["spec"]["replicas"])
    return objects


def on_each(cores, memory):
    return {"cores-1": cores, "cores-2": cores, "memory-1": memory, "memory-2": memory}


@pytest.mark.parametrize("grace", [0, 10])
@pytest.mark.parametrize(
    ("objects", "start", "end"),
    [
        (example("cpu-memory"), {"crunch": on_each(8, 2), "cache": on_each(2, 8)}, 32),
        (scaled("cpu-memory", crunch=32, cache=32), {"crunch": on_each(12, 4)}, 32),
        (scaled("near-far", batch=16), {"batch": {"near-1": 4, "near-2": 4, "far-1": 8}}, 16),
    ],
    ids=["both misplaced", "at its cap on all nodes", "half of it near"],
)
def test_teams_swap_nodes_where_that_gives_each_its_share(objects, start, end, grace):
    cluster = started_as(objects, **start)
    cluster.grace = dict.fromkeys(["crunch", "cache", "batch"], grace)
    cluster.run(120)
    assert list(cluster.running().values()) == [end, end]
    assert not cluster.history.in_vain


def test_a_large_pod_takes_two_of_the_team_that_is_over_its_share_and_moves_nobody():
    teams = workload("over/over", 8), workload("under/under", 2)
    objects = [*(node(f"n{i}", 2 + i) for i in range(1, 4)), *enrolled("over", "under", "c")]
    placed = {"over": {"n1": 1, "n2": 4, "n3": 3}, "under": {"n1": 2}}
    cluster = started_as([*objects, *teams, workload("c/small", 2)], small={"n3": 2}, **placed)
    cluster.run(5)
    cluster.apply(workload("c/large", 1, 2))
    cluster.run(30)
    assert (cluster.running()["large"], cluster.evicted()) == (1, {"over": 2})


@pytest.mark.parametrize(("kind", "moved"), [("replicas", 1), ("job", 0)])
def test_a_team_within_its_share_has_only_replicas_moved_and_loses_none(kind, moved):
    first = workload("a/a", 2) if kind == "replicas" else job("a/a", 2)
    objects = [node("n1", 2), node("n2", 2), *enrolled("a", "b"), first]
    cluster = started_as(objects, a={"n1": 1, "n2": 1})
    cluster.apply(workload("b/large", 1, 2))
    cluster.run(60)
    running = cluster.running()
    assert (running["a"], running["large"], len(cluster.evictions)) == (2, moved, moved)


@pytest.mark.parametrize(("still_for", "wait"), [(5, 10), (40, 0)])
def test_a_move_waits_for_a_pod_to_end_only_where_pods_have_started_lately(still_for, wait):
    objects = [node("n1", 2), node("n2", 2), *enrolled("a", "b"), workload("a/a", 2)]
    cluster = started_as(objects, a={"n1": 1, "n2": 1})
    cluster.run(still_for)
    cluster.apply(workload("b/large", 1, 2))
    asked = cluster.now
    cluster.run(20)
    assert [at - asked for at, _ in cluster.evictions] == [pytest.approx(wait, abs=1)]


@pytest.mark.parametrize(("pinned", "moved"), ["ac", "ca"])
def test_the_wait_before_a_move_does_not_start_again_for_another_victim(pinned, moved):
    nodes = (node(f"n{index}", 2) for index in range(4))
    objects = [*nodes, *enrolled("a", "b", "c"), workload("a/a", 2), workload("c/c", 2)]
    cluster = started_as(objects, a={"n0": 1, "n1": 1}, c={"n2": 1, "n3": 1})
    cluster.apply(workload("b/large", 1, 2))
    asked = cluster.now
    cluster.run(6)
    cluster.edit_pods(pinned, safe_to_evict=False)
    cluster.run(20)
    evictions = [(at - asked, pod.namespace) for at, pod in cluster.evictions]
    assert evictions == [(pytest.approx(10, abs=1), moved)]


@pytest.mark.parametrize("shrinking", "ac")
def test_the_wait_before_work_is_lost_does_not_start_again_for_another_victim(shrinking):
    jobs = (job(f"{name}/{name}", 3, job_spec=IGNORING_DISRUPTIONS) for name in "ac")
    cluster = Simulation(node("n", 6), *enrolled("a", "b", "c"), *jobs)
    cluster.run(60)
    cluster.apply(workload("b/web", 1))
    asked = cluster.now
    cluster.run(3)
    cluster.apply(fog_market(namespaceBudgets={shrinking: 0.5}))
    cluster.run(20)
    at, first = cluster.evictions[0]
    assert (at - asked, first.namespace) == (pytest.approx(5, abs=1), shrinking)


def test_a_job_pod_that_ends_in_time_spares_the_others():
    running = job("a/job", 4, job_spec=IGNORING_DISRUPTIONS)
    cluster = Simulation(node("n", 4), *enrolled("a", "b"), running)
    cluster.run(60)
    cluster.apply(workload("b/web", 1))
    cluster.run(3)
    cluster.end("job", 1)
    cluster.run(30)
    assert (cluster.running(), cluster.evictions) == ({"job": 3, "web": 1}, [])


@pytest.mark.parametrize("seed", range(6))
def test_a_team_with_nearly_all_budgets_runs_all_that_it_wants(seed):
    chance, budgets = random.Random(seed), {"prod": 1000, "a": 2, "b": 1, "c": 1}
    nodes = [node(f"n{index}", cores) for index, cores in enumerate([4, 6, 8, 10, 12, 16])]
    cluster = Simulation(fog_market(namespaceBudgets=budgets), *nodes, *enrolled(*budgets))
    for name in chance.sample("abc", 3):
        cluster.apply(workload(f"{name}/{name}", 40, chance.choice([1, 2, 3, 4])))
        cluster.run(20)
    cores = chance.choice([1, 2, 4])
    cluster.apply(workload("prod/prod", 16 // cores, cores))
    cluster.run(60)
    assert cluster.cores()["prod"] == 16


@pytest.mark.parametrize(("budget", "holder"), [(250, "a"), (3, "a"), (1, "b")])
def test_one_gpu_passes_to_a_much_larger_budget_and_stays_between_equals(budget, holder):
    a, b = (asking_for(workload(f"{name}/{name}", 1), **{"nvidia.com/gpu": 1}) for name in "ab")
    hardware = fog_market(namespaceBudgets={"a": budget}), node("n", extra={"nvidia.com/gpu": 1})
    cluster = Simulation(*hardware, *enrolled("a", "b"), b)
    cluster.run(5)
    cluster.apply(a)
    cluster.run(600)
    assert (cluster.running(), len(cluster.evictions)) == ({holder: 1}, holder == "a")


def test_small_workloads_are_granted_in_full_beside_their_teams_many_replicas():
    plan = team_plan(*nine_small_and_one_large(10, 60))
    short = {w.name for team in plan.teams for w in team.workloads if w.granted < w.wanted}
    assert short == {"many"}


def test_a_team_whose_budget_is_doubled_gets_its_new_share_to_a_pod():
    cluster = Simulation(*nine_small_and_one_large(4, 20))
    cluster.run(5)
    cluster.apply(fog_market(namespaceBudgets={"team-000": 2}, maxDisruptionsPerRound=100))
    cluster.run(20)
    supply = sum(each.supply["cpu"] for each in cluster.plan.nodes)
    assert cluster.cores()["team-000"] > 0.4 * supply - 1


def swing(cluster, times, high=5, low=5):
    for _ in range(times):
        for replicas, seconds in (8, high), (1, low):
            cluster.apply(workload("shop/web", replicas))
            cluster.run(seconds)
            assert cluster.running()["web"] == replicas


@pytest.mark.parametrize(("high", "low"), [(5, 5), (60, 20)])
def test_a_swinging_team_costs_its_neighbour_two_swings_and_half_a_minute(high, low):
    cluster = full_cluster()
    swing(cluster, 20, high, low)
    assert len(cluster.evictions) == 1 + 14
    (lab,) = cluster.status("lab/default").workloads
    assert (lab.running, lab.reason) == (8, "RoomKept")
    assert "7 more pods is kept empty for shop" in lab.message
    cluster.run(32 - low)
    assert cluster.running() == {"lab": 15, "web": 1}


def test_no_room_is_kept_for_peaks_that_are_over_half_a_minute_apart():
    cluster = full_cluster()
    for _ in range(3):
        swing(cluster, 1, low=2)
        assert cluster.running()["lab"] == 15
        cluster.run(33)


@pytest.mark.parametrize("make", [workload, job])
@pytest.mark.parametrize(("period", "evictions", "between"), [(6, 2, 15), (60, 5, 16)])
def test_room_is_kept_for_a_pod_every_few_seconds_and_not_for_one_each_minute(
    make, period, evictions, between
):
    cluster = full_cluster()
    for number in range(5):
        cluster.apply(make(f"shop/run{number}", 1))
        cluster.run(2)
        assert cluster.running()[f"run{number}"] == 1
        cluster.end(f"run{number}")
        cluster.run(period - 2)
    assert (len(cluster.evictions), cluster.running()["lab"]) == (evictions, between)


def test_a_third_teams_pods_use_kept_room_and_evict_nobody():
    cluster = full_cluster("third")
    swing(cluster, 2)
    before = len(cluster.evictions)
    cluster.apply(workload("third/third", 4))
    cluster.run(10)
    assert (cluster.running()["third"], len(cluster.evictions)) == (4, before)


def test_a_service_that_is_made_again_has_not_swung():
    cluster = full_cluster()
    swing(cluster, 1)
    cluster.end("web")
    cluster.apply(namespace("shop"))
    del cluster.records["FogService"]["shop/default"]
    cluster.run(1)
    cluster.apply(*enrolled("shop"))
    swing(cluster, 1)
    assert cluster.running() == {"lab": 15, "web": 1}


def test_kept_room_shrinks_with_its_teams_share():
    cluster = full_cluster()
    swing(cluster, 2)
    cluster.apply(fog_market(namespaceBudgets={"lab": 3}))
    cluster.run(5)
    assert cluster.running() == {"lab": 12, "web": 1}


def test_a_pod_that_only_one_node_suits_moves_an_empty_place_and_not_a_running_pod():
    lab = workload("lab/lab", 4, nodeSelector={HOSTNAME: "n1"})
    cluster = Simulation(node("n1", 6), *enrolled("lab", "shop"), lab)
    cluster.run(5)
    picky = workload("shop/picky", 2, nodeSelector={HOSTNAME: "n1"})
    cluster.apply(node("n2", 2), workload("shop/any", 2), picky)
    cluster.run(10)
    assert (cluster.running(), cluster.evictions) == ({"lab": 4, "any": 2, "picky": 2}, [])


def test_a_busy_cluster_is_fair_and_loses_little_work():
    """`benchmarks/churn.py` plays it for longer, and on the real control plane."""
    ours, plain = (figures_of(play_virtual(1, 70, market=each)) for each in (True, False))
    assert plain["worst_of_entitlement"] < 0.5 < 0.89 <= ours["worst_of_entitlement"]
    assert ours["utilisation_percent"] >= 97
    assert 0 < ours["job_work_lost_percent"] <= 10
    assert ours["under_share"] <= 2
    assert ours["in_vain_by_our_count"] == ours["in_vain_whole_run"]
