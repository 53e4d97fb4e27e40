"""From the last release's chart and programs to today's, and out again after a crash."""

import threading
import time
from contextlib import contextmanager

import pytest

from fogmarket.api.names import ENROLL_POLICY, UNTRACKED_ANNOTATION
from fogmarket.sandbox.builders import node
from tests.support.batch import JOB_TRACKING, has_failed, job
from tests.support.chart import CHART, helm, start_programs, uninstall
from tests.support.cluster import eventually
from tests.support.operating import (
    apply,
    enrolled,
    is_ready,
    pods,
    runs,
    scheduler_given,
    taints,
    workload,
)
from tests.support.releases import unpack_release
from tests.support.webhook import intercepting


@contextmanager
def making_pods(cluster, scope):
    """Gives the list of the schedulers that new pods get meanwhile."""
    given, over = [], threading.Event()

    def make():
        while not over.wait(0.05):
            given.append(scheduler_given(cluster, scope))

    (thread := threading.Thread(target=make)).start()
    try:
        yield given
    finally:
        over.set()
        thread.join()


def running_uids(cluster):
    return {each["metadata"]["uid"] for each in pods(cluster, "lab") if is_ready(each)}


def test_an_upgrade_loses_no_pod_and_leaves_no_new_pod_unchecked(empty_cluster, tmp_path):
    cluster, released = empty_cluster, unpack_release(tmp_path)
    had_a_policy = cluster.serves_mutating_policies
    apply(cluster, node("n", "10500m"), *enrolled("lab"))
    helm(cluster, "install", tmp_path / "helm/fogmarket", "--create-namespace", "--wait")
    old = start_programs(cluster, released)
    apply(cluster, workload("lab/lab", 12))
    runs(cluster, lab=9 if had_a_policy else 10)
    before = running_uids(cluster)

    with making_pods(cluster, "lab") as given:
        helm(cluster, "upgrade", CHART, "--wait")
        start_programs(cluster)
        if had_a_policy:
            eventually(lambda: not cluster.get("MutatingAdmissionPolicyBinding", ENROLL_POLICY))
        else:
            eventually(lambda: given[-1] == "fogmarket")
            given.clear()
        old.stop()
        runs(cluster, lab=10)
        lease = "Lease", "fogmarket-scheduler", "fogmarket"
        eventually(lambda: cluster.get(*lease)["spec"]["leaseTransitions"])
        time.sleep(1)
    assert set(given) == {"fogmarket"}
    assert before <= running_uids(cluster)
    assert cluster.get("FogMarket", "default")["spec"]["headroomPercent"] == 0

    helm(cluster, "upgrade", CHART)
    ours = "app.kubernetes.io/name=fogmarket"
    assert not (had_a_policy and cluster.list("MutatingAdmissionPolicy", selector=ours))


@pytest.mark.parametrize("by", ["kubectl", "a value"])
def test_a_headroom_that_an_admin_has_set_stays(empty_cluster, tmp_path, by):
    cluster, values = empty_cluster, ["--set=market.headroomPercent=20"] * (by == "a value")
    unpack_release(tmp_path)
    apply(cluster, node("n"))
    helm(cluster, "install", tmp_path / "helm/fogmarket", "--create-namespace", "--wait", *values)
    helm(cluster, "upgrade", tmp_path / "helm/fogmarket", *values)
    cluster.patch("FogMarket", "default", {"spec": {"headroomPercent": 20}})
    for seconds in 10, 20, 30:
        helm(cluster, "upgrade", CHART, *values, f"--set=market.intervalSeconds={seconds}")
        assert cluster.get("FogMarket", "default")["spec"]["headroomPercent"] == 20


def test_uninstalling_after_a_crash_in_the_midst_of_a_preemption_leaves_nothing(empty_cluster):
    cluster = empty_cluster
    apply(cluster, node("n", "4500m"), *enrolled("lab", "shop"))
    helm(cluster, "install", CHART, "--create-namespace", "--wait")
    programs = start_programs(cluster)
    apply(cluster, job("lab/train", 6, job_spec={"backoffLimit": 1}))
    runs(cluster, train=4)
    apply(cluster, workload("outside/backlog", 2))

    def crash(_):
        programs.operator.process.kill()
        return {"code": 500, "message": "The operator has died."}

    def untracked():
        found = [each["metadata"] for each in pods(cluster, "train")]
        return [each for each in found if JOB_TRACKING not in each.get("finalizers", ())]

    with intercepting(cluster, ["pods/eviction"], crash):
        apply(cluster, workload("shop/web", 1))
        eventually(lambda: not programs.operator.process.alive)
    programs.stop()
    assert list(taints(cluster)) == ["n"]
    assert len(untracked()) == 1
    before = {each["metadata"]["uid"] for each in pods(cluster, "train") if is_ready(each)}

    assert "Its taint is lifted from n" in uninstall(cluster)
    assert (taints(cluster), untracked()) == ({}, [])
    eventually(lambda: len(pods(cluster, "train")) == 6)
    found = pods(cluster, "train") + pods(cluster, "web")
    assert UNTRACKED_ANNOTATION not in str([each["metadata"].get("annotations") for each in found])
    assert {p["spec"]["schedulerName"] for p in found if not is_ready(p)} == {"default-scheduler"}
    assert before == {each["metadata"]["uid"] for each in found if is_ready(each)}
    assert not has_failed(cluster, "lab/train")
