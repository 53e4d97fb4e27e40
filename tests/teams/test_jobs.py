"""Jobs and gangs, on the real scheduler and the real Job controller."""

import pytest

from fogmarket.api.crds import custom_resource_definitions
from fogmarket.sandbox import Cluster
from fogmarket.sandbox.builders import fog_market, node, service_of_pods
from fogmarket.sandbox.programs import start_operator
from fogmarket.sandbox.scheduling import start_scheduler
from tests.support.batch import finish, job
from tests.support.cluster import consistently, eventually
from tests.support.objects import apart_from, namespaced
from tests.support.operating import (
    apply,
    condition,
    enforced,
    enrolled,
    evictions,
    holds_still,
    pods,
    running,
    runs,
    team,
    workload,
    workload_status,
)

OURS = {"schedulerName": "fogmarket"}


def has_failed(cluster, key):
    scope, _, name = key.partition("/")
    return bool(condition(cluster.get("Job", name, scope)["status"], "FailureTarget"))


def test_an_enrolled_job_goes_on_with_half_its_pods(teams):
    apply(teams, node("n", 16), *enrolled("a", "b"), job("a/train", 16))
    runs(teams, train=16)
    apply(teams, workload("b/web", 8))
    runs(teams, train=8, web=8)
    eventually(lambda: teams.get("Job", "train", "a")["status"]["terminating"] == 0)
    assert not teams.get("Job", "train", "a")["status"].get("failed")


def test_the_policy_leaves_alone_the_jobs_that_kubernetes_would_refuse_and_reaches_cron_jobs(teams):
    own = {
        "podFailurePolicy": {
            "rules": [{"action": "FailJob", "onExitCodes": {"operator": "In", "values": [3]}}]
        }
    }
    cron = namespaced(
        "CronJob",
        "a/nightly",
        "batch/v1",
        schedule="0 0 1 1 *",
        jobTemplate={"spec": job("j", 1)["spec"]},
    )
    apply(
        teams,
        *enrolled("a"),
        job("a/restarts", 1, restartPolicy="OnFailure"),
        job("a/own", 1, job_spec=own),
        cron,
    )
    teams.kubectl("create", "job", "once", "--from=cronjob/nightly", "-n", "a")
    actions = {
        each["metadata"]["name"]: [
            r["action"] for r in each["spec"].get("podFailurePolicy", {}).get("rules", ())
        ]
        for each in teams.list("Job")
    }
    assert actions == {"restarts": [], "own": ["FailJob"], "once": ["Ignore"]}


def test_evictions_that_would_fail_a_job_wait_for_the_grace(cluster, market):
    apply(
        cluster, fog_market(), node("n", 16), service_of_pods("a/train"), job("a/train", 16, **OURS)
    )
    runs(cluster, train=16)
    apply(cluster, *team("b/web", 8))
    runs(cluster, train=10, web=6)
    for key in "a/train", "b/web":
        eventually(lambda key=key: enforced(cluster, key)["reason"] == "JobGrace")
        assert "would fail Job a/train" in enforced(cluster, key)["message"]
        assert "podFailurePolicy" in enforced(cluster, key)["message"]
    consistently(
        lambda: running(cluster, "web").total() == 6 and not has_failed(cluster, "a/train"), 3
    )
    cluster.patch("FogMarket", "default", {"spec": {"jobGraceSeconds": 3}})
    runs(cluster, web=8)
    eventually(lambda: has_failed(cluster, "a/train"))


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
