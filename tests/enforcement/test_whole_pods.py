import pytest

from fogmarket.sandbox.builders import deployment, fog_market, node, pod, service, service_of_pods
from tests.support.cluster import consistently, eventually
from tests.support.operating import (
    apply,
    disruption_budget,
    edit,
    enforced,
    event_reasons,
    evictions,
    holds_still,
    is_ready,
    pods,
    running,
    runs,
    samples,
    sized,
    status,
    team,
    versions,
)


def says(cluster, key, reason):
    return eventually(lambda: (found := enforced(cluster, key))["reason"] == reason and found)[
        "message"
    ]


def test_the_odd_pod_stays_where_it_is_across_rounds_and_a_restart(cluster, market):
    nodes = [node(f"n{index}", 3) for index in range(3)]
    apply(
        cluster, fog_market(intervalSeconds=1), *nodes, *team("default/a", 9), *team("default/b", 9)
    )

    def settled():
        found = [status(cluster, app) for app in "ab"]
        assert sorted(each["runningPods"] for each in found) == [4, 5]
        assert all(each["runningPods"] + each["waitingPods"] == 9 for each in found)
        assert [enforced(cluster, app)["reason"] for app in "ab"] == ["WithinQuota"] * 2

    eventually(settled)
    holds_still(cluster, 2)
    before = versions(cluster, "Pod", "FogService", "Node")
    market.restart_operator()
    consistently(lambda: versions(cluster, "Pod", "FogService", "Node") == before, 3)


def test_a_raised_budget_binds_waiting_pods_in_a_quiet_cluster(cluster, market):
    apply(cluster, node("n"), service("default/idle", budget=3, baseDemand={"cpu": 1}))
    eventually(lambda: status(cluster, "idle")["grantedUnits"] == 8)
    apply(cluster, *team("default/a", 8))
    runs(cluster, a=2)
    holds_still(cluster)
    edit(cluster, "a", budget=9)
    runs(cluster, timeout=10, a=6)


def test_pods_over_quota_stay_until_someone_waits(cluster, market):
    apply(cluster, node("n"), *team("default/a", 8))
    runs(cluster, a=8)
    apply(cluster, service("default/idle", baseDemand={"cpu": 1}))
    assert "8 pods placed, of 4 granted" in says(cluster, "a", "OverQuota")
    holds_still(cluster)
    apply(cluster, *team("default/b", 1, budget=5))
    runs(cluster, a=7, b=1)
    assert evictions(market, service="a") == 1
    eventually(lambda: "Evicted" in event_reasons(cluster, "a"))


def test_a_disruption_budget_is_kept_and_named(cluster, market):
    apply(cluster, node("n", 4), *team("default/a", 4), disruption_budget("a", 3))
    runs(cluster, a=4)
    apply(cluster, *team("default/b", 4))

    def three_ready():
        assert running(cluster, "a").total() >= 3, "the disruption budget was broken"

    consistently(three_ready, 4)
    assert "keep-a" in says(cluster, "a", "DisruptionBudget")
    assert "keep-a" in says(cluster, "b", "DisruptionBudget")
    runs(cluster, a=3, b=1)
    cluster.delete("PodDisruptionBudget", "keep-a")
    runs(cluster, a=2, b=2)


def test_a_victim_stuck_terminating_costs_nobody_else(cluster, market):
    # The headroom would let the scheduler bind beside the victim, were its room granted twice.
    nodes = [node(name, 4) for name in ("stuck", "other")]
    apply(cluster, fog_market(headroomPercent=50), *nodes, *team("default/a", 4))
    runs(cluster, a=4)
    # KWOK strips finalizers, so it is taken off the node instead.
    cluster.patch(
        "Node", "stuck", {"metadata": {"labels": {"sandbox.fogmarket.io/unmanaged": "true"}}}
    )
    apart = {
        "topologyKey": "kubernetes.io/hostname",
        "labelSelector": {"matchLabels": {"app": "b"}},
    }
    affinity = {"podAntiAffinity": {"requiredDuringSchedulingIgnoredDuringExecution": [apart]}}
    apply(cluster, *team("default/b", 2, affinity=affinity))

    eventually(lambda: running(cluster, "b") == {"other": 1})
    (victim,) = eventually(
        lambda: [p for p in pods(cluster, "a") if "deletionTimestamp" in p["metadata"]]
    )
    eventually(
        lambda: f"{victim['metadata']['name']} to terminate" in says(cluster, "b", "WaitingForRoom")
    )
    holds_still(cluster, 4)
    assert running(cluster, "a") == {"stuck": 1, "other": 1}
    assert [p["spec"].get("nodeName") for p in pods(cluster, "b")].count("stuck") == 0
    cluster.delete("Pod", victim["metadata"]["name"], grace=0)
    eventually(lambda: all(p["spec"].get("nodeName") for p in pods(cluster, "b")))


@pytest.mark.parametrize("replicas", [1, 3])
def test_a_rollout_with_nobody_to_borrow_from_gives_up_a_pod_unless_it_is_the_last(
    cluster, market, replicas
):
    apply(cluster, node("n", replicas), *team("default/a", replicas))
    runs(cluster, a=replicas)
    cluster.patch(
        "Deployment", "a", {"spec": {"template": {"metadata": {"labels": {"new": "yes"}}}}}
    )
    if replicas == 1:
        assert "maxUnavailable" in says(cluster, "a", "RolloutBlocked")
        strategy = {"rollingUpdate": {"maxUnavailable": 1}}
        cluster.patch("Deployment", "a", {"spec": {"strategy": strategy}})

    def taken_over():
        ready = [p["metadata"]["labels"].get("new") for p in pods(cluster, "a") if is_ready(p)]
        assert ready == ["yes"] * replicas

    eventually(taken_over)
    says(cluster, "a", "WithinQuota")


def test_a_rollout_with_room_to_surge_needs_no_help(cluster, market):
    apply(cluster, node("n", 8), *team("default/a", 3), *team("default/b", 20))
    runs(cluster, a=3, b=5)
    cluster.patch(
        "Deployment", "a", {"spec": {"template": {"metadata": {"labels": {"new": "yes"}}}}}
    )
    eventually(
        lambda: (
            [p["metadata"]["labels"].get("new") for p in pods(cluster, "a") if is_ready(p)]
            == ["yes"] * 3
        )
    )
    runs(cluster, a=3, b=5)


def test_sized_pods_and_whole_pods_share_a_full_cluster_without_a_loop(cluster, market):
    apply(cluster, node("n1", 5), node("n2", 4), *team("default/a", 12))
    runs(cluster, a=9)
    apply(cluster, sized("default/s"))
    says(cluster, "s", "PodsSized")
    # Each has a share of 4.5, so either may get the odd core.
    cores = status(cluster, "s")["grantedUnits"]
    assert cores in (4, 5)
    runs(cluster, a=9 - cores)
    holds_still(cluster, 5)
    assert sum(samples(market.operator, "fogmarket_evictions_total", service="a")) == cores


def test_shared_and_bypassing_pods_are_counted_once_and_reported(cluster, market):
    stray = pod("default/stray", 2, labels={"app": "a"})
    apply(cluster, node("n"), stray)
    # Two schedulers that bind at once may both take the same room.
    runs(cluster, a=1)
    apply(cluster, *team("default/a", 9))
    apply(cluster, service("default/twin", podSelector={"matchLabels": {"app": "a"}}))
    runs(cluster, a=7)
    message = says(cluster, "a", "SharedPods")
    assert "twin" in message
    assert "stray" in message
    eventually(lambda: [status(cluster, name)["grantedUnits"] for name in ("a", "twin")] == [6, 0])
    assert "toward a" in says(cluster, "twin", "SharedPods")
    holds_still(cluster)


def test_a_dry_run_publishes_and_touches_no_pod(cluster, market):
    apply(cluster, node("n"), *team("default/a", 8))
    runs(cluster, a=8)
    apply(cluster, fog_market(dryRun=True))
    says(cluster, "a", "DryRun")
    apply(cluster, sized("default/s"))
    says(cluster, "s", "DryRun")
    assert status(cluster, "s")["grantedUnits"] == 4
    before = versions(cluster, "Pod")
    consistently(lambda: versions(cluster, "Pod") == before, 3)


def test_scheduling_goes_on_without_the_operator_and_others_without_fogmarket(cluster, market):
    apply(
        cluster,
        node("n"),
        service_of_pods("default/a"),
        deployment("default/a", 2),
        sized("default/s", maxUnits=2),
    )
    runs(cluster, a=2, s=1)
    market.operator.process.kill()
    victim = pods(cluster, "a")[0]["metadata"]["name"]
    cluster.delete("Pod", victim, grace=0)
    runs(cluster, a=2)
    market.stop()
    apply(cluster, pod("default/unrelated", labels={"app": "unrelated"}))
    runs(cluster, a=2, s=1, unrelated=1)
