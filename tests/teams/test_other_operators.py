"""Pods with other operators' owners and labels, on the real scheduler."""

import psutil

from fogmarket.sandbox.builders import fog_market, node
from tests.support.applications import (
    GPU,
    driver,
    executors,
    lws_marks,
    ray,
    revision,
    stateful_set,
)
from tests.support.batch import asking_for
from tests.support.cluster import consistently, eventually
from tests.support.operating import (
    apply,
    enrolled,
    evictions,
    holds_still,
    pods,
    running,
    runs,
    status,
    workload,
    workload_status,
)


def submit(cluster, key, count):
    apply(cluster, driver(key))
    uid = cluster.get("Pod", key.partition("/")[2], "a")["metadata"]["uid"]
    apply(cluster, *executors(key, range(count), uid=uid))
    return uid


def test_spark_loses_executors_and_then_its_newest_application(teams):
    apply(teams, node("n1", 6), node("n2", 6), *enrolled("a", "b"))
    for count, name in enumerate("xyz", start=1):
        submit(teams, f"a/{name}", 3)
        runs(teams, driver=count, executor=3 * count)
    apply(teams, workload("b/web", 12))
    runs(teams, driver=3, executor=3, web=6)
    apply(teams, fog_market(maxDisruptionsPerRound=100, namespaceBudgets={"b": 5}))
    runs(teams, driver=2, executor=0, web=10)
    eventually(lambda: {each["metadata"]["name"] for each in pods(teams, "driver")} == {"x", "y"})


def test_a_lone_teams_application_runs_on_and_grows_before_newer_drivers(teams, market):
    apply(teams, node("n", 6), *enrolled("a"))
    uid = submit(teams, "a/z", 5)
    runs(teams, driver=1, executor=5)
    apply(teams, *(driver(f"a/zz{index}") for index in range(6)))
    apply(teams, *executors("a/z", [5, 6], uid=uid))
    holds_still(teams, 2)
    apply(teams, node("more", 2))
    runs(teams, driver=1, executor=7)
    assert evictions(market) == 0


def test_a_ray_cluster_keeps_its_head(teams):
    apply(teams, node("n", 8), *enrolled("a", "b"), *ray("a/rc", 6, head_cpu=2))
    runs(teams, head=1, worker=6)
    apply(teams, workload("b/web", 8))
    runs(teams, head=1, worker=2, web=4)


def lws(group, worker):
    marks = lws_marks("llm", group, worker, 2)
    return stateful_set(f"a/llm-{group}-{worker}", 1, f"g{group}", *marks, gpus=1)


def test_groups_start_whole_and_go_whole(teams, market):
    apply(teams, node("n", 16, extra={GPU: 4}), *enrolled("a", "b"), lws(0, 0))
    runs(teams, g0=1)
    apply(teams, lws(0, 1), lws(1, 1), lws(1, 0))
    runs(teams, g0=2, g1=2)
    apply(teams, *(lws(group, worker) for group in (2, 3) for worker in (0, 1)))
    eventually(lambda: workload_status(teams, "a/default", "llm-3-1").get("reason") == "GangWaits")
    assert evictions(market) == 0
    apply(teams, asking_for(workload("b/web", 4), **{GPU: 1}))
    runs(teams, g0=2, g1=0, g2=0, g3=0, web=2)


def test_an_untried_revision_of_a_rollout_costs_one_place(teams):
    apply(teams, node("n", 4), *enrolled("a"), revision("a/api", 1, 6, "Rollout"))
    runs(teams, r1=4)
    untried = revision("a/api", 2, 4, "Rollout")
    untried["spec"]["minReadySeconds"] = 600
    apply(teams, untried)
    runs(teams, r1=3, r2=1)
    holds_still(teams, 2.5)


def test_a_group_starts_in_free_room_while_the_operator_is_down(teams, market):
    apply(teams, fog_market(intervalSeconds=1), node("n", extra={GPU: 2}), *enrolled("a"))
    status(teams, "a/default")
    operator = psutil.Process(market.operator.process.pid)
    operator.suspend()
    try:
        apply(teams, lws(0, 0), lws(0, 1))
        consistently(lambda: not running(teams, "g0"), 2)
        runs(teams, 40, g0=2)
    finally:
        operator.resume()
