"""Joining and leaving by one label, on the real control plane."""

import json

import pytest

from fogmarket.sandbox.builders import fog_market, node, pod, service
from fogmarket.sandbox.scheduling import enroll_policy, enroll_webhook
from tests.support import chart
from tests.support.cluster import eventually
from tests.support.objects import priority_class
from tests.support.operating import (
    apply,
    enforced,
    enrolled,
    evictions,
    get_service,
    holds_still,
    install_enroll_policy,
    label,
    pods,
    running,
    runs,
    samples,
    scheduler_given,
    sized,
    uids,
    wait_for_admission,
    workload,
    workload_status,
)
from tests.support.planning import fogmarket


def fill_without_us(cluster):
    apply(cluster, node("a", 4), node("b", 4), workload("lab/lab", 12))
    runs(cluster, lab=8)
    apply(cluster, workload("shop/web", 8))
    eventually(lambda: len(pods(cluster, "web")) == 8)


def test_two_labels_split_a_cluster_that_one_team_had_filled(teams, market):
    fill_without_us(teams)
    before = {f"lab/{each['metadata']['name']}" for each in pods(teams, "lab")}
    plain = fogmarket("plan", "--kubeconfig", teams.kubeconfig)
    assert "--enroll-all" in plain.stdout
    shown = fogmarket("plan", "--enroll-all", "-o", "json", "--kubeconfig", teams.kubeconfig)
    preview = json.loads(shown.stdout)
    counts = {t["name"]: (t["wanted"], t["running"], t["granted"]) for t in preview["teams"]}
    assert counts == {"lab": (12, 8, 4), "shop": (8, 0, 4)}
    assert len({f"{e['namespace']}/{e['name']}" for e in preview["evictions"]} & before) == 4
    assert teams.list("FogService") == []

    label(teams, "lab", "true")
    label(teams, "shop", "true")
    runs(teams, lab=4, web=4)
    holds_still(teams)
    assert evictions(market, namespace="lab") == 4
    assert samples(market.operator, "fogmarket_team_budget", team="shop") == [1]
    granted = {"workload": "web", "state": "granted"}
    assert samples(market.operator, "fogmarket_workload_pods", **granted) == [4]
    web = workload_status(teams, "shop/default", "web")
    assert web.items() >= {"kind": "Deployment", "wanted": 8, "running": 4, "granted": 4}.items()


def test_without_the_policy_nothing_is_evicted_and_status_names_the_line_to_add(market, cluster):
    fill_without_us(cluster)
    apply(cluster, *enrolled("lab", "shop"))
    eventually(lambda: get_service(cluster, "lab/default"))
    eventually(lambda: "`schedulerName: fogmarket`" in enforced(cluster, "lab/default")["message"])
    holds_still(cluster)

    apply(cluster, workload("lab/lab", 0))
    apply(cluster, workload("lab/lab2", 12, schedulerName="fogmarket"))
    eventually(lambda: running(cluster, "lab2").total() + running(cluster, "web").total() == 8)


def test_leaving_recreates_the_waiting_pods_and_still_starts_those_without_a_controller(teams):
    apply(teams, fog_market(headroomPercent=50), node("n", 4), *enrolled("shop"))
    apply(teams, workload("shop/web", 3))
    runs(teams, web=2)
    apply(teams, pod("shop/bare", 3, labels={"app": "bare"}))
    started = {each["metadata"]["uid"] for each in pods(teams, "web") if "nodeName" in each["spec"]}
    label(teams, "shop", None)
    runs(teams, web=3)
    assert started < uids(teams)
    eventually(lambda: get_service(teams, "shop/default") is None)
    eventually(lambda: "shop/bare" in str(teams.get("FogMarket", "default")["status"]["warnings"]))
    apply(teams, node("more", 8))
    runs(teams, bare=1)


def test_cleanup_hands_the_waiting_pods_back_once_the_policy_is_gone(cluster, market):
    install_enroll_policy(cluster)
    apply(cluster, fog_market(headroomPercent=50), node("n", 4), *enrolled("shop"))
    apply(cluster, workload("shop/web", 3), pod("shop/bare", 3))
    runs(cluster, web=2)
    market.stop()
    hooks = chart.render(cluster.tools, {}, "--show-only", "templates/cleanup.yaml")
    apply(cluster, *(each for each in hooks if each["kind"] in chart.RIGHTS))
    command = "cleanup", "--kubeconfig", cluster.kubeconfig_of("fogmarket-cleanup", "fogmarket")
    assert "Delete MutatingAdmissionPolicyBinding" in fogmarket(*command).stderr

    cluster.delete("MutatingAdmissionPolicyBinding", "fogmarket-enroll")
    done = fogmarket(*command)
    assert (done.returncode, "Pods recreated: 1." in done.stdout) == (0, True)
    assert "shop/bare" in done.stderr
    runs(cluster, web=3)
    assert cluster.list("FogService") == []


def test_a_waiting_driver_is_left_alone_and_holds_nobody_up(teams, market):
    apply(teams, node("n", 4), workload("lab/lab", 4))
    runs(teams, lab=4)
    driver = pod("lab/driver", labels={"app": "driver"})
    owner = {"apiVersion": "sparkoperator.k8s.io/v1beta2", "kind": "SparkApplication"}
    driver["metadata"]["ownerReferences"] = [owner | {"name": "a", "uid": "1", "controller": True}]
    apply(teams, driver)
    uid = pods(teams, "driver")[0]["metadata"]["uid"]
    apply(teams, *enrolled("lab", "shop"), workload("shop/web", 2))
    runs(teams, web=2)
    assert (evictions(market), uid in uids(teams)) == (2, True)
    eventually(lambda: "lab/driver" in str(teams.get("FogMarket", "default")["status"]["warnings"]))
    teams.delete("Deployment", "lab", "lab")
    runs(teams, driver=1)


def test_a_pod_that_only_headroom_keeps_out_is_told_so(teams):
    apply(teams, fog_market(headroomPercent=10), node("n", 16), *enrolled("shop"))
    apply(teams, workload("shop/big", 1, 15))
    eventually(
        lambda: "headroomPercent" in workload_status(teams, "shop/default", "big")["message"]
    )
    eventually(lambda: "headroomPercent" in str(pods(teams, "big")[0]["status"]["conditions"]))
    teams.patch("FogMarket", "default", {"spec": {"headroomPercent": None}})
    runs(teams, big=1)


@pytest.fixture(params=["the webhook", "the policy"])
def admitting(request, cluster, residents):
    residents.start(admission=request.param == "the webhook")
    (wait_for_admission if request.param == "the webhook" else install_enroll_policy)(cluster)
    return cluster


def test_admission_leaves_alone_what_is_not_ours_to_place(admitting):
    daemon = workload("shop/daemon", 1, "100m") | {"kind": "DaemonSet"}
    del daemon["spec"]["replicas"]
    owner = {"apiVersion": "apps/v1", "kind": "DaemonSet", "name": "daemon", "uid": "made-up"}
    forged = pod("shop/forged", "100m")
    forged["metadata"]["ownerReferences"] = [owner | {"controller": True}]
    apply(admitting, node("n"), *enrolled("shop", "kube-system", "fogmarket"), daemon)
    apply(admitting, sized("shop/sized", maxUnits=1), pod("shop/third", schedulerName="third"))
    apply(admitting, pod("shop/pinned", nodeName="n"), pod("kube-system/dns"), pod("fogmarket/own"))
    runs(admitting, daemon=1, sized=1)
    found = {
        each["metadata"].get("labels", {}).get("app", each["metadata"]["name"]): each["spec"]
        for each in admitting.list("Pod")
    }
    assert found.pop("third")["schedulerName"] == "third"
    assert {each["schedulerName"] for each in found.values()} == {"default-scheduler"}
    eventually(
        lambda: {s["metadata"]["namespace"] for s in admitting.list("FogService")} == {"shop"}
    )

    as_tenant = (
        "create",
        "--dry-run=server",
        "-f",
        "-",
        "-o",
        "json",
        *chart.editor(admitting, "shop"),
    )
    made = json.loads(admitting.kubectl(*as_tenant, stdin=json.dumps(forged)).stdout)
    assert made["spec"]["schedulerName"] == "fogmarket"
    gke = "gke.io/optimize-utilization-scheduler"
    assert scheduler_given(admitting, "shop", schedulerName=gke) == "fogmarket"


def test_enrolled_pods_bind_freely_outside_the_market(teams):
    traded = {"matchLabels": {"traded": "yes"}}
    apply(teams, fog_market(nodeSelector=traded), node("in", 2, labels=traded["matchLabels"]))
    apply(teams, node("out", 3), *enrolled("shop"), workload("shop/web", 6))
    eventually(lambda: running(teams, "web") == {"in": 2, "out": 3})


def test_the_default_service_comes_back_and_gives_way_to_the_tenants_own(teams):
    apply(teams, node("n"), *enrolled("shop"), workload("shop/web", 2))
    runs(teams, web=2)
    before = uids(teams)
    first = eventually(lambda: get_service(teams, "shop/default"))["metadata"]["uid"]
    teams.delete("FogService", "default", "shop")
    eventually(
        lambda: (found := get_service(teams, "shop/default")) and found["metadata"]["uid"] != first
    )
    apply(teams, service("shop/mine", podSelector={}, maxUnits=2))
    eventually(lambda: [each["metadata"]["name"] for each in teams.list("FogService")] == ["mine"])
    eventually(lambda: workload_status(teams, "shop/mine", "web").get("granted") == 2)
    assert uids(teams) == before


def test_a_dry_run_recreates_and_evicts_nothing(teams):
    apply(teams, fog_market(dryRun=True))
    fill_without_us(teams)
    before = uids(teams)
    apply(teams, *enrolled("lab", "shop"))
    eventually(lambda: get_service(teams, "shop/default"))
    eventually(lambda: workload_status(teams, "shop/default", "web").get("granted") == 4)
    holds_still(teams, 2)
    assert uids(teams) == before


def test_in_dry_run_an_urgent_pod_preempts_as_without_us(teams):
    apply(teams, fog_market(dryRun=True), node("n", 2), *enrolled("lab", "shop"))
    eventually(lambda: scheduler_given(teams, "lab") == "default-scheduler")
    apply(teams, priority_class("urgent", 1000), workload("lab/lab", 2))
    runs(teams, lab=2)
    apply(teams, workload("shop/urgent", 1, priorityClassName="urgent"))
    runs(teams, lab=1, urgent=1)
    assert not any(each["metadata"].get("annotations") for each in teams.list("Pod"))


def test_the_sandbox_has_the_charts_webhook_and_policy(cluster_tools):
    def admission(values):
        objects = chart.render(cluster_tools, values)
        found = [each for each in objects if each["kind"].startswith("Mutating")]
        for webhook in (webhook for each in found for webhook in each.get("webhooks", ())):
            webhook["clientConfig"] = {"url": "https://address/enroll"}
        return [each | {"metadata": {"name": each["metadata"]["name"]}} for each in found]

    assert admission({}) == [enroll_webhook("address")]
    assert admission({"enrollPolicy": {"enabled": True}}) == enroll_policy()
    assert admission({"enrollPolicy": {"enabled": False}}) == []
    assert admission({"scheduler": {"enabled": False}}) == []
