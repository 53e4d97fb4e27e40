"""Who starts and who goes inside a team, on the virtual clock."""

import pytest

from fogmarket.sandbox.builders import fog_market, node, pod, service_of_pods
from tests.support.batch import IGNORING_DISRUPTIONS, asking_for, job
from tests.support.operating import annotated, enrolled, workload
from tests.support.simulation import Simulation

GPU = {"nvidia.com/gpu": 1}
SAFE_TO_EVICT = "cluster-autoscaler.kubernetes.io/safe-to-evict"
MARKS = [{"karpenter.sh/do-not-disrupt": "true"}, {SAFE_TO_EVICT: "false"}]


def batch(key, pods, *size, **spec):
    return job(key, pods, *size, job_spec=IGNORING_DISRUPTIONS, **spec)


def in_turn(hardware, *arrivals):
    """Each arrival is an object or a list of them, and has half a minute to settle."""
    cluster = Simulation(*hardware, *enrolled("a", "b"))
    for each in arrivals:
        cluster.apply(*(each if isinstance(each, list) else [each]))
        cluster.run(30)
    return cluster


def told(cluster, name):
    return next(each for each in cluster.status("a/default").workloads if each.name == name)


@pytest.mark.parametrize("first", [batch("a/first", 8), workload("a/first", 8)])
@pytest.mark.parametrize("nodes", [1, 4])
def test_a_lone_teams_job_queues_behind_what_runs(first, nodes):
    hardware = [node(f"n{index}", 8 // nodes) for index in range(nodes)]
    cluster = in_turn(hardware, first, batch("a/second", 8))
    assert (cluster.running(), cluster.evictions) == ({"first": 8}, [])
    cluster.end("first", 3)
    cluster.run(5)
    assert cluster.running() == {"first": 5, "second": 3}


def test_the_queue_starts_its_oldest_job_first():
    cluster = in_turn([node("n", 2)], *(batch(f"a/{name}", 2) for name in "xzy"))
    cluster.end("x")
    cluster.run(5)
    assert cluster.running() == {"z": 2}


def test_ten_jobs_weigh_no_more_than_one_beside_a_deployment():
    jobs = [batch(f"a/j{index}", 1) for index in range(10)]
    cluster = in_turn([node("n", 9)], [*jobs, workload("a/web", 10)])
    assert cluster.running()["web"] == 5


def test_freed_room_goes_to_the_workload_that_runs_least():
    cluster = in_turn([node("n", 8)], workload("a/web", 12), batch("a/job", 8), node("more", 4))
    assert (cluster.running(), cluster.evictions) == ({"web": 8, "job": 4}, [])


def test_gpu_jobs_that_cannot_start_cost_their_teams_api_nothing():
    def trainer(number):
        return asking_for(batch(f"a/train{number}", 1), **GPU)

    running = [workload("a/api", 6), trainer(0), trainer(1)]
    hardware = [node("n", 16, extra={"nvidia.com/gpu": 2})]
    cluster = in_turn(hardware, running, workload("b/rival", 16), [*map(trainer, range(2, 10))])
    assert (cluster.running()["api"], cluster.evictions) == (6, [])


@pytest.mark.parametrize("holder", ["a", "b"])
def test_a_pod_that_never_preempts_waits(holder):
    polite = workload("a/polite", 1, priority=1000, preemptionPolicy="Never")
    cluster = in_turn([node("n", 4)], workload(f"{holder}/web", 6), polite)
    assert (cluster.running(), cluster.evictions) == ({"web": 4}, [])
    assert "preemptionPolicy: Never" in told(cluster, "polite").message
    cluster.end("web", 1, replaced=True)
    cluster.apply(node("more", 1))
    cluster.run(5)
    assert (cluster.running()["polite"], cluster.evictions) == (1, [])


def test_a_higher_priority_or_a_service_of_its_own_pushes_a_job_back():
    urgent = in_turn([node("n", 8)], batch("a/job", 8), workload("a/web", 3, priority=10))
    assert urgent.running() == {"job": 5, "web": 3}
    own = [service_of_pods("a/web"), workload("a/web", 8)]
    assert in_turn([node("n", 8)], batch("a/job", 8), own).running() == {"job": 4, "web": 4}


def test_a_new_workloads_first_pod_displaces_one_replica_and_no_job():
    cluster = in_turn([node("n", 4)], workload("a/stable", 4), workload("a/new", 4))
    assert (cluster.running(), cluster.evicted()) == ({"stable": 3, "new": 1}, {"stable": 1})
    cluster = in_turn([node("n", 4)], batch("a/job", 4), workload("a/new", 4))
    assert (cluster.evictions, told(cluster, "new").reason) == ([], "Queued")


@pytest.mark.parametrize("nodes", [1, 2, 5])
def test_replicas_go_before_notebooks(nodes):
    notebooks = [pod(f"a/book-{index}", labels={"app": "book"}) for index in range(4)]
    hardware = [node(f"n{index}", 10 // nodes) for index in range(nodes)]
    cluster = in_turn(hardware, [*notebooks, workload("a/api", 6)], workload("b/web", 5))
    assert cluster.evicted() == {"api": 5}


@pytest.mark.parametrize("mark", MARKS)
@pytest.mark.parametrize("marked_first", [True, False])
def test_the_job_that_is_not_marked_goes(mark, marked_first):
    jobs = [annotated(batch("a/marked", 4), mark), batch("a/other", 4)]
    nodes = [node("n1", 4), node("n2", 4)]
    cluster = in_turn(nodes, *jobs[:: 1 if marked_first else -1], workload("b/web", 4))
    assert cluster.evicted() == {"other": 4}


@pytest.mark.parametrize("mark", MARKS)
def test_a_mark_keeps_nothing_from_another_team(mark):
    cluster = in_turn([node("n", 8)], annotated(batch("a/job", 8), mark), workload("b/web", 8))
    assert cluster.running() == {"job": 4, "web": 4}


def test_a_pod_that_is_safe_to_evict_goes_first_even_with_local_data():
    scratch = [{"name": "scratch", "emptyDir": {}}]
    cache = annotated(workload("a/cache", 2, volumes=scratch), {SAFE_TO_EVICT: "true"})
    cluster = in_turn([node("n", 8)], cache, workload("a/web", 6), workload("b/rival", 2))
    assert cluster.evicted() == {"cache": 2}


def test_a_workload_loses_its_cheapest_pod_by_deletion_cost():
    cluster = in_turn([node(f"n{index}", 1) for index in range(4)], workload("a/web", 4))
    cheap = next(each for each in cluster.pods if each.node == "n2")
    cluster.edit_pods("web", deletion_cost=5)
    cluster.records["Pod"][cheap.key] = cheap
    cluster.apply(workload("b/rival", 1))
    cluster.run(10)
    assert [pod.node for _, pod in cluster.evictions] == ["n2"]


def test_workloads_and_the_queue_give_way_equally():
    running = [workload("a/web", 6), batch("a/x", 3), batch("a/y", 3)]
    cluster = in_turn([node("n", 12)], running, workload("b/rival", 6))
    assert cluster.running()["web"] == 3


def test_a_waiting_gang_displaces_only_the_jobs_that_came_after_it():
    arrivals = batch("a/older", 3), batch("a/gang", 4, gang=4), batch("a/newer", 2)
    cluster = in_turn([node("n", 5)], *arrivals)
    assert (cluster.running(), cluster.evictions) == ({"older": 3, "newer": 2}, [])
    cluster.end("older")
    cluster.run(30)
    assert cluster.running() == {"gang": 4, "newer": 1}


@pytest.mark.parametrize("name", ["system-cluster-critical", "system-node-critical"])
def test_critical_pods_are_never_evicted_and_their_team_is_named(name):
    critical = workload("a/dns", 6, priorityClassName=name)
    cluster = in_turn([node("n", 8)], critical, workload("b/intern", 8))
    assert (cluster.running(), cluster.evictions) == ({"dns": 6, "intern": 2}, [])
    (warning,) = cluster.plan.warnings
    assert "take team a over its share" in warning
    cluster.apply(fog_market(namespaceBudgets={"a": 3}))
    cluster.run(5)
    assert cluster.plan.warnings == []


def test_a_gang_counts_as_one_pod_and_goes_after_the_replicas_beside_it():
    running = [batch("a/gang", 4, gang=4), workload("a/web", 4)]
    assert in_turn([node("n", 8)], running, workload("b/rival", 2)).evicted() == {"web": 2}


def test_the_example_in_the_docs():
    notebooks = [pod(f"a/book-{index}", labels={"app": "book"}) for index in range(2)]
    shop = workload("a/web", 6), batch("a/report", 2), batch("a/export", 2), notebooks
    cluster = in_turn([node("n", 12)], *shop, batch("a/third", 2), workload("b/lab", 6))
    assert cluster.evicted() == {"web": 3, "export": 2, "report": 1}
