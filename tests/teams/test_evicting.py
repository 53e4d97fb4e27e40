"""A pod goes only for another that then runs, and the ones that matter least go first."""

import time

import pytest
import yaml

from fogmarket.api.names import PLACEABLE_CONDITION, WAKE_ANNOTATION
from fogmarket.sandbox.builders import node, pod
from fogmarket.sandbox.programs import launch
from fogmarket.sandbox.scheduling import start_kube_scheduler
from tests.support.cluster import eventually
from tests.support.objects import HOSTNAME, apart_from, beside, hard_spread, prefers
from tests.support.operating import (
    apply,
    condition,
    enrolled,
    evictions,
    holds_still,
    pods,
    running,
    runs,
    samples,
    scale,
    team,
    workload,
    workload_status,
)
from tests.support.planning import ROOT

HOLD = {"sandbox.fogmarket.io/hold": "start"}


def fill(cluster, *sizes, more=()):
    nodes = [node(f"n{index}", cpu) for index, cpu in enumerate(sizes, start=1)]
    apply(cluster, *nodes, *more, *enrolled("lab", "shop"), workload("lab/lab", sum(sizes) + 4))
    runs(cluster, lab=sum(sizes))


def start(cluster, held):
    metadata, released = held["metadata"], {"metadata": {"labels": dict.fromkeys(HOLD)}}
    cluster.patch("Pod", metadata["name"], released, metadata["namespace"])


def test_replicas_that_join_a_full_cluster_spread_and_follow_their_preferences(teams, market):
    fill(teams, 4, 4, 4, 4)
    apply(teams, workload("shop/web", 4))
    runs(teams, web=4, lab=12)
    assert len(running(teams, "web")) >= 3
    assert evictions(market) == 4
    apply(teams, workload("shop/picky", 1, affinity=prefers(HOSTNAME, "n3")))
    eventually(lambda: running(teams, "picky") == {"n3": 1})
    assert evictions(market) == 5


def test_nobody_is_evicted_for_a_pod_that_the_scheduler_rules_out(teams, market):
    guard = pod("default/guard", 0, 0, labels={"app": "guard"}, nodeName="n1")
    fill(teams, 8, more=[guard])
    apply(teams, workload("shop/web", 4, affinity=apart_from("guard", namespaces=["default"])))
    eventually(lambda: workload_status(teams, "shop/default", "web").get("reason") == "Unbindable")
    assert "anti-affinity" in workload_status(teams, "shop/default", "web")["message"]
    holds_still(teams, 2)
    assert evictions(market) == 0

    teams.delete("Pod", "guard", grace=0)
    runs(teams, web=4, lab=4)


def test_room_is_made_only_where_the_scheduler_would_use_it(teams, market):
    fill(teams, 4, 4, 4, 4)
    apply(teams, workload("shop/db", 1, nodeSelector={HOSTNAME: "n3"}))
    apply(teams, workload("shop/web", 2, affinity=beside("db")))
    eventually(lambda: running(teams, "web") == {"n3": 2})
    assert evictions(market) == 3


def test_a_hard_spread_evicts_only_for_the_replicas_that_it_allows(teams, market):
    taint = {"key": "node-role.kubernetes.io/control-plane", "effect": "NoSchedule"}
    fill(teams, 8, 8, more=[node("control-plane", taints=[taint])])
    apply(teams, workload("shop/web", 8, topologySpreadConstraints=hard_spread("web")))
    eventually(lambda: running(teams, "web") == {"n1": 1, "n2": 1})
    holds_still(teams)
    assert evictions(market) == 2
    runs(teams, lab=14)


@pytest.mark.parametrize("stuck_on", ["n1", "n2"])
def test_pods_that_never_started_go_before_those_that_serve(teams, market, stuck_on):
    lab = workload("lab/lab", 4)
    lab["spec"]["template"]["metadata"]["labels"] = {"app": "lab", **HOLD}
    apply(teams, node("n1", 2), node("n2", 2), *enrolled("lab", "shop"), lab)
    eventually(lambda: sum("nodeName" in each["spec"] for each in pods(teams, "lab")) == 4)
    for each in (p for p in pods(teams, "lab") if p["spec"]["nodeName"] != stuck_on):
        start(teams, each)
    runs(teams, lab=2)
    apply(teams, workload("shop/web", 2))
    eventually(lambda: running(teams, "web") == {stuck_on: 2})
    assert (running(teams, "lab").total(), evictions(market)) == (2, 2)


def test_a_team_that_swings_takes_its_room_twice_and_then_keeps_it(teams, market):
    fill(teams, 8, 8)
    apply(teams, workload("shop/web", 1))
    runs(teams, web=1, lab=15)
    for lab_runs in (15, 8, 8):
        scale(teams, "shop/web", 8)
        runs(teams, web=8, lab=8)
        scale(teams, "shop/web", 1)
        runs(teams, web=1)
        time.sleep(1)
        runs(teams, lab=lab_runs)
    assert evictions(market) == 1 + 14
    eventually(lambda: workload_status(teams, "lab/default", "lab")["reason"] == "RoomKept")
    assert "kept empty for shop" in workload_status(teams, "lab/default", "lab")["message"]


def test_short_jobs_one_after_another_cost_two_evictions_in_all(teams, market):
    fill(teams, 8)
    for number in range(4):
        name = f"run{number}"
        template = workload(f"shop/{name}", 1, restartPolicy="Never")["spec"]["template"]
        template["metadata"]["labels"] |= HOLD
        metadata = {"namespace": "shop", "name": name}
        apply(
            teams,
            {
                "apiVersion": "batch/v1",
                "kind": "Job",
                "metadata": metadata,
                "spec": {"template": template},
            },
        )
        eventually(lambda name=name: workload_status(teams, "shop/default", name).get("running"))
        start(teams, *pods(teams, name))
        eventually(lambda name=name: not workload_status(teams, "shop/default", name))
        runs(teams, lab=7 if number else 8)
    assert evictions(market) == 2


def test_a_scheduler_configured_as_in_the_released_chart_still_binds_and_evicts(cluster):
    operator, extender = launch(cluster, "run"), launch(cluster, "extender")
    released = (ROOT / "tests/upgrade/cd7e685-scheduler.yaml").read_text()
    start_kube_scheduler(
        cluster, yaml.safe_load(released.replace("http://127.0.0.1:8888", extender.url))
    )
    apply(cluster, node("n1", 4), node("n2", 4), *team("default/a", 8))
    runs(cluster, a=8)
    apply(cluster, *team("default/b", 2), *team("default/c", 3, affinity=apart_from("c")))
    runs(cluster, a=4, b=2, c=2)
    eventually(lambda: sum(samples(operator, "fogmarket_evictions_total")) == 4)


def test_a_long_queue_costs_few_writes_and_does_not_hold_up_another_team(teams, market):
    """`benchmarks/scheduling.py` times this with 2,000 pods."""
    apply(teams, node("n1", 8), *enrolled("lab", "shop"), workload("lab/lab", 208))
    runs(teams, lab=8)

    def all_were_tried():
        return all(condition(each["status"], "PodScheduled") for each in pods(teams, "lab"))

    eventually(all_were_tried)
    assert sum(bool(condition(p["status"], PLACEABLE_CONDITION)) for p in pods(teams, "lab")) < 5
    apply(teams, workload("shop/web", 1))
    runs(teams, web=1, lab=7)
    assert evictions(market) == 1
    # Only the pod that speaks for the queue is written to, and nobody is woken by an annotation.
    assert not any(
        WAKE_ANNOTATION in p["metadata"].get("annotations", {}) for p in pods(teams, "lab")
    )
