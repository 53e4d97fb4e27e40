"""Jobs and gangs, on the real scheduler and the real Job controller."""

import json

import pytest

from fogmarket.api.crds import custom_resource_definitions
from fogmarket.sandbox import UNMANAGED_LABEL, Cluster
from fogmarket.sandbox.builders import node, service_of_pods
from fogmarket.sandbox.programs import start_operator
from fogmarket.sandbox.scheduling import start_scheduler
from tests.support.batch import IGNORING_DISRUPTIONS, JOB_TRACKING, finish, has_failed, job
from tests.support.cluster import consistently, eventually, needs_kubernetes
from tests.support.objects import apart_from, namespaced
from tests.support.operating import (
    apply,
    condition,
    enforced,
    enrolled,
    evictions,
    holds_still,
    is_ready,
    label,
    pods,
    running,
    runs,
    uids,
    workload,
    workload_status,
)
from tests.support.webhook import intercepting

OURS = {"schedulerName": "fogmarket"}


def on_exit_codes(action, operator, *values):
    rule = {"action": action, "onExitCodes": {"operator": operator, "values": list(values)}}
    return {
        "podFailurePolicy": {"rules": [rule, *IGNORING_DISRUPTIONS["podFailurePolicy"]["rules"]]}
    }


@pytest.mark.parametrize(
    "spec",
    [
        {"job_spec": {"backoffLimit": 1}},
        {"job_spec": {"backoffLimit": 1}, "restartPolicy": "OnFailure"},
        {"job_spec": {"completionMode": "Indexed", "backoffLimitPerIndex": 1}},
    ],
    ids=["Never", "OnFailure", "Indexed"],
)
def test_evictions_cost_a_job_nothing(teams, spec):
    apply(teams, node("n", 16), *enrolled("a", "b"), job("a/train", 16, **spec))
    runs(teams, train=16)
    apply(teams, workload("b/web", 8))
    runs(teams, train=8, web=8)
    eventually(lambda: len(pods(teams, "train")) == 16)
    finish(teams, "a/train")
    eventually(lambda: teams.get("Job", "train", "a")["status"]["succeeded"] == 16)
    assert not has_failed(teams, "a/train")


def test_a_job_is_not_changed_and_goes_on_when_it_loses_its_node(teams):
    train = job("a/train", 1, job_spec={"podReplacementPolicy": "TerminatingOrFailed"})
    apply(teams, node("lost"), *enrolled("a"))
    for _ in range(2):
        teams.kubectl("apply", "-f", "-", stdin=json.dumps(train))
    assert "podFailurePolicy" not in teams.get("Job", "train", "a")["spec"]
    runs(teams, train=1)
    teams.patch("Node", "lost", {"metadata": {"labels": {UNMANAGED_LABEL: "true"}}})
    teams.patch("Node", "lost", {"spec": {"unschedulable": True}})
    apply(teams, node("other"))
    # As the taint manager does. With no kubelet, the pod stays Terminating.
    teams.delete("Pod", pods(teams, "train")[0]["metadata"]["name"], "a")
    eventually(lambda: running(teams, "train") == {"other": 1})


@pytest.mark.parametrize(
    "job_spec",
    [{"backoffLimit": 0}, on_exit_codes("FailJob", "NotIn", 0, 42)],
    ids=["no retries", "a rule on exit codes"],
)
def test_evictions_that_would_fail_a_job_wait_for_the_grace(teams, market, job_spec):
    apply(teams, node("n", 4), *enrolled("a", "b"), job("a/train", 4, job_spec=job_spec))
    runs(teams, train=4)
    apply(teams, workload("b/web", 2))
    for key in "a/default", "b/default":
        eventually(lambda key=key: enforced(teams, key)["reason"] == "JobGrace")
        assert "would fail Job a/train" in enforced(teams, key)["message"]
    consistently(lambda: evictions(market) == 0, 6)
    teams.patch("FogMarket", "default", {"spec": {"jobGraceSeconds": 3}})
    runs(teams, web=2)
    if "backoffLimit" in job_spec:
        eventually(lambda: condition(teams.get("Job", "train", "a")["status"], "FailureTarget"))


def test_a_pod_whose_eviction_is_refused_or_cut_short_gets_its_finalizer_back(teams, market):
    apply(teams, node("n", 2), *enrolled("a", "b"), job("a/train", 2))
    runs(teams, train=2)
    seen = []

    def tracked():
        return sum(
            JOB_TRACKING in p["metadata"].get("finalizers", ()) for p in pods(teams, "train")
        )

    def refuse_and_then_crash(request):
        if not request["dryRun"]:
            seen.append(tracked())
            if len(seen) == 2:
                market.operator.process.kill()
        return {"code": 403, "message": "It stays."}

    with intercepting(teams, ["pods/eviction"], refuse_and_then_crash):
        apply(teams, workload("b/web", 1))
        eventually(lambda: len(seen) == 1 and tracked() == 2)
        eventually(lambda: not market.operator.process.alive)
    assert (seen, tracked()) == ([1, 1], 1)
    teams.delete("Deployment", "web", "b")
    eventually(lambda: not pods(teams, "web"))
    market.restart_operator()
    eventually(lambda: tracked() == 2)
    finish(teams, "a/train")
    eventually(lambda: teams.get("Job", "train", "a")["status"]["succeeded"] == 2)


def test_joining_and_leaving_cost_a_job_with_waiting_pods_nothing(teams):
    fails = {"action": "FailJob", "onPodConditions": [{"type": "DisruptionTarget"}]}
    strict = {"backoffLimit": 0, "podFailurePolicy": {"rules": [fails]}}
    apply(teams, node("n", 2), job("a/train", 10, job_spec=strict))
    runs(teams, train=2)
    before = {each["metadata"]["uid"] for each in pods(teams, "train") if is_ready(each)}

    def waiting():
        return [p["spec"]["schedulerName"] for p in pods(teams, "train") if not is_ready(p)]

    for value, scheduler in ("true", "fogmarket"), (None, "default-scheduler"):
        label(teams, "a", value)
        eventually(lambda scheduler=scheduler: waiting() == [scheduler] * 8)
    assert before <= uids(teams)
    finish(teams, "a/train")
    eventually(lambda: teams.get("Job", "train", "a")["status"]["succeeded"] == 10)
    assert not has_failed(teams, "a/train")


def bound(cluster, app):
    return sum(
        "nodeName" in each["spec"] and each["status"]["phase"] != "Succeeded"
        for each in pods(cluster, app)
    )


@pytest.mark.parametrize("second", ["a", "b"])
def test_of_two_gangs_with_room_for_one_and_a_half_one_runs_and_then_the_other(
    teams, market, second
):
    apply(teams, *enrolled("a", "b"), job("a/one", 4, gang=4), job(f"{second}/two", 4, gang=4))
    eventually(lambda: len(teams.list("Pod")) == 8)
    apply(teams, node("n1", 3), node("n2", 3))
    first = eventually(
        lambda: next((app for app in ("one", "two") if bound(teams, app) == 4), None)
    )
    keys = {"one": "a/one", "two": f"{second}/two"}
    running_key, (other, waiting_key) = keys.pop(first), keys.popitem()
    consistently(lambda: bound(teams, other) == 0, 1)
    service = f"{waiting_key[0]}/default"
    eventually(lambda: workload_status(teams, service, other).get("reason") == "GangWaits")
    finish(teams, running_key)
    runs(teams, **{first: 0, other: 4})
    assert evictions(market) == 0


def test_a_gang_evicts_for_all_its_pods_or_none_and_is_evicted_whole(teams, market):
    apply(teams, node("n1", 4), node("n2", 4), *enrolled("a", "b"), workload("a/web", 8))
    runs(teams, web=8)
    apply(teams, job("b/dear", 5, gang=5), job("b/apart", 3, gang=3, affinity=apart_from("apart")))
    eventually(
        lambda: (
            "could hold only 2" in workload_status(teams, "b/default", "apart").get("message", "")
        )
    )
    holds_still(teams, 2)
    assert evictions(market) == 0

    apply(teams, job("b/fair", 4, gang=4))
    runs(teams, web=4, fair=4, dear=0, apart=0)
    teams.patch("FogMarket", "default", {"spec": {"namespaceBudgets": {"a": 5, "b": 3}}})
    teams.delete("Job", "apart", "b")
    runs(teams, web=8, fair=0)


@needs_kubernetes(37)
def test_a_pod_group_is_a_gang(cluster_tools):
    class WithPodGroups(Cluster):
        def _prepare(self):
            super()._prepare()
            flags = (
                "--feature-gates=GenericWorkload=true",
                "--runtime-config=scheduling.k8s.io/v1beta1=true",
            )
            self._commands["kube-apiserver"] += flags

    def grouped(key):
        group = namespaced(
            "PodGroup", key, "scheduling.k8s.io/v1beta1", schedulingPolicy={"gang": {"minCount": 4}}
        )
        return (
            service_of_pods(key),
            group,
            job(key, 4, schedulingGroup={"podGroupName": key[2:]}, **OURS),
        )

    with WithPodGroups(cluster_tools) as cluster:
        cluster.apply(custom_resource_definitions())
        apply(cluster, node("n", 6), *grouped("a/one"), *grouped("b/two"))
        eventually(lambda: len(cluster.list("Pod")) == 8)
        start_scheduler(cluster)
        start_operator(cluster)
        eventually(lambda: sorted(bound(cluster, app) for app in ("one", "two")) == [0, 4])
        consistently(lambda: bound(cluster, "one") + bound(cluster, "two") == 4, 1)
