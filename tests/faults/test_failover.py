import os
import signal
import time

import pytest

from fogmarket.sandbox.audit import violations
from fogmarket.sandbox.builders import fog_market, node, pod, service
from fogmarket.sandbox.programs import start_operator
from tests.support.cluster import consistently, eventually
from tests.support.operating import apply, edit, enforced, pods, runs, samples, sized, status
from tests.support.webhook import intercepting

LEASE = ("--lease", "fogmarket/fogmarket")
CORE = {"cpu": 1}


def leads(operator):
    return samples(operator, "fogmarket_leader") == [1]


def test_the_standby_writes_nothing_and_finishes_what_a_killed_leader_began(cluster):
    apply(cluster, *(node(f"n{index}", 4) for index in range(6)))
    leader = start_operator(cluster, *LEASE)
    eventually(lambda: leads(leader))
    standby = start_operator(cluster, *LEASE)
    writes, killed = [], []

    def kill_at_the_third_pod(request):
        writes.append(request["kind"]["kind"])
        if writes.count("Pod") >= 3 and not killed:
            killed.append(time.monotonic())
            leader.process.kill()
        in_flight = killed and time.monotonic() < killed[0] + 2
        return {"code": 500, "message": "lost with the leader"} if in_flight else None

    with intercepting(
        cluster, ["pods", "fogservices/status", "nodes", "events"], kill_at_the_third_pod
    ):
        apply(cluster, sized("default/a"), sized("default/b", budget=2))
        eventually(lambda: not leader.process.alive)
        assert len(cluster.list("Pod")) < 6
        # What the leader had in flight arrives; after that, nobody writes.
        consistently(lambda: not leads(standby), 2)
        seen = len(writes)
        consistently(lambda: len(writes) == seen and not leads(standby), 5)

        def converged():
            if found := violations(cluster):
                raise RuntimeError(found)
            assert [enforced(cluster, app)["reason"] for app in "ab"] == ["PodsSized"] * 2

        eventually(converged, killed[0] + 30 - time.monotonic())
    for app, cores in ("a", 8), ("b", 16):
        assert (
            sum(
                float(p["metadata"]["annotations"]["fogmarket.io/units"])
                for p in pods(cluster, app)
            )
            == cores
        )

    third = start_operator(cluster, *LEASE)
    standby.process.stop()
    eventually(lambda: leads(third), 8)


@pytest.mark.no_stalls  # It stops the operator itself.
def test_a_restarted_api_server_and_an_expired_watch_leave_no_ghosts(cluster):
    squatter, rival = (
        pod("default/squatter", 2, nodeName="a"),
        service("default/rival", baseDemand=CORE),
    )
    apply(cluster, node("a"), node("b"), squatter, rival, sized("default/s", nodeSelector={}))
    operator = start_operator(cluster)
    eventually(lambda: status(cluster, "s")["grantedUnits"] == 7)

    os.kill(operator.process.pid, signal.SIGSTOP)
    cluster.restart_api_server()
    cluster.delete("Pod", "squatter", grace=0)
    cluster.delete("FogService", "rival")
    cluster.delete("Node", "b")
    # A new API server knows no history, so the watches cannot resume from before the deletions.
    cluster.restart_api_server()
    os.kill(operator.process.pid, signal.SIGCONT)

    eventually(
        lambda: [(a["node"], a["units"]) for a in status(cluster, "s")["allocations"]] == [("a", 8)]
    )
    log = operator.process.log_path.read_text()
    assert [kind for kind in ("Pod", "FogService", "Node") if f"kind {kind} went" not in log] == []
    eventually(lambda: samples(operator, "fogmarket_service_units", service="rival") == [])
    edit(cluster, "s", maxUnits=3)
    assert status(cluster, "s")["grantedUnits"] == 3
    eventually(operator.ready)


def test_nothing_is_enforced_before_the_admins_settings_exist(cluster):
    apply(cluster, node("a", 10), sized("default/s"))
    start_operator(cluster, "--require-market")
    consistently(
        lambda: not cluster.list("Pod") and "status" not in cluster.get("FogService", "s"), 1
    )
    apply(cluster, fog_market(headroomPercent=10))
    runs(cluster, s=1)
    assert status(cluster, "s")["grantedUnits"] == 9
