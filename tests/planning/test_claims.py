"""What follows evictions over minutes, on the virtual clock."""

from dataclasses import replace

import pytest

from fogmarket.records.revisions import ReplicaSetRecord
from fogmarket.sandbox.builders import fog_market, node
from tests.support.objects import HOSTNAME
from tests.support.operating import enrolled, team, workload
from tests.support.simulation import Simulation, full_cluster


def arrivals_while_in_debt(new_pod_on):
    """Team a has to give up room to b, and wants a pod of another kind meanwhile."""
    on = {name: {"nodeSelector": {HOSTNAME: name}} for name in ("n1", "n2")}
    hardware = fog_market(maxDisruptionsPerRound=1), node("n1", 6), node("n2", 6)
    running = workload("a/old", 6, **on["n1"]), workload("c/third", 6, **on["n2"])
    cluster = Simulation(*hardware, *enrolled("a", "b", "c"), *running)
    cluster.run(2)
    cluster.apply(workload("b/web", 8), workload("a/new", 1, **on[new_pod_on]))
    cluster.run(40)
    return cluster


@pytest.mark.parametrize("node_name", ["n1", "n2"])
def test_a_team_that_gives_up_room_while_it_wants_a_first_pod_costs_no_eviction_in_vain(node_name):
    cluster = arrivals_while_in_debt(node_name)
    assert cluster.running() == {"old": 3, "new": 1, "web": 4, "third": 4}
    assert cluster.evicted() == {"old": 3, "third": 2}


def test_an_eviction_whose_claimant_does_not_run_is_counted_and_not_repeated():
    cluster = full_cluster()
    cluster.never_start = {"web"}
    cluster.apply(workload("shop/web", 2))
    cluster.run(15)
    assert (len(cluster.evictions), cluster.history.in_vain) == (2, {})
    cluster.run(115)
    assert cluster.history.in_vain == {("shop", "default", "StillWaiting"): 2}
    cluster.apply(workload("shop/web", 4))
    cluster.run(200)
    assert len(cluster.evictions) == 2
    cluster.never_start = set()
    cluster.run(200)
    assert cluster.running() == {"lab": 12, "web": 4}
    assert cluster.history.in_vain.total() == 2


def test_an_eviction_whose_room_goes_to_the_victims_successor_is_counted():
    cluster = full_cluster()
    cluster.grace = {"lab": 10}
    cluster.apply(workload("shop/web", 2))
    cluster.run(5)
    cluster.apply(workload("shop/web", 1))
    cluster.run(30)
    assert cluster.running() == {"lab": 15, "web": 1}
    assert cluster.history.in_vain == {("shop", "default", "RoomTaken"): 1}


@pytest.mark.parametrize("grace", [0, 30])
def test_room_that_was_made_waits_for_its_claimant_although_a_latecomer_is_due_more(grace):
    cluster = Simulation(node("n", 2), *enrolled("lab", "shop"), workload("lab/lab", 2))
    cluster.run(5)
    cluster.grace, cluster.never_start = {"lab": grace}, {"web"}
    cluster.apply(workload("shop/web", 1))
    cluster.run(1 + grace)
    cluster.apply(workload("shop/urgent", 1, priority=10))
    cluster.run(8)
    assert (cluster.granted()["web"], cluster.running()["urgent"]) == (1, 0)
    cluster.run(5)
    assert (cluster.running(), cluster.evicted()) == ({"lab": 1, "urgent": 1}, {"lab": 1})


def rolling_cluster(replicas=1):
    """`web` serves with all its replicas, and its new revision has one pod that waits."""
    settings = fog_market(namespaceBudgets={"lab": 3, "shop": replicas})
    cluster = Simulation(node("n1", 3 + replicas), settings, *enrolled("lab", "shop"))
    cluster.apply(workload("lab/lab", 8), workload("shop/web", replicas))
    cluster.run(10)
    first, *_ = [cluster.records["Pod"].pop(p.key) for p in cluster.pods if p.namespace == "shop"]
    old = [(1, {"name": f"web-1-{index}"}) for index in range(replicas)]
    for revision, changes in *old, (2, {"name": "web-2", "node": "", "ready": False}):
        labels = {"app": "web", "pod-template-hash": str(revision)}
        owner = {"owner_kind": "ReplicaSet", "owner_name": f"web-{revision}"}
        pod = replace(first, uid=changes["name"], labels=labels, **owner, **changes)
        cluster.records["Pod"][pod.key] = pod
    for revision, available in (1, replicas), (2, 0):
        cluster.records["ReplicaSet"][f"shop/web-{revision}"] = ReplicaSetRecord(
            revision, available
        )
    cluster.evictions.clear()
    return cluster


@pytest.mark.parametrize("restarts", [False, True])
def test_a_loan_for_a_pod_that_never_serves_ends_after_five_minutes_and_waits_fifty(restarts):
    cluster = rolling_cluster()
    cluster.run(150)
    if restarts:
        cluster.restart()
    cluster.run(145)
    assert cluster.running() == {"lab": 2, "web": 2}
    assert cluster.status("shop/default").loan.deployment == "web"
    cluster.run(15)
    assert cluster.running() == {"lab": 3, "web": 1}
    assert [pod.name for _, pod in cluster.evictions[1:]] == ["web-2"]
    cluster.run(2970)
    assert len(cluster.evictions) == 2
    assert "can borrow room again at" in cluster.status("shop/default").conditions[1].message
    cluster.run(40)
    assert cluster.running() == {"lab": 2, "web": 2}


def between_two_steps():
    """The first of two old pods has gone, and the Deployment has yet to make the next new one."""
    cluster = rolling_cluster(replicas=2)
    cluster.run(10)
    assert (cluster.running(), len(cluster.evictions)) == ({"lab": 2, "web": 3}, 1)
    cluster.records["ReplicaSet"]["shop/web-2"] = ReplicaSetRecord(2, available=1)
    del cluster.records["Pod"]["shop/web-1-0"]
    return cluster


def test_lent_room_waits_for_a_slow_deployment_so_that_one_eviction_serves_the_whole_rollout():
    cluster = between_two_steps()
    cluster.run(10)
    cluster.add(replace(cluster.records["Pod"]["shop/web-2"], name="next", node="", ready=False))
    cluster.run(10)
    assert (cluster.running(), len(cluster.evictions)) == ({"lab": 2, "web": 3}, 1)


def test_lent_room_goes_back_when_the_deployment_is_paused():
    cluster = between_two_steps()
    cluster.run(20)
    assert cluster.running() == {"lab": 3, "web": 2}


def test_a_workload_takes_back_the_place_that_it_has_lost_only_once_something_has_changed():
    objects = [node("n", 2), *team("a/a", 2), *team("b/b", 1)]
    world = Simulation(*objects[:3])
    world.run(5)
    world.apply(*objects[3:])
    world.run(5)
    world.run(3600)
    assert (world.running(), world.evicted()) == ({"a": 1, "b": 1}, {"a": 1})
    world.apply(*team("a/a", 2, budget=9))
    world.run(5)
    assert world.running() == {"a": 2}


def test_the_room_that_scattered_small_pods_waste_is_a_loss_for_both_teams():
    nodes = [node(f"n{index}", 16, "256Gi") for index in range(4)]
    small = [
        workload(f"shop/s{i}", 1, "100m", nodeSelector={HOSTNAME: f"n{i % 4}"}) for i in range(9)
    ]
    world = Simulation(*nodes, *enrolled("shop", "lab"), *small, workload("shop/web", 80))
    world.run(5)
    world.apply(workload("lab/lab", 80))
    world.run(60)
    assert (world.running()["lab"], world.running()["web"]) == (30, 30)
