"""Only what can be placed is granted."""

import time

import pytest

from fogmarket.records.bodies import format_time
from fogmarket.sandbox import UNMANAGED_LABEL
from fogmarket.sandbox.builders import deployment, node, service_of_pods
from tests.support.cluster import consistently, eventually
from tests.support.objects import beside, local_volume
from tests.support.operating import (
    apply,
    enforced,
    holds_still,
    running,
    runs,
    sized,
    status,
    team,
    uids,
)

HOSTNAME = "kubernetes.io/hostname"
HARD = "requiredDuringSchedulingIgnoredDuringExecution"
NAMES = ("n1", "n2", "n3")


def selector(app):
    return {"matchLabels": {"app": app}}


def test_a_stateful_set_with_local_volumes_runs_its_whole_share(cluster, market):
    database = deployment("default/db", 3) | {"kind": "StatefulSet"}
    claim = local_volume(0, "n1")[1]["spec"] | {"volumeName": None}
    database["spec"]["volumeClaimTemplates"] = [{"metadata": {"name": "data"}, "spec": claim}]
    volumes = [each for n, host in enumerate(("n3", "n3", "n2")) for each in local_volume(n, host)]
    apply(cluster, *(node(name, 3) for name in NAMES), *volumes, *team("default/rival", 12))
    runs(cluster, rival=9)
    apply(cluster, database, service_of_pods("default/db"))
    eventually(lambda: running(cluster, "db") == {"n3": 2, "n2": 1})
    runs(cluster, rival=6)


@pytest.mark.parametrize("cause", ["anti-affinity", "host port"])
def test_one_replica_per_node_runs_its_whole_share(cluster, market, cause):
    rule = {"topologyKey": HOSTNAME, "labelSelector": selector("solo")}
    solo = deployment("default/solo", 5)
    spec = solo["spec"]["template"]["spec"]
    if cause == "host port":
        spec["containers"][0]["ports"] = [{"containerPort": 80, "hostPort": 8080}]
    else:
        spec["affinity"] = {"podAntiAffinity": {HARD: [rule]}}
    apply(
        cluster,
        *(node(name, 4) for name in NAMES),
        *team("default/rival", 20),
        solo,
        service_of_pods("default/solo"),
    )
    runs(cluster, solo=3, rival=9)
    eventually(lambda: status(cluster, "solo").get("grantedUnits") == 3)


def test_a_spread_over_zones_runs_its_whole_share(cluster, market):
    spread = {
        "maxSkew": 1,
        "topologyKey": "zone",
        "whenUnsatisfiable": "DoNotSchedule",
        "labelSelector": selector("a"),
    }
    big = [node(f"big-{index}", 16, labels={"zone": "big"}) for index in range(3)]
    apply(
        cluster,
        *big,
        node("small", 4, labels={"zone": "small"}),
        *team("default/a", 8, topologySpreadConstraints=[spread]),
    )
    runs(cluster, timeout=60, a=8)
    assert running(cluster, "a")["small"] == 4


def test_a_sized_pod_that_stays_unbindable_moves_elsewhere_with_a_reason(cluster, market):
    # The market does not model affinity to another workload's pods.
    apply(cluster, node("large", 16), node("small", 3))
    apply(
        cluster,
        deployment("default/anchor", 1, schedulerName=None, nodeSelector={HOSTNAME: "small"}),
    )
    runs(cluster, anchor=1)
    apply(cluster, sized("default/a", maxUnits=2, pod={"affinity": beside("anchor")}))
    eventually(lambda: running(cluster, "a") == {"small": 1})
    eventually(lambda: enforced(cluster, "a")["reason"] == "Unbindable")
    assert "on large (" in enforced(cluster, "a")["message"]
    assert "didn't match pod affinity rules" in enforced(cluster, "a")["message"]


def set_ready(cluster, name, ready, since):
    condition = {
        "type": "Ready",
        "status": ready,
        "lastTransitionTime": format_time(since),
        "lastHeartbeatTime": format_time(time.time()),
    }
    cluster.patch("Node", name, {"status": {"conditions": [condition]}}, subresource="status")


def test_a_blip_moves_nothing_and_a_lost_node_is_cleared_again(cluster, market):
    apply(cluster, node("lost", 4), sized("default/s", maxUnits=4))
    runs(cluster, s=1)
    apply(cluster, node("spare", 4))
    before = uids(cluster), status(cluster, "s")["allocations"]
    cluster.patch("Node", "lost", {"metadata": {"labels": {UNMANAGED_LABEL: "true"}}})
    # Backdated, so that the minute of grace ends in ten seconds.
    set_ready(cluster, "lost", "False", time.time() - 50)
    consistently(lambda: (uids(cluster), status(cluster, "s")["allocations"]) == before, 7)
    eventually(lambda: [each["node"] for each in status(cluster, "s")["allocations"]] == ["spare"])
    eventually(lambda: running(cluster, "s")["spare"] == 1)
    assert before[0] < uids(cluster)


def test_a_cordon_moves_nothing_and_a_drain_is_granted_elsewhere(cluster, market):
    apply(cluster, node("old", 6), sized("default/s", maxUnits=3), *team("default/a", 3))
    runs(cluster, s=1, a=3)
    apply(cluster, node("new", 6))
    cluster.kubectl("cordon", "old")
    holds_still(cluster)
    assert [each["node"] for app in "as" for each in status(cluster, app)["allocations"]] == [
        "old"
    ] * 2
    cluster.kubectl("drain", "old", "--timeout=30s")
    eventually(lambda: (running(cluster, "a"), running(cluster, "s")) == ({"new": 3}, {"new": 1}))
