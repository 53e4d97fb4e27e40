"""Rollouts with default strategies, in a full cluster."""

from collections import Counter

import pytest

from fogmarket.sandbox.builders import fog_market, node
from tests.support.cluster import consistently, eventually
from tests.support.operating import (
    apply,
    disruption_budget,
    enforced,
    enrolled,
    evictions,
    holds_still,
    is_ready,
    pods,
    runs,
    status,
    workload,
)
from tests.support.volumes import stateful_set

BROKEN = {"sandbox.fogmarket.io/hold": "start"}


def share(cluster, places, web):
    apply(cluster, node("n1", places), node("n2", places), *enrolled("lab", "shop"), web)
    runs(cluster, web=min(web["spec"]["replicas"], 2 * places))
    apply(cluster, workload("lab/lab", 3 * places))
    runs(cluster, web=places, lab=places)


def roll(cluster, version, kind="Deployment", cpu=1, **labels):
    template = workload("shop/web", 1, cpu)["spec"]["template"]
    del template["spec"]["schedulerName"]
    template["metadata"]["labels"] = dict.fromkeys(BROKEN) | {"version": version, **labels}
    cluster.patch(kind, "web", {"spec": {"template": template}}, "shop")


def versions(cluster, has=is_ready):
    found = filter(has, pods(cluster, "web"))
    return Counter(each["metadata"]["labels"].get("version", "first") for each in found)


def has_a_node(pod):
    return "nodeName" in pod["spec"] and "deletionTimestamp" not in pod["metadata"]


def rolls_out(cluster, version, pods, at_least):
    fewest = []

    def is_done():
        serving = versions(cluster)
        fewest.append(serving.total())
        return serving == {version: pods}

    eventually(is_done, 90)
    assert min(fewest) >= at_least


def test_all_places_go_to_the_new_revision_and_a_broken_one_takes_one(teams, market):
    share(teams, 8, workload("shop/web", 20))
    roll(teams, "broken", **BROKEN)
    eventually(lambda: versions(teams, has_a_node) == {"first": 7, "broken": 1})
    consistently(lambda: versions(teams, has_a_node) == {"first": 7, "broken": 1}, 3)
    roll(teams, "mended")
    rolls_out(teams, "mended", 8, at_least=7)
    eventually(
        lambda: "will not report the rollout complete" in enforced(teams, "shop/default")["message"]
    )
    assert evictions(market, namespace="lab") == 0


@pytest.mark.parametrize("replicas", [1, 3])
def test_a_surge_that_the_budget_cannot_buy_runs_on_a_loan_with_no_downtime(
    teams, market, replicas
):
    share(teams, replicas, workload("shop/web", replicas))
    if replicas == 1:
        # A workload's only pod is never lent.
        apply(teams, node("n3", 1), fog_market(namespaceBudgets={"lab": 2}))
        runs(teams, web=1, lab=2)
    before = evictions(market)
    roll(teams, "new")
    rolls_out(teams, "new", replicas, at_least=replicas)
    runs(teams, lab=max(replicas, 2))
    eventually(lambda: "loan" not in status(teams, "shop/default"))
    holds_still(teams, 2)
    assert evictions(market) - before == evictions(market, reason="Loan") == 1


def test_nothing_is_lent_for_a_pod_that_its_team_could_not_keep(teams, market):
    apply(teams, node("n1", 4), fog_market(namespaceBudgets={"lab": 3}), *enrolled("lab", "shop"))
    apply(teams, workload("shop/web", 1))
    runs(teams, web=1)
    apply(teams, workload("lab/lab", 8))
    runs(teams, lab=3)
    roll(teams, "large", cpu=2)
    eventually(lambda: "could not afford" in enforced(teams, "shop/default")["message"])
    assert (versions(teams), evictions(market)) == ({"first": 1}, 0)


def test_a_disruption_budget_holds_through_a_rollout(teams):
    share(teams, 3, workload("shop/web", 8))
    apply(teams, disruption_budget("web", 3, "shop"))
    roll(teams, "new")
    eventually(lambda: enforced(teams, "shop/default")["reason"] == "DisruptionBudget")
    assert versions(teams) == {"first": 3}
    apply(teams, disruption_budget("web", 2, "shop"))
    rolls_out(teams, "new", 3, at_least=2)


def test_status_says_that_a_stateful_set_with_waiting_pods_will_not_roll(teams):
    share(teams, 2, stateful_set("shop/web", 3))
    assert enforced(teams, "shop/default")["reason"] != "RolloutBlocked"
    roll(teams, "new", "StatefulSet")
    eventually(
        lambda: "will not roll StatefulSet web" in enforced(teams, "shop/default")["message"]
    )
