"""Where nothing is contested, pods start as soon and land as well as under the plain scheduler."""

from fogmarket.sandbox.builders import fog_market, node, service, service_of_pods
from tests.support.cluster import consistently, eventually
from tests.support.objects import HOSTNAME, PREFERRED, beside, pod_term, prefers
from tests.support.operating import (
    apply,
    enrolled,
    evictions,
    holds_still,
    running,
    runs,
    scale,
    status,
    workload,
)
from tests.support.volumes import disk, provisioner, stateful_set, storage_class


def nodes(*sizes):
    return [node(f"n{index}", cpu) for index, cpu in enumerate(sizes, start=1)]


def was_never_refused(cluster, app):
    events = cluster.list("Event")
    about = (e for e in events if e["involvedObject"].get("name", "").startswith(f"{app}-"))
    return not any("no free room" in each.get("message", "") for each in about)


def test_replicas_spread_and_follow_their_preferences_and_the_market_adopts_them(teams, market):
    apart = {
        "podAntiAffinity": {PREFERRED: [{"weight": 100, "podAffinityTerm": pod_term("apart")}]}
    }
    apply(teams, *nodes(16, 16, 16, 16), *enrolled("shop"), workload("shop/plain", 4))
    runs(teams, plain=4)
    apply(teams, workload("shop/apart", 4, affinity=apart))
    runs(teams, apart=4)
    apply(teams, workload("shop/picky", 1, affinity=prefers(HOSTNAME, "n3")))
    runs(teams, picky=1)
    each = {"n1": 1, "n2": 1, "n3": 1, "n4": 1}
    assert [running(teams, app) for app in ("plain", "apart", "picky")] == [each, each, {"n3": 1}]

    def adopted():
        granted = {a["node"]: a["pods"] for a in status(teams, "shop/default")["allocations"]}
        assert granted == {"n1": 2, "n2": 2, "n3": 3, "n4": 2}

    eventually(adopted)
    assert evictions(market) == 0


def test_a_pod_runs_at_once_beside_its_database_or_on_its_disk(teams):
    apply(teams, *nodes(*[8] * 8), *enrolled("shop"), storage_class("local"))
    apply(teams, disk("only", "n4", "local"), workload("shop/db", 1, nodeSelector={HOSTNAME: "n7"}))
    runs(teams, db=1)
    apply(
        teams,
        workload("shop/web", 1, affinity=beside("db")),
        stateful_set("shop/store", 1, storage="local"),
    )
    eventually(lambda: (running(teams, "web"), running(teams, "store")) == ({"n7": 1}, {"n4": 1}))
    assert was_never_refused(teams, "web")
    assert was_never_refused(teams, "store")


def test_volumes_that_are_made_on_demand_strand_no_pod(teams, market):
    apply(teams, *nodes(9, 3, 3, 3), *enrolled("shop"), storage_class("slow", "example.com/slow"))
    with provisioner(teams, seconds=2):
        apply(teams, stateful_set("shop/db", 14, storage="slow"))
        runs(teams, db=14)
    assert evictions(market) == 0


def test_without_the_operator_pods_start_and_every_limit_still_holds(teams, market):
    market.operator.process.kill()
    small = node("small", 10, labels={"size": "small"}, bandwidth="100M")
    settings = fog_market(
        headroomPercent=20, namespaceBudgets={"broke": 0}, defaultNamespaceBudget=1
    )
    apply(teams, settings, small, node("large", 20), *enrolled("shop", "broke"))
    only_small = {"nodeSelector": {"matchLabels": {"size": "small"}}}
    apply(
        teams,
        service_of_pods(
            "shop/capped", maxUnits=2, nodeSelector={"matchLabels": {HOSTNAME: "large"}}
        ),
        service_of_pods("shop/paused", budget=0),
        service_of_pods("shop/loud", baseDemand={"cpu": 1, "bandwidth": "40M"}, **only_small),
    )
    apply(teams, *(workload(f"shop/{app}", 4) for app in ("capped", "paused", "loud")))
    apply(teams, workload("broke/broke", 2), workload("shop/web", 2))
    runs(teams, capped=2, loud=2, web=2)
    assert running(teams, "loud") == {"small": 2}
    scale(teams, "shop/web", 30)
    runs(teams, web=20)
    consistently(lambda: runs(teams, 0, capped=2, loud=2, web=20, paused=0, broke=0) is None, 1)


def test_room_that_is_granted_or_awaited_is_not_free(teams, market):
    idle = service("default/idle", baseDemand={"cpu": 1}, maxUnits=2)
    apply(teams, *nodes(10), idle, *enrolled("a", "b"))
    eventually(lambda: status(teams, "idle")["grantedUnits"] == 2)
    apply(teams, workload("a/a", 12))
    runs(teams, a=8)
    apply(teams, workload("b/b", 12))
    # Granted places may use the room that an advisory service leaves idle.
    runs(teams, a=6, b=4)
    teams.delete("FogService", "idle")
    runs(teams, a=5, b=5)
    holds_still(teams, 1)
    assert evictions(market) == 3
    apply(teams, node("new", 4))
    runs(teams, a=7, b=7)
