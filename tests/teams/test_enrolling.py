"""Joining and leaving by one label, on the real control plane."""

import json

from fogmarket.api.names import ENROLL_LABEL
from fogmarket.sandbox.builders import fog_market, node, pod, service
from fogmarket.sandbox.scheduling import enroll_policy
from tests.support import chart
from tests.support.cluster import eventually
from tests.support.operating import (
    apply,
    enforced,
    enrolled,
    evictions,
    get_service,
    holds_still,
    pods,
    running,
    runs,
    samples,
    sized,
    uids,
    workload,
    workload_status,
)
from tests.support.planning import fogmarket


def label(cluster, name, value):
    cluster.patch("Namespace", name, {"metadata": {"labels": {ENROLL_LABEL: value}}})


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


def test_leaving_recreates_the_waiting_pods_and_names_those_without_a_controller(teams):
    apply(teams, fog_market(headroomPercent=50), node("n", 4), *enrolled("shop"))
    apply(teams, workload("shop/web", 3))
    runs(teams, web=2)
    apply(teams, pod("shop/bare", 3))
    started = {each["metadata"]["uid"] for each in pods(teams, "web") if "nodeName" in each["spec"]}
    label(teams, "shop", None)
    runs(teams, web=3)
    assert started < uids(teams)
    eventually(lambda: get_service(teams, "shop/default") is None)
    eventually(lambda: "shop/bare" in str(teams.get("FogMarket", "default")["status"]["warnings"]))


def test_cleanup_hands_the_waiting_pods_back_to_the_default_scheduler(teams, market):
    apply(teams, fog_market(headroomPercent=50), node("n", 4), *enrolled("shop"))
    apply(teams, workload("shop/web", 3), pod("shop/bare", 3))
    runs(teams, web=2)
    market.stop()
    hooks = chart.render(teams.tools, {}, "--show-only", "templates/cleanup.yaml")
    apply(teams, *(each for each in hooks if each["kind"] in chart.RIGHTS))
    command = "cleanup", "--kubeconfig", teams.kubeconfig_of("fogmarket-cleanup", "fogmarket")
    assert "Delete MutatingAdmissionPolicyBinding" in fogmarket(*command).stderr

    teams.delete("MutatingAdmissionPolicyBinding", "fogmarket-enroll")
    done = fogmarket(*command)
    assert (done.returncode, "Pods recreated: 1." in done.stdout) == (0, True)
    assert "shop/bare" in done.stderr
    runs(teams, web=3)
    assert teams.list("FogService") == []


def test_the_policy_leaves_alone_what_is_not_ours_to_place(teams):
    daemon = workload("shop/daemon", 1, "100m") | {"kind": "DaemonSet"}
    del daemon["spec"]["replicas"]
    owner = {"apiVersion": "apps/v1", "kind": "DaemonSet", "name": "daemon", "uid": "made-up"}
    forged = pod("shop/forged", "100m")
    forged["metadata"]["ownerReferences"] = [owner | {"controller": True}]
    apply(teams, node("n"), *enrolled("shop", "kube-system", "fogmarket"), daemon)
    apply(teams, sized("shop/sized", maxUnits=1), pod("shop/third", schedulerName="third"))
    apply(teams, pod("shop/pinned", nodeName="n"), pod("kube-system/dns"), pod("fogmarket/own"))
    runs(teams, daemon=1, sized=1)
    found = {
        each["metadata"].get("labels", {}).get("app", each["metadata"]["name"]): each["spec"]
        for each in teams.list("Pod")
    }
    assert found.pop("third")["schedulerName"] == "third"
    assert {each["schedulerName"] for each in found.values()} == {"default-scheduler"}
    eventually(lambda: {s["metadata"]["namespace"] for s in teams.list("FogService")} == {"shop"})

    as_tenant = "create", "--dry-run=server", "-f", "-", "-o", "json", *chart.editor(teams, "shop")
    made = json.loads(teams.kubectl(*as_tenant, stdin=json.dumps(forged)).stdout)
    assert made["spec"]["schedulerName"] == "fogmarket"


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


def test_the_demo_has_the_charts_policy_and_the_chart_asks_the_cluster(cluster_tools):
    def policy(values, *flags):
        objects = chart.render(cluster_tools, values, *flags)
        found = [each for each in objects if each["kind"].startswith("Mutating")]
        return [each | {"metadata": {"name": each["metadata"]["name"]}} for each in found]

    served = "--api-versions", "admissionregistration.k8s.io/v1/MutatingAdmissionPolicy"
    assert policy({}, *served) == policy({"enrollPolicy": {"enabled": True}}) == enroll_policy()
    assert policy({}) == policy({"enrollPolicy": {"enabled": False}}, *served) == []
    assert policy({"scheduler": {"enabled": False}}, *served) == []
