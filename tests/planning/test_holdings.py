"""What a team holds and will not give up, played on the virtual clock."""

from dataclasses import replace

import pytest

from fogmarket.sandbox.builders import fog_market, node, pod
from tests.support.objects import HOSTNAME
from tests.support.operating import enrolled, team, workload
from tests.support.simulation import Simulation


def enforced(cluster, key):
    return cluster.status(key).conditions[1]


def split_in_two():
    cluster = Simulation(fog_market(defaultNamespaceBudget=1), node("one"), node("two"))
    on_one = team("a/a", 16)
    on_one[0]["spec"]["nodeSelector"] = {"matchLabels": {HOSTNAME: "one"}}
    cluster.apply(*on_one, *team("b/b", 16))
    cluster.run(10)
    assert cluster.cores() == {"a": 8, "b": 8}
    on_one[0]["spec"]["nodeSelector"] = {"matchLabels": {HOSTNAME: "two"}}
    return cluster, on_one[0]


def test_what_cannot_be_reclaimed_is_a_loss_that_the_others_share_by_budget():
    market = fog_market(namespaceBudgets={"a": 1, "b": 1, "c": 2})
    cluster = Simulation(market, node("one", 12), node("two", 12), *team("a/a", 18))
    cluster.run(10)
    cluster.protected = {"a"}
    cluster.apply(*team("b/b", 24), *team("c/c", 24))
    cluster.run(120)
    assert cluster.running() == {"a": 18, "b": 2, "c": 4}
    assert {enforced(cluster, key).reason for key in ("a/a", "b/b", "c/c")} == {"DisruptionBudget"}
    quiet = cluster.writes, len(cluster.evictions)
    cluster.run(600)
    assert (cluster.writes, len(cluster.evictions)) == quiet
    cluster.protected = set()
    cluster.run(30)
    assert cluster.running() == {"a": 6, "b": 6, "c": 12}


def test_a_team_with_protected_pods_gives_up_its_others_first():
    cluster = Simulation(
        node("n", 16), *enrolled("a", "b"), workload("a/kept", 8), workload("a/other", 8)
    )
    cluster.run(10)
    cluster.protected = {"kept"}
    cluster.apply(workload("b/b", 16))
    cluster.run(60)
    assert cluster.running() == {"kept": 8, "b": 8}


def test_protected_pods_count_toward_their_own_services_share_of_the_team():
    cluster = Simulation(fog_market(namespaceBudgets={"a": 1}), node("n", 16), *team("a/kept", 6))
    cluster.run(10)
    cluster.protected = {"kept"}
    cluster.apply(*team("a/other", 16, budget=3))
    cluster.run(60)
    cluster.apply(*team("a/kept", 16))
    cluster.run(120)
    assert (cluster.running(), cluster.evictions) == ({"kept": 6, "other": 10}, [])


def test_two_teams_can_trade_nodes():
    cluster, moved = split_in_two()
    cluster.apply(moved)
    cluster.run(15)
    assert {(each.namespace, each.node) for each in cluster.pods if each.node} == {
        ("a", "two"),
        ("b", "one"),
    }
    assert (cluster.cores(), len(cluster.evictions)) == ({"a": 8, "b": 8}, 16)


def test_a_team_that_keeps_its_node_evicts_nobody_from_another_even_after_a_restart():
    cluster, moved = split_in_two()
    cluster.protected = {"a"}
    cluster.apply(moved)
    for _ in range(3):
        cluster.run(100)
        cluster.restart()
    assert (cluster.cores(), cluster.evictions) == ({"a": 8, "b": 8}, [])


def test_a_budget_that_appears_halfway_through_a_trade_gains_nothing():
    cluster, moved = split_in_two()
    cluster.apply(moved)
    while not cluster.evictions:
        cluster.run(0.1)
    cluster.protected = {"a"}
    for _ in range(120):
        cluster.run(0.5)
        assert cluster.cores()["a"] <= 8
    assert cluster.cores() == {"a": 8, "b": 8}


@pytest.mark.parametrize("grace", [30, 86400], ids=["a finalizer", "a long grace period"])
def test_pods_that_terminate_for_ever_are_paid_for(grace):
    cluster, moved = split_in_two()
    cluster.edit_pods("a", terminating=True, grace_period=(cluster.now, cluster.now + grace))
    cluster.apply(moved)
    for _ in range(100):
        cluster.run(5)
        assert cluster.cores()["a"] == 8
    assert cluster.cores()["b"] == 8


def test_a_forged_annotation_does_not_save_a_pod_that_we_bound():
    cluster = Simulation(node("n"), *enrolled("a", "b"), workload("a/a", 8))
    cluster.run(10)
    cluster.edit_pods("a", enrolled_as="nodeName", owner_kind="DaemonSet")
    cluster.apply(workload("b/b", 8))
    cluster.run(20)
    assert cluster.running() == {"a": 4, "b": 4}


def test_a_waiting_bare_pod_of_the_default_scheduler_is_left_alone_and_holds_nobody_up():
    cluster = Simulation(node("n"), workload("a/a", 8))
    cluster.run(5)
    cluster.apply(pod("a/bare", labels={"app": "bare"}))
    uid = cluster.records["Pod"]["a/bare"].uid
    cluster.apply(*enrolled("a", "b"), workload("b/b", 8))
    cluster.run(60)
    assert (cluster.running(), cluster.evicted()) == ({"a": 4, "b": 4}, {"a": 4})
    assert cluster.records["Pod"]["a/bare"].uid == uid


def test_a_policy_that_has_no_effect_costs_one_round_of_evictions():
    cluster = Simulation(node("n"), workload("a/a", 8))
    cluster.run(5)
    cluster.admits = False
    cluster.apply(*enrolled("a", "b"), workload("b/b", 8, schedulerName="fogmarket"))
    cluster.run(300)
    assert len(cluster.evictions) == 4
    assert "schedulerName: fogmarket" in enforced(cluster, "a/default").message


def test_bare_pods_and_pods_with_local_data_are_reclaimed_last():
    scratch = [{"name": "scratch", "emptyDir": {}}]
    cluster = Simulation(node("n"), *enrolled("a", "b"), workload("a/web", 6))
    cluster.apply(workload("a/cache", 1, volumes=scratch), pod("a/bare", labels={"app": "bare"}))
    cluster.run(10)
    cluster.apply(workload("b/b", 8))
    cluster.run(20)
    assert cluster.running() == {"web": 2, "cache": 1, "bare": 1, "b": 4}


def test_a_pod_that_is_resized_in_place_is_charged_its_new_request():
    cluster = Simulation(node("n"), *enrolled("a", "b"), workload("a/a", 4), workload("b/b", 8))
    cluster.run(10)
    one = next(each for each in cluster.pods if each.namespace == "a")
    cluster.records["Pod"][one.key] = replace(one, request={**one.request, "cpu": 0.5})
    cluster.run(10)
    assert cluster.status("a/default").quota["cpu"] == "3500m"
    assert cluster.evictions == []
