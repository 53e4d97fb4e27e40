"""With an editor's rights in its own namespace, a team cannot lower a neighbour's share."""

import json

from fogmarket.sandbox.builders import fog_market, node
from tests.support import chart
from tests.support.cluster import consistently, eventually
from tests.support.objects import HOSTNAME
from tests.support.operating import (
    apply,
    cores,
    disruption_budget,
    edit,
    enforced,
    holds_still,
    pods,
    running,
    runs,
    sized,
    team,
)

EQUAL = fog_market(defaultNamespaceBudget=1, maxDisruptionsPerRound=100)


def test_relabelled_pods_are_still_paid_for(market, cluster):
    apply(cluster, EQUAL, node("n", 16), *team("a/a", 16), *team("b/b", 16))
    runs(cluster, a=8, b=8)
    tenant, theirs = chart.editor(cluster, "a"), running(cluster, "b")
    for _ in range(4):
        bound = [p["metadata"]["name"] for p in pods(cluster, "a") if "nodeName" in p["spec"]]
        if bound:
            cluster.kubectl("label", "pod", *bound, "app-", *tenant)
        consistently(lambda: running(cluster, "b") == theirs, 1.5)
    assert cores(cluster) == {"a": 8, "b": 8}

    apply(cluster, *team("c/c", 16), node("n", 15))
    eventually(lambda: cores(cluster) == {"a": 5, "b": 5, "c": 5})


def test_a_disruption_budget_and_a_new_selector_win_no_second_node(market, cluster):
    apply(cluster, EQUAL, node("one", 4), node("two", 4), *team("a/a", 8), *team("b/b", 8))
    edit(cluster, "a/a", nodeSelector={"matchLabels": {HOSTNAME: "one"}})
    eventually(lambda: (running(cluster, "a"), running(cluster, "b")) == ({"one": 4}, {"two": 4}))
    holds_still(cluster, 1)
    budget = disruption_budget("a", 0, "a")
    budget["spec"] = {"maxUnavailable": 0, "selector": budget["spec"]["selector"]}
    cluster.kubectl("create", "-f", "-", *chart.editor(cluster, "a"), stdin=json.dumps(budget))
    edit(cluster, "a/a", nodeSelector={"matchLabels": {HOSTNAME: "two"}})
    eventually(lambda: enforced(cluster, "a/a")["reason"] == "DisruptionBudget")
    holds_still(cluster, 20)
    assert (running(cluster, "a"), running(cluster, "b")) == ({"one": 4}, {"two": 4})

    cluster.delete("PodDisruptionBudget", "keep-a", "a")
    eventually(lambda: (running(cluster, "a"), running(cluster, "b")) == ({"two": 4}, {"one": 4}))


def test_a_sized_pod_that_loses_its_owner_is_still_paid_for(market, cluster):
    apply(cluster, EQUAL, node("n", 8), sized("a/a"), *team("b/b", 8))
    eventually(lambda: cores(cluster) == {"a": 4, "b": 4})
    (name,) = (each["metadata"]["name"] for each in pods(cluster, "a"))
    freed = json.dumps({"metadata": {"ownerReferences": None, "labels": None}})
    cluster.kubectl("patch", "pod", name, "--type=merge", "-p", freed, *chart.editor(cluster, "a"))
    consistently(lambda: cores(cluster) == {"a": 4, "b": 4}, 4)
