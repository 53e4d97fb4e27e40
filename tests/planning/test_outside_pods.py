"""Pods that the market does not place, played on the virtual clock."""

import random

import pytest

from fogmarket.preemption.tainting import taints_of
from fogmarket.records.enrolment import WebhookAnswer
from fogmarket.records.jobs import read_job
from fogmarket.sandbox.builders import fog_market, node, service, service_of_pods
from tests.support.batch import IGNORING_DISRUPTIONS, job
from tests.support.objects import unavailable_at_most
from tests.support.operating import enrolled, workload
from tests.support.planning import team_plan
from tests.support.simulation import Simulation, full_cluster

EVERY_TAINT = {"tolerations": [{"operator": "Exists"}]}


def with_placeholders(pods, *objects, cores=8, priority=-10):
    placeholders = workload("hub/placeholder", pods, priority=priority)
    cluster = Simulation(node("n", cores), *enrolled("lab", "shop"), placeholders, *objects)
    cluster.run(5)
    return cluster


@pytest.mark.parametrize("grace", [0, 30])
@pytest.mark.parametrize("scheduler", [None, "third"])
@pytest.mark.parametrize("seed", range(4))
def test_room_holds_against_a_backlog_through_crashes(seed, scheduler, grace):
    cluster, dice = full_cluster("late"), random.Random(seed)
    cluster.grace, cluster.crashes = {"lab": grace}, lambda: dice.random() < 0.03 * seed
    cluster.apply(workload("outside/backlog", 20, schedulerName=scheduler))
    cluster.run(5)
    cluster.apply(workload("shop/web", 4))
    cluster.run(dice.uniform(0, 3))
    cluster.apply(workload("late/late", 1, 2))
    cluster.run(90)
    assert (cluster.running(), cluster.evicted()) == ({"lab": 10, "web": 4, "late": 1}, {"lab": 6})
    assert not taints_of(cluster.preemptions)


def test_a_node_is_tainted_against_the_successor_of_a_victim_on_another_node():
    on_n1 = {"nodeSelector": {"kubernetes.io/hostname": "n1"}}
    nodes, lab = (node("n1", 4), node("n2", 1)), workload("lab/lab", 4, **on_n1)
    cluster = Simulation(*nodes, *enrolled("lab", "shop"), lab)
    cluster.run(5)
    cluster.apply(workload("hub/placeholder", 1, priority=-10))
    cluster.run(5)
    cluster.apply(workload("shop/web", 1, **on_n1), workload("shop/cart", 1))
    cluster.run(30)
    assert cluster.running() == {"lab": 3, "web": 1, "cart": 1}
    assert cluster.evicted() == {"lab": 1, "placeholder": 1}
    assert [bool(each.places[0].taint) for each in cluster.preemptions] == [True, True]


def test_no_node_is_tainted_for_a_pod_that_could_not_run_there():
    cluster = full_cluster()
    cluster.apply(
        workload("outside/giant", 1, 9), workload("outside/far", 1, nodeSelector={"a": "b"})
    )
    cluster.apply(workload("shop/web", 4))
    cluster.run(10)
    assert cluster.running()["web"] == 4
    assert not any(place.taint for each in cluster.preemptions for place in each.places)


@pytest.mark.parametrize(("cores", "lost"), [(1, 1), (2, 0)])
def test_pods_that_tolerate_every_taint_cost_one_pod_at_most_for_good(cores, lost):
    cluster = full_cluster()
    cluster.apply(workload("outside/backlog", 20, **EVERY_TAINT))
    cluster.run(5)
    cluster.apply(workload("shop/web", 4, cores))
    for _ in range(3):
        cluster.run(700)
        cluster.restart()
    assert len(cluster.evictions) == lost
    assert "outside/backlog" in cluster.status("shop/default").conditions[1].message


def test_a_pod_that_tolerates_every_taint_and_never_starts_shields_nobody():
    cluster = full_cluster()
    cluster.never_start = {"decoy"}
    cluster.apply(workload("lab/decoy", 1, schedulerName="third", **EVERY_TAINT))
    cluster.apply(workload("shop/web", 8))
    cluster.run(30)
    assert cluster.running() == {"lab": 8, "web": 8}


@pytest.mark.parametrize("grace", [0, 30])
def test_placeholders_go_before_any_teams_pods_and_their_room_is_shared(grace):
    cluster = with_placeholders(8, cores=16)
    cluster.grace = {"placeholder": grace}
    cluster.apply(workload("lab/lab", 8))
    cluster.run(5)
    cluster.apply(workload("shop/web", 4))
    cluster.run(60)
    assert cluster.evicted() == {"placeholder": 4}
    cluster.apply(workload("shop/web", 20), workload("lab/lab", 20))
    cluster.run(60)
    assert (cluster.running(), cluster.evicted()) == ({"lab": 8, "web": 8}, {"placeholder": 8})
    assert cluster.outcomes().keys() == {"Started"}


@pytest.mark.parametrize(
    ("objects", "started"),
    [
        ([workload("shop/web", 3)], 3),
        ([workload("shop/web", 1, 8)], 1),
        ([job("shop/web", 4, gang=4)], 4),
        ([job("shop/web", 9, gang=9)], 0),
        ([workload("shop/web", 3, priority=-10)], 0),
        ([workload("shop/web", 3, preemptionPolicy="Never")], 0),
        ([workload("shop/web", 3), service("shop/all", podSelector={}, maxUnits=2)], 2),
        ([workload("shop/web", 3), fog_market(namespaceBudgets={"shop": 0})], 0),
        ([workload("shop/web", 3), unavailable_at_most("placeholder", 0, "hub")], 0),
    ],
    ids=[
        *("replicas", "a whole node", "a gang", "too large a gang", "no higher"),
        *("never preempts", "a cap", "no budget", "a disruption budget"),
    ],
)
def test_only_as_many_placeholders_go_as_pods_then_start(objects, started):
    cluster = with_placeholders(8)
    cluster.apply(*objects)
    cluster.run(200)
    assert cluster.running()["web"] == started
    assert cluster.evicted()["placeholder"] == cluster.cores()["shop"]


def test_placeholders_in_the_headroom_make_it_up_first():
    cluster = with_placeholders(8, fog_market(headroomPercent=25))
    cluster.apply(workload("shop/web", 1))
    cluster.run(60)
    assert (cluster.running()["web"], cluster.evicted()) == (1, {"placeholder": 3})


def test_an_urgent_pod_that_cannot_start_changes_nobodys_share():
    cluster = with_placeholders(8, cores=16, priority=0)
    capped = service_of_pods("lab/urgent", maxUnits=0.5)
    cluster.apply(workload("lab/lab", 8), capped, workload("lab/urgent", 8, priority=1000))
    cluster.run(5)
    cluster.apply(workload("shop/web", 8))
    cluster.run(30)
    assert cluster.running() == {"placeholder": 8, "lab": 4, "web": 4}


def test_a_failover_recreates_nothing_and_an_outage_evicts_nobody():
    cluster = full_cluster()
    cluster.webhook, cluster.scheduler_is_up = WebhookAnswer.NO_LEADER, False
    before = {pod.uid for pod in cluster.pods}
    cluster.run(8)
    assert {pod.uid for pod in cluster.pods} == before
    cluster.apply(workload("shop/web", 8))
    cluster.run(300)
    assert {pod.uses_our_scheduler for pod in cluster.pods if not pod.node} == {False}
    assert (cluster.evictions, cluster.status("shop/default").state) == ([], "SchedulerDown")
    cluster.webhook, cluster.scheduler_is_up = WebhookAnswer.ADMITTING, True
    cluster.run(20)
    assert cluster.running() == {"lab": 8, "web": 8}


def test_without_the_webhook_untried_pods_show_that_the_scheduler_is_down():
    cluster = Simulation(node("n"), *enrolled("shop"))
    cluster.scheduler_is_up = False
    cluster.apply(workload("shop/web", 2))
    cluster.run(25)
    assert cluster.status("shop/default").state == "Satiated"
    cluster.run(25)
    assert cluster.status("shop/default").state == "SchedulerDown"


@pytest.mark.parametrize(
    ("pods", "cores", "is_told"), [(1, 15, True), (16, 1, True), (1, 17, False), (3, 7, False)]
)
def test_a_pod_is_told_of_the_headroom_only_if_that_keeps_it_out(pods, cores, is_told):
    plan = team_plan(fog_market(headroomPercent=10), node("n", 16), workload("a/web", pods, cores))
    (web,) = plan.services[0].workloads
    assert web.granted < pods
    assert ("headroomPercent" in web.condition.message) == is_told


def rules(*found):
    listed = [
        {"action": action, "onExitCodes": {"operator": operator, "values": values}}
        for action, operator, values in found
    ]
    return {"podFailurePolicy": {"rules": listed}}


@pytest.mark.parametrize(
    ("spec", "fails"),
    [
        ({}, False),
        ({"backoffLimit": 0}, True),
        ({"backoffLimitPerIndex": 0}, True),
        ({"backoffLimit": 0, **IGNORING_DISRUPTIONS}, False),
        (rules(("FailJob", "In", [3])), False),
        (rules(("FailJob", "In", [143])), True),
        (rules(("FailIndex", "NotIn", [0])), True),
        (rules(("Ignore", "In", [137, 143]), ("FailJob", "NotIn", [0])), False),
        (rules(("Ignore", "In", [137]), ("FailJob", "NotIn", [0])), True),
        ({"backoffLimit": 0, **rules(("Ignore", "In", [137, 143]))}, False),
    ],
)
def test_the_first_rule_that_matches_decides_whether_an_eviction_fails_a_job(spec, fails):
    assert read_job(job("a/j", 1, job_spec=spec)).fails_on_eviction == fails
