"""Beside pods that the market does not place, on the real schedulers."""

import psutil

from fogmarket.api.names import PREEMPTION_TAINT
from fogmarket.sandbox.builders import node
from fogmarket.sandbox.scheduling import start_kube_scheduler
from tests.support.cluster import consistently, eventually
from tests.support.objects import priority_class
from tests.support.operating import (
    apply,
    enforced,
    enrolled,
    evictions,
    holds_still,
    is_ready,
    pods,
    running,
    runs,
    sized,
    taints,
    workload,
)
from tests.support.stopping import let_go, slow_to_stop, stopping
from tests.support.webhook import intercepting

DEDICATED = {"key": "dedicated", "value": "edge", "effect": "PreferNoSchedule"}


def fill(cluster, cores, lab=None):
    apply(cluster, node("a", cores // 2, taints=[DEDICATED]), node("b", cores // 2))
    apply(cluster, *enrolled("lab", "shop"), lab or workload("lab/lab", cores))
    runs(cluster, lab=cores)


def add_backlog(cluster, replicas, **spec):
    apply(cluster, workload("outside/backlog", replicas, **spec))
    eventually(
        lambda: sum("conditions" in p["status"] for p in pods(cluster, "backlog")) == replicas
    )


def tolerated(pod):
    return [each["value"] for each in pod["spec"]["tolerations"] if each["key"] == PREEMPTION_TAINT]


def test_a_backlog_outside_the_market_takes_none_of_the_room_that_is_made(teams, market):
    fill(teams, 16)
    add_backlog(teams, 20)
    apply(teams, workload("shop/web", 4))
    runs(teams, lab=12, web=4, backlog=0)
    eventually(lambda: not taints(teams))
    holds_still(teams)
    assert evictions(market) == 4
    assert all(map(tolerated, pods(teams, "web")))
    assert teams.get("Node", "a")["spec"]["taints"] == [DEDICATED]


def test_a_third_schedulers_placeholders_take_none_of_it(teams, market):
    configuration = {
        "apiVersion": "kubescheduler.config.k8s.io/v1",
        "kind": "KubeSchedulerConfiguration",
        "leaderElection": {"leaderElect": False},
        "clientConnection": {},
        "profiles": [{"schedulerName": "user-scheduler"}],
    }
    start_kube_scheduler(teams, configuration)
    fill(teams, 8)
    apply(teams, *enrolled("hub"), priority_class("placeholder", -10))
    own = {"schedulerName": "user-scheduler", "priorityClassName": "placeholder"}
    apply(teams, workload("hub/placeholder", 8, **own), workload("shop/web", 4))
    runs(teams, lab=4, web=4, placeholder=0)
    assert evictions(market) == 4

    # Once they run, their team pays for them, and gives them up like any other pods.
    teams.delete("Deployment", "lab", "lab")
    teams.delete("Deployment", "web", "shop")
    runs(teams, placeholder=8)
    apply(teams, workload("shop/web", 8))
    runs(teams, web=4, placeholder=4)
    holds_still(teams)
    assert evictions(market, namespace="hub") == 4


def test_placeholders_outside_the_market_yield_and_their_equals_do_not(teams, market):
    apply(teams, node("a", 4), priority_class("placeholder", -10), *enrolled("shop"))
    apply(teams, workload("hub/placeholder", 3, priorityClassName="placeholder"))
    apply(teams, workload("hub/user", 1))
    runs(teams, placeholder=3, user=1)
    apply(teams, workload("shop/web", 1, 2))
    runs(teams, web=1, placeholder=1)
    apply(teams, workload("shop/more", 3))
    runs(teams, web=1, more=1, placeholder=0, user=1)
    holds_still(teams)
    assert evictions(market, namespace="hub", reason="Priority") == evictions(market) == 3


def test_room_for_a_sized_pod_holds_too(teams):
    fill(teams, 4)
    add_backlog(teams, 4)
    apply(teams, sized("shop/video", maxUnits=1))
    runs(teams, lab=3, video=1, backlog=0)
    assert tolerated(pods(teams, "video")[0])
    eventually(lambda: not taints(teams))


def test_pods_that_tolerate_every_taint_cost_one_pod_at_most_and_are_named(teams, market):
    fill(teams, 8)
    add_backlog(teams, 8, tolerations=[{"operator": "Exists"}])
    (ours,) = (each for each in market.processes if each.name == "fogmarket-scheduler")
    process = psutil.Process(ours.pid)
    # The two schedulers race for the room, and this lets the other one win.
    try:
        with intercepting(teams, ["pods/eviction"], lambda _: process.suspend()):
            apply(teams, workload("shop/web", 4))
            runs(teams, backlog=1)
    finally:
        process.resume()
    eventually(lambda: enforced(teams, "shop/default")["reason"] == "OtherScheduler")
    assert "outside/backlog-" in enforced(teams, "shop/default")["message"]
    consistently(lambda: evictions(market) == 1, 4)
    teams.delete("Deployment", "backlog", "outside")
    runs(teams, lab=4, web=4)


def test_a_taint_stays_through_a_restart_and_goes_when_the_operator_stays_down(teams, market):
    fill(teams, 2, slow_to_stop(workload("lab/lab", 2)))
    add_backlog(teams, 2)
    apply(teams, workload("shop/web", 1))
    (victim,) = eventually(lambda: stopping(teams))
    (value,) = taints(teams).values()
    assert tolerated(pods(teams, "web")[0]) == [value]
    market.restart_operator()
    assert list(taints(teams).values()) == [value]

    market.operator.process.kill()
    let_go(teams, victim)
    eventually(lambda: is_ready(pods(teams, "web")[0]))
    eventually(lambda: not taints(teams), 45)
    assert not running(teams, "backlog")


def test_nobody_is_evicted_where_the_taint_is_refused(teams, market):
    def refuse(request):
        if PREEMPTION_TAINT in str(request["object"]["spec"]):
            return {"code": 403, "message": "No taints here."}

    fill(teams, 2)
    add_backlog(teams, 2)
    with intercepting(teams, ["nodes"], refuse):
        apply(teams, workload("shop/web", 1))
        eventually(lambda: "No taints here" in str(teams.get("FogMarket", "default")["status"]))
        consistently(lambda: evictions(market) == 0, 2)
    runs(teams, lab=1, web=1)
