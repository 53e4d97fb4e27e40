"""Teams of unequal workloads against one another, on the real scheduler."""

import pytest

from fogmarket.manifests import read_manifests
from fogmarket.sandbox.builders import fog_market, node, pod, service
from tests.support.cluster import eventually
from tests.support.operating import (
    apply,
    cores,
    enrolled,
    holds_still,
    is_ready,
    running,
    runs,
    uids,
    workload,
    workload_status,
)

FOUR_NODES = [node(f"n{index}", 16, "256Gi", extra={"pods": 250}) for index in range(4)]
LAB = workload("lab/lab", 80)
DB, NINE = workload("shop/db", 1, 8), [workload(f"shop/s{i}", 1, "100m") for i in range(9)]
ORDERS = pytest.mark.parametrize("shop_first", [True, False], ids=["shop first", "lab first"])


def arrive(cluster, shop, shop_first, alone):
    apply(cluster, *FOUR_NODES, *enrolled("shop", "lab"), *(shop if shop_first else [LAB]))
    eventually(lambda: sum(cores(cluster).values()) >= (alone if shop_first else 64), 60)
    apply(cluster, *([LAB] if shop_first else shop))


def test_a_team_without_a_rival_runs_everything(teams):
    apply(teams, *FOUR_NODES, *enrolled("shop"), DB, workload("shop/web", 20, "250m"))
    runs(teams, db=1, web=20)


@ORDERS
def test_nine_small_services_run_whole_beside_a_large_one(teams, shop_first):
    # The scheduler spreads the nine, so each node loses a core to them.
    arrive(teams, [*NINE, workload("shop/web", 80)], shop_first, alone=60.8)
    slack = 2 if shop_first else 1

    def is_fair():
        held = cores(teams)
        assert held["shop"] >= 31.9 - slack - 1e-6
        assert held["lab"] >= 32 - slack
        assert sum(held.values()) >= (60.8 if shop_first else 61.8)

    runs(teams, **{f"s{index}": 1 for index in range(9)})
    eventually(is_fair, 60)
    holds_still(teams)
    is_fair()


@ORDERS
def test_a_database_and_many_small_pods_each_pay_their_own_request(teams, shop_first):
    arrive(teams, [DB, workload("shop/web", 160, "250m")], shop_first, alone=48)
    runs(teams, 60, db=1, web=96, lab=32)
    holds_still(teams)


@ORDERS
def test_a_large_pod_that_comes_late_takes_its_own_teams_room(teams, shop_first):
    arrive(teams, [workload("shop/web", 32)], shop_first, alone=32)
    runs(teams, 60, web=32, lab=32)
    apply(teams, workload("shop/big", 1, 15))
    runs(teams, 60, big=1, web=17, lab=32)
    holds_still(teams)


def test_a_pod_that_its_team_cannot_afford_waits_and_costs_nobody_anything(teams):
    apply(teams, node("n", 8), *enrolled("a", "b"), workload("a/a", 4), workload("b/b", 8))
    runs(teams, a=4, b=4)
    holds_still(teams, 1)
    before = uids(teams)
    apply(teams, workload("a/big", 1, 7))
    eventually(lambda: workload_status(teams, "a/default", "big").get("reason") == "Unaffordable")
    holds_still(teams)
    assert before < uids(teams)
    runs(teams, a=4, b=4, big=0)


def test_a_gpu_pod_and_cpu_pods_run_under_one_selector(teams):
    spec = {"labels": {"app": "mixed"}, "schedulerName": "fogmarket"}
    trainer = pod("default/trainer", **spec)
    trainer["spec"]["containers"][0]["resources"]["limits"] = {"nvidia.com/gpu": 1}
    apply(
        teams,
        node("plain", 4),
        node("gpu", 1, extra={"nvidia.com/gpu": 1}),
        service("default/mixed", podSelector={"matchLabels": {"app": "mixed"}}),
        trainer,
        *(pod(f"default/worker-{index}", **spec) for index in range(4)),
    )
    eventually(lambda: running(teams, "mixed") == {"gpu": 1, "plain": 4})


def test_priority_counts_inside_a_team_and_takes_nothing_from_another(teams):
    urgent = {"apiVersion": "scheduling.k8s.io/v1", "kind": "PriorityClass", "value": 1000}
    apply(teams, urgent | {"metadata": {"name": "urgent"}}, *(node(f"n{i}", 2) for i in range(4)))
    apply(teams, *enrolled("a", "b"), workload("a/low", 8))
    runs(teams, low=8)
    apply(teams, workload("a/urgent", 3, priorityClassName="urgent"))
    runs(teams, low=5, urgent=3)
    kept = {each["metadata"]["uid"] for each in teams.list("Pod", selector="app=urgent")}

    apply(teams, workload("b/rival", 8))
    runs(teams, low=1, urgent=3, rival=4)
    assert kept < uids(teams)
    apply(teams, workload("a/urgent", 8, priorityClassName="urgent"))
    runs(teams, low=0, urgent=4, rival=4)
    holds_still(teams)


def test_a_group_shares_its_budget_among_its_namespaces(teams):
    groups = [{"name": "research", "budget": 3, "namespaces": ["x", "y"]}]
    apply(teams, fog_market(groups=groups), node("n", 16), *enrolled("x", "y", "shop"))
    apply(teams, workload("x/x", 2), workload("y/y", 16), workload("shop/web", 16))
    runs(teams, x=2, y=10, web=4)

    def shows_both_teams():
        listed = teams.get("FogMarket", "default")["status"]["teams"]
        assert [(each["name"], each["budget"]) for each in listed] == [("research", 3), ("shop", 1)]
        assert [each["spent"] for each in listed] == pytest.approx([3, 1], rel=1e-3)

    eventually(shows_both_teams)

    apply(teams, fog_market(groups=[groups[0] | {"parent": "research"}]))

    def is_refused():
        (cleared,) = teams.get("FogMarket", "default")["status"]["conditions"]
        return cleared["reason"] == "InvalidSpec" and "research" in cleared["message"]

    eventually(is_refused)
    holds_still(teams, 2)


def test_online_boutique_runs_unedited_beside_a_team_that_wants_everything(teams, shared_data):
    apply(teams, node("a", 4, "16Gi"), node("b", 4, "16Gi"), *enrolled("shop", "lab"), LAB)
    runs(teams, lab=8)
    path = shared_data / "workloads" / "online-boutique.yaml"
    assert [m.body["kind"] for m in read_manifests([str(path)])].count("Deployment") == 12
    teams.kubectl("apply", "-n", "shop", "-f", path)
    eventually(lambda: sum(map(is_ready, teams.list("Pod", "shop"))) == 12, 60)
    eventually(lambda: running(teams, "lab").total() >= 5)
    holds_still(teams)
