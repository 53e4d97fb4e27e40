"""Pods that depend on one another, and groups across controllers, on the virtual clock."""

import pytest

from fogmarket.api.names import DEPENDED_ON_ANNOTATION, GROUP_ANNOTATION, MIN_PODS_ANNOTATION
from fogmarket.sandbox.builders import fog_market, node
from tests.support.applications import (
    GPU,
    LWS,
    driver,
    executors,
    lws_group,
    part,
    ray,
    revision,
    stateful_set,
)
from tests.support.batch import IGNORING_DISRUPTIONS, asking_for, job
from tests.support.operating import annotated, enrolled, workload
from tests.support.planning import team_plan
from tests.support.simulation import Simulation


def in_turn(hardware, *arrivals):
    cluster = Simulation(*hardware, *enrolled("a", "b"))
    for each in arrivals:
        cluster.apply(*(each if isinstance(each, list) else [each]))
        cluster.run(60)
    return cluster


def nodes(cores, count=1):
    return [node(f"n{index}", cores // count) for index in range(count)]


def gpu_nodes(gpus, count=1):
    return [node(f"n{index}", 32, extra={GPU: gpus // count}) for index in range(count)]


def gpu_rival(pods):
    return asking_for(workload("b/web", pods), **{GPU: 1})


def names(cluster, app):
    return {pod.name for pod in cluster.pods if pod.node and pod.labels["app"] == app}


def spark(key, pods, labelled=True, **spec):
    return [driver(key, labelled), *executors(key, range(pods), labelled, **spec)]


@pytest.mark.parametrize("labelled", [True, False])
@pytest.mark.parametrize("count", [1, 3, 6])
def test_executors_go_first_and_then_the_newest_applications(labelled, count):
    scratch = {"volumes": [{"name": "scratch", "emptyDir": {}}]}
    apps = [spark(f"a/{name}", 3, labelled, **scratch) for name in "yzx"]
    cluster = in_turn(nodes(12, count), *apps, workload("b/web", 12))
    assert cluster.evicted() == {"executor": 6}
    cluster.apply(fog_market(namespaceBudgets={"b": 5}))
    cluster.run(60)
    assert cluster.running() == {"driver": 2, "web": 10}
    assert names(cluster, "driver") == {"y", "z"}


@pytest.mark.parametrize("labelled", [True, False])
def test_later_executors_come_before_newer_drivers(labelled):
    queued = [driver(f"a/next{index}", labelled) for index in range(6)]
    later = executors("a/z", range(5, 7), labelled)
    cluster = in_turn(nodes(6), spark("a/z", 5, labelled), queued, later, node("more", 3))
    assert (cluster.running(), cluster.evictions) == ({"driver": 2, "executor": 7}, [])


@pytest.mark.parametrize("head_cpu", [1, 2])
@pytest.mark.parametrize("count", [1, 2, 4])
def test_a_ray_cluster_loses_workers_even_if_its_head_is_not_ready(head_cpu, count):
    cluster = in_turn(nodes(8, count), ray("a/rc", 8 - head_cpu, head_cpu))
    cluster.edit_pods("head", ready=False, started=cluster.now)
    cluster.apply(workload("b/web", 8))
    cluster.run(60)
    assert cluster.evicted() == {"worker": 4}


@pytest.mark.parametrize(("rival", "workers"), [(0, 6), (8, 2)])
def test_a_head_is_the_first_to_start(rival, workers):
    cluster = in_turn(nodes(8), workload("b/web", rival), ray("a/rc", 12, 2))
    running = cluster.running()
    assert (running["head"], running["worker"], cluster.evicted()["worker"]) == (1, workers, 0)


def test_workers_take_nobodys_room_while_their_head_cannot_start():
    cluster = in_turn(nodes(8), workload("b/web", 8), ray("a/rc", 4, head_cpu=6))
    assert (cluster.running(), cluster.evictions) == ({"web": 8}, [])


def test_a_head_that_has_lost_its_node_takes_the_room_of_its_own_worker():
    *workers, head = ray("a/rc", 4)
    cluster = in_turn(nodes(4), workers, head)
    assert (cluster.running(), cluster.evicted()) == ({"head": 1, "worker": 3}, {"worker": 1})


def test_a_driver_outlasts_executors_of_a_higher_priority():
    app = spark("a/x", 6, priority=100)
    cluster = in_turn(nodes(4), app[0], app[1:], workload("b/web", 4))
    assert cluster.running() == {"driver": 1, "executor": 1, "web": 2}


@pytest.mark.parametrize(
    "marks",
    [
        {"annotations": {DEPENDED_ON_ANNOTATION: "true"}},
        {"labels": {"training.kubeflow.org/job-role": "master"}},
    ],
)
def test_any_operators_pod_can_be_one_that_others_depend_on(marks):
    workers = [part(f"a/w{index}", "worker", ("Trainer", "t")) for index in range(4)]
    head = part("a/z", "head", ("Trainer", "t"), **marks)
    cluster = in_turn(nodes(4), [*workers, head], workload("b/web", 4))
    assert cluster.running() == {"head": 1, "worker": 1, "web": 2}
    assert not cluster.evicted()["head"]


def test_a_chain_of_owners_may_pass_through_a_controller():
    workers = stateful_set("a/workers", 3, "worker", {}, {})
    workers["metadata"] = part("a/workers", "", ("Pod", "z"))["metadata"]
    head = part("a/z", "head", ("Trainer", "t"))
    plan = team_plan(*nodes(2), workers, head, workload("b/web", 4))
    assert {w.name: w.granted for w in plan.services[0].workloads} == {"t": 1, "workers": 0}


def groups(numbers, size=2, **spec):
    return [pod for each in numbers for pod in lws_group("a/llm", each, size, **spec)]


@pytest.mark.parametrize("more", [None, {MIN_PODS_ANNOTATION: "2"}])
@pytest.mark.parametrize(("gpus", "count"), [(4, 1), (4, 4), (5, 1)])
def test_groups_start_whole_and_a_scale_up_evicts_none(gpus, count, more):
    cluster = in_turn(gpu_nodes(gpus, count), groups([2, 3], more=more), groups([0, 1], more=more))
    assert (cluster.running(), cluster.evictions) == ({"g2": 2, "g3": 2}, [])
    cluster = in_turn(gpu_nodes(gpus, count), groups(range(4), more=more))
    assert (sorted(cluster.running().values()), cluster.evictions) == ([2, 2], [])


@pytest.mark.parametrize(("gpus", "size", "count"), [(4, 2, 1), (8, 2, 2), (12, 3, 6), (32, 2, 4)])
def test_groups_are_reclaimed_whole_the_newest_first(gpus, size, count):
    arrivals = [groups([each], size) for each in range(gpus // size)]
    cluster = in_turn(gpu_nodes(gpus, count), *arrivals, gpu_rival(gpus))
    kept = {f"g{each}": size for each in range(gpus // size // 2)}
    assert (cluster.running(), len(cluster.evictions)) == (kept | {"web": gpus // 2}, gpus // 2)


def with_workers_once_placed(cluster, wanted, seconds):
    """Plays an operator that makes a group's workers while its leader runs."""
    for _ in range(seconds // 2):
        for leader, *workers in wanted:
            keys = [f"a/{each['metadata']['name']}" for each in (leader, *workers)]
            pods = cluster.records["Pod"]
            if not pods[keys[0]].node:
                for key in keys[1:]:
                    pods.pop(key, None)
            elif keys[1] not in pods:
                cluster.apply(*workers)
        cluster.run(2)


@pytest.mark.parametrize(("gpus", "rival", "whole"), [(4, 0, 2), (5, 0, 2), (8, 8, 2), (6, 6, 1)])
def test_a_leader_does_not_wait_for_workers_that_wait_for_it(gpus, rival, whole):
    wanted = [lws_group("a/llm", each) for each in range(4)]
    cluster = in_turn(gpu_nodes(gpus), gpu_rival(rival))
    cluster.apply(*(each[0] for each in wanted))
    with_workers_once_placed(cluster, wanted, 300)
    running = cluster.running()
    assert [running[f"g{each}"] for each in range(4)].count(2) == whole
    assert cluster.evicted() == ({"web": 2 * whole} if rival else {})


def test_a_small_leader_of_a_group_that_cannot_run_does_not_evict_again_and_again():
    leader, *_ = lws_group("a/llm", 0, 4, gpus=0)
    _, *workers = lws_group("a/llm", 0, 4, gpus=0, cpu=2)
    cluster = in_turn(nodes(8), workload("b/web", 8), leader)
    with_workers_once_placed(cluster, [[leader, *workers]], 400)
    assert cluster.running() == {"web": 8}
    assert cluster.evicted()["web"] <= 1


def in_a_group(name, marks):
    """Two Jobs, of one pod and of three."""
    jobs = [job(f"a/{name}{n}", n, job_spec=IGNORING_DISRUPTIONS) for n in (1, 3)]
    for each in jobs:
        annotated(each, marks)["spec"]["template"]["metadata"]["labels"]["app"] = name
    return jobs


@pytest.mark.parametrize(
    ("key", "size"),
    [
        ("jobset.sigs.k8s.io/jobset-name", {}),
        ("kueue.x-k8s.io/pod-group-name", {"kueue.x-k8s.io/pod-group-total-count": "4"}),
        ("scheduling.x-k8s.io/pod-group", {MIN_PODS_ANNOTATION: "4"}),
        (GROUP_ANNOTATION, {MIN_PODS_ANNOTATION: "4"}),
    ],
)
def test_a_group_of_several_jobs_runs_whole(key, size):
    arrivals = [in_a_group(name, {key: name, **size}) for name in "zyx"]
    cluster = in_turn(nodes(10), *arrivals)
    assert (cluster.running(), cluster.evictions) == ({"z": 4, "y": 4}, [])
    cluster.apply(workload("b/web", 10))
    cluster.run(60)
    assert cluster.running() == {"z": 4, "web": 6}


@pytest.mark.parametrize("kind", ["Rollout", "KnativeService"])
def test_revisions_are_one_workload_and_a_broken_one_costs_one_place(kind):
    cluster = in_turn(nodes(4), revision("a/api", 1, 6, kind))
    cluster.apply(revision("a/api", 2, 4, kind), revision("a/api", 1, 6, kind))
    cluster.run(300)
    assert cluster.running() == {"r1": 3, "r2": 1}
    assert [(w.kind, w.name) for w in cluster.status("a/default").workloads] == [(kind, "api")]


@pytest.mark.parametrize(
    ("marks", "field"),
    [
        ({f"{LWS}/size": "1000000"}, f"annotations[{LWS}/size]"),
        ({f"{LWS}/size": "two"}, f"annotations[{LWS}/size]"),
        ({f"{LWS}/size": "x", MIN_PODS_ANNOTATION: "-1"}, f"annotations[{MIN_PODS_ANNOTATION}]"),
        ({DEPENDED_ON_ANNOTATION: "yes"}, f"annotations[{DEPENDED_ON_ANNOTATION}]"),
    ],
)
def test_a_signal_that_cannot_be_read_is_named_and_stops_nobody(marks, field):
    cluster = in_turn(gpu_nodes(4), [*groups([0], more=marks), gpu_rival(4)])
    assert cluster.running() == {"g0": 2, "web": 2}
    assert field in cluster.plan.warnings[0]


def test_a_cycle_of_owners_is_named_and_stops_nobody():
    cycle = [part(f"a/{one}", "loop", ("Pod", other)) for one, other in ("xy", "yx", "zz")]
    cluster = in_turn(nodes(4), cycle, workload("b/web", 4))
    assert cluster.running() == {"loop": 2, "web": 2}
    assert "ownerReferences must not form a cycle" in cluster.plan.warnings[0]


@pytest.mark.parametrize(
    "marks",
    [
        {DEPENDED_ON_ANNOTATION: "true"},
        {DEPENDED_ON_ANNOTATION: "true", GROUP_ANNOTATION: "all", MIN_PODS_ANNOTATION: "8"},
        {"jobset.sigs.k8s.io/jobset-name": "all"},
    ],
)
def test_no_signal_costs_a_neighbour_its_share(marks):
    cluster = in_turn(nodes(8, 2), annotated(workload("a/app", 8), marks), workload("b/web", 8))
    assert cluster.running()["web"] >= 4
