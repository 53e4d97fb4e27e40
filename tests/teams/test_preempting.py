"""Preemptions on the real control plane. `tests/planning/` has their stories over minutes."""

import signal
import time

import psutil

from fogmarket.api.crds import custom_resource_definitions
from fogmarket.sandbox.builders import fog_market, node, pod
from fogmarket.sandbox.programs import launch, start_operator
from fogmarket.sandbox.scheduling import start_scheduler
from tests.support.batch import job
from tests.support.cluster import consistently, eventually
from tests.support.objects import HOSTNAME
from tests.support.operating import (
    apply,
    disruption_budget,
    enforced,
    enrolled,
    evictions,
    holds_still,
    pods,
    runs,
    samples,
    status,
    team,
    versions,
    workload,
    workload_status,
)
from tests.support.stopping import let_go, slow_to_stop, stopping
from tests.support.webhook import intercepting
from tests.teams.test_rollouts import roll


def preemptions(cluster):
    return (cluster.get("FogMarket", "default") or {}).get("status", {}).get("preemptions", [])


def outcomes(cluster):
    return [each.get("outcome") for each in preemptions(cluster)]


def fill(cluster, cores, lab=None):
    lab = lab or workload("lab/lab", cores)
    apply(cluster, node("n", cores), *enrolled("lab", "shop", "late"), lab)
    runs(cluster, lab=cores)


def test_the_record_is_stored_and_the_place_published_before_the_eviction(market, cluster):
    """There is no FogMarket here, so the operator has to make one."""
    apply(cluster, node("n", 2), *team("lab/lab", 2))
    runs(cluster, lab=2)
    seen = []

    def look(request):
        seen.append((request["name"], preemptions(cluster), status(cluster, "shop/web")))

    with intercepting(cluster, ["pods/eviction"], look):
        apply(cluster, *team("shop/web", 1))
        runs(cluster, lab=1, web=1)
    ((name, (record,), published),) = seen
    assert [each["name"] for each in record["victims"]] == [name]
    assert record["places"][0]["podSet"] == published["allocations"][0]["podSets"][0]["id"]
    eventually(lambda: outcomes(cluster) == ["Started"])
    told = (
        f"Pod {name} is over its quota on n, where shop/web waits for the room for Deployment web."
    )
    told += " Team lab/lab holds 2 cores, and its share is 1 core."
    eventually(lambda: told in [each["message"] for each in cluster.list("Event")])


def test_nobody_is_evicted_while_the_record_cannot_be_stored(teams, market):
    fill(teams, 2)

    def refuse(request):
        if request["object"]["status"].get("preemptions"):
            return {"code": 403, "message": "not now"}

    with intercepting(teams, ["fogmarkets/status"], refuse):
        apply(teams, workload("shop/web", 1))
        eventually(
            lambda: "not now" in str(teams.get("FogMarket", "default")["status"]["warnings"])
        )
        holds_still(teams, 2)
        assert evictions(market) == 0
    runs(teams, lab=1, web=1)


def test_under_a_crd_without_the_field_nobody_is_evicted_and_the_admin_is_told(teams, market):
    fill(teams, 2)
    current, older = (custom_resource_definitions()[1] for _ in range(2))
    schema = older["spec"]["versions"][0]["schema"]["openAPIV3Schema"]
    del schema["properties"]["status"]["properties"]["preemptions"]
    probe = {"status": {"preemptions": []}}
    try:
        teams.apply([older])
        eventually(
            lambda: (
                "preemptions"
                not in teams.patch("FogMarket", "default", probe, None, "status")["status"]
            )
        )
        apply(teams, workload("shop/web", 1))
        eventually(lambda: "Apply crds/" in str(teams.get("FogMarket", "default")["status"]))
        assert evictions(market) == 0
    finally:
        teams.apply([current])
    runs(teams, 60, lab=1, web=1)


def test_nobody_is_evicted_for_a_claimant_that_left_while_the_round_was_writing(teams, market):
    fill(teams, 2)

    def withdraw(request):
        if request["object"]["status"].get("preemptions") and teams.get("Pod", "late", "shop"):
            teams.delete("Pod", "late", "shop", grace=0)
            time.sleep(1)

    with intercepting(teams, ["fogmarkets/status"], withdraw):
        apply(teams, pod("shop/late"))
        eventually(lambda: outcomes(teams) == ["Withdrawn"])
    assert evictions(market) == 0


def test_none_goes_if_a_budget_allows_two_of_the_three_that_must(teams, market):
    fill(teams, 6)
    apply(teams, disruption_budget("lab", 4, "lab"))
    budget = "PodDisruptionBudget", "keep-lab", "lab"
    eventually(lambda: teams.get(*budget)["status"]["disruptionsAllowed"] == 2)
    apply(teams, workload("shop/web", 1, 3))
    eventually(lambda: enforced(teams, "shop/default")["reason"] == "DisruptionBudget")
    holds_still(teams, 2)
    assert evictions(market) == 0
    apply(teams, disruption_budget("lab", 3, "lab"))
    runs(teams, lab=3, web=1)


def test_no_gang_goes_for_a_pod_that_also_needs_the_room_of_one_that_cannot_go(teams, market):
    apply(teams, fog_market(namespaceBudgets={"shop": 9}), node("n1", 2), node("n2", 1))
    apply(teams, *enrolled("lab", "shop"), workload("lab/kept", 1, nodeSelector={HOSTNAME: "n1"}))
    runs(teams, kept=1)
    apply(teams, job("lab/gang", 2, gang=2))
    runs(teams, gang=2)

    def protect(request):
        return request["name"].startswith("kept") and {"code": 403, "message": "it stays"}

    with intercepting(teams, ["pods/eviction"], lambda request: protect(request) or None):
        apply(teams, workload("shop/web", 1, 2))
        eventually(lambda: "Refused" in outcomes(teams))
        eventually(lambda: "it stays" in enforced(teams, "shop/default")["message"])
        holds_still(teams, 2)
        assert evictions(market) == 0


def test_the_claimant_gets_its_room_after_a_restart(teams, market):
    fill(teams, 2, slow_to_stop(workload("lab/lab", 2)))
    apply(teams, workload("shop/web", 1))
    (victim,) = eventually(lambda: stopping(teams))
    market.restart_operator()
    apply(teams, fog_market(namespaceBudgets={"late": 5}), workload("late/late", 1))
    eventually(lambda: len(stopping(teams)) == 2)
    let_go(teams, victim)
    eventually(lambda: outcomes(teams)[0] == "Started")
    assert workload_status(teams, "late/default", "late")["running"] == 0


def test_a_loan_does_not_take_the_room_that_was_made_for_another_pod(teams):
    apply(teams, fog_market(namespaceBudgets={"lab": 3}), node("n", 5))
    apply(teams, *enrolled("lab", "shop", "late"), workload("shop/web", 1))
    runs(teams, web=1)
    apply(teams, slow_to_stop(workload("lab/lab", 8)))
    runs(teams, lab=4)
    apply(teams, workload("late/late", 1))
    (victim,) = eventually(lambda: stopping(teams))
    roll(teams, "new")
    eventually(lambda: len(stopping(teams)) == 2)
    let_go(teams, victim)
    runs(teams, 10, late=1)
    assert sum("nodeName" in each["spec"] for each in pods(teams, "web")) == 1


def test_a_webhook_that_starts_a_migration_is_asked_for_one_pod(teams):
    fill(teams, 4)
    asked = []

    def migrate(request):
        asked.append(request["name"])
        return {"code": 429, "message": "Eviction triggered evacuation"}

    with intercepting(teams, ["pods/eviction"], migrate):
        apply(teams, workload("shop/web", 1))
        eventually(lambda: len(asked) >= 3)
        assert len(set(asked)) == 1
        teams.delete("Pod", asked[0], "lab")
        runs(teams, lab=3, web=1)
    assert len(set(asked)) == 1


def test_no_more_room_is_made_while_our_scheduler_stands_still(cluster):
    apply(cluster, fog_market(maxDisruptionsPerRound=2))
    operator, _ = start_operator(cluster), start_scheduler(cluster, admission=True)
    (scheduler,) = (each for each in cluster.spawned if each.name == "fogmarket-scheduler")
    fill(cluster, 16)
    process = psutil.Process(scheduler.pid)

    def freeze(_):
        process.send_signal(signal.SIGSTOP)

    try:
        with intercepting(cluster, ["pods/eviction"], freeze):
            apply(cluster, workload("shop/web", 8))
            eventually(lambda: sum(samples(operator, "fogmarket_evictions_total")) == 2)
        consistently(lambda: sum(samples(operator, "fogmarket_evictions_total")) == 2, 4)
    finally:
        process.send_signal(signal.SIGCONT)
    runs(cluster, lab=8, web=8)


def test_a_standbys_extender_does_not_wipe_the_leaders_verdicts(teams):
    launch(teams, "extender").once_ready()
    fill(teams, 4, job("lab/lab", 4))
    apply(teams, workload("shop/web", 2))
    runs(teams, 20, lab=2, web=2)
    eventually(lambda: len(pods(teams, "lab")) == 4)
    holds_still(teams, 2)
    before = versions(teams, "Pod")
    consistently(lambda: versions(teams, "Pod") == before, 2)
