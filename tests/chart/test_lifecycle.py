"""The real helm, on a cluster of its own.

KWOK's pods run no program, so each container's arguments are run here, under its ServiceAccount.
"""

import json

import pytest
import yaml

from fogmarket.sandbox.builders import deployment, node, service_of_pods
from tests.support.chart import (
    CHART,
    NAMESPACE,
    RIGHTS,
    arguments,
    helm,
    helm_version,
    start_programs,
    uninstall,
)
from tests.support.cluster import eventually
from tests.support.operating import apply, pods, prices, runs, sized, status

OURS = "app.kubernetes.io/name=fogmarket"
SERVICES = "fogservices.fogmarket.io"


def install(cluster):
    labels = {"pod-security.kubernetes.io/enforce": "restricted"}
    metadata = {"name": NAMESPACE, "labels": labels}
    apply(cluster, {"apiVersion": "v1", "kind": "Namespace", "metadata": metadata})
    market = "--set=market.maxDisruptionsPerRound=3"
    released = "--set=sizedPods.priority=-100"
    notes = helm(cluster, "install", CHART, market, released, "--wait")
    assert cluster.get("PriorityClass", "fogmarket-sized")["value"] == -100
    spec = cluster.get("FogMarket", "default")["spec"]
    assert (spec["headroomPercent"], spec["maxDisruptionsPerRound"]) == (0, 3)
    assert "schedulerName" not in notes
    return yaml.safe_load(notes.partition("<<EOF")[2].partition("EOF")[0])


def upgrade(cluster):
    before = cluster.get("FogMarket", "default")["metadata"]["uid"]
    is_server_side = helm_version(cluster) > 3
    crd = cluster.get("CustomResourceDefinition", SERVICES)
    older = {"spec": {"names": {"shortNames": ["older"]}}}
    path = cluster.resource(crd["kind"]).path(SERVICES) + "?fieldManager=helm"
    cluster.request("PATCH", path, older, "application/merge-patch+json")

    market = {"headroomPercent": 12.5, "resourceQuotas": True}
    values = f"--set-json=market={json.dumps(market)}"
    helm(cluster, "upgrade", CHART, values, *["--force-conflicts"] * is_server_side)
    after = cluster.get("FogMarket", "default")
    assert (after["metadata"]["uid"] == before) == is_server_side
    assert (market | {"maxDisruptionsPerRound": 10}).items() <= after["spec"].items()
    assert cluster.get(crd["kind"], SERVICES)["spec"] == crd["spec"]
    assert cluster.get("PriorityClass", "fogmarket-sized-10")["value"] == -10
    assert "--priority-class=fogmarket-sized-10" in arguments(
        cluster, "fogmarket-operator", "operator"
    )


def foreign_quota(namespace):
    metadata = {"name": "fogmarket", "namespace": namespace}
    spec = {"hard": {"secrets": "5"}}
    return {"apiVersion": "v1", "kind": "ResourceQuota", "metadata": metadata, "spec": spec}


def test_install_upgrade_and_uninstall(empty_cluster):
    cluster = empty_cluster
    apply(cluster, node("n1", 8, "16Gi"), foreign_quota("team-c"))
    suggested = install(cluster)
    operator = start_programs(cluster).operator
    web = service_of_pods("team-b/web"), deployment("team-b/web", 2)
    apply(cluster, suggested, sized("team-a/video", maxUnits=2), *web)
    runs(cluster, video=1, web=2)
    assert status(cluster, "first")["units"] == pytest.approx(2)
    assert pods(cluster, "video")[0]["spec"]["priority"] == -100
    for lease in ("fogmarket", "fogmarket-scheduler"):
        assert cluster.get("Lease", lease, NAMESPACE)["spec"]["holderIdentity"]
    tenants = {pod["metadata"]["uid"] for pod in pods(cluster, "video") + pods(cluster, "web")}

    upgrade(cluster)
    eventually(lambda: len(cluster.list("ResourceQuota")) == 3)

    operator.process.stop()
    assert prices(cluster, "n1")
    assert "ResourceQuotas removed: 2." in uninstall(cluster)
    assert "fogmarket.io" not in str(cluster.get("Node", "n1")["metadata"].get("annotations"))
    assert [each["metadata"]["namespace"] for each in cluster.list("ResourceQuota")] == ["team-c"]
    for kind in (
        *RIGHTS,
        "PriorityClass",
        "Service",
        "ConfigMap",
        "Job",
        "MutatingWebhookConfiguration",
    ):
        eventually(lambda kind=kind: cluster.list(kind, selector=OURS) == [])
    runs(cluster, timeout=0, video=1, web=2)
    assert tenants <= {pod["metadata"]["uid"] for pod in cluster.list("Pod")}
    assert len(cluster.list("FogService")) == 3
    cluster.kubectl("delete", "crd", SERVICES, "fogmarkets.fogmarket.io", "--timeout=30s")


def test_each_upgrade_and_rollback_leaves_the_market_as_its_values_say(empty_cluster):
    cluster = empty_cluster
    apply(cluster, node("n1"))

    def to(command, *arguments, **market):
        values = [CHART, f"--set-json=market={json.dumps(market)}"] * (command != "rollback")
        notes = helm(cluster, command, *arguments, *values)
        stored = cluster.get("FogMarket", "default")
        defaults = {"dryRun": False, "namespaceBudgets": None, "maxDisruptionsPerRound": 10}
        assert {key: stored["spec"].get(key) for key in defaults | market} == defaults | market
        return stored["metadata"]["uid"], notes

    first = {"dryRun": True, "namespaceBudgets": {"a": 1, "b": 2}, "maxDisruptionsPerRound": 3}
    second = {"dryRun": False, "namespaceBudgets": {"a": 3, "c": 1}, "intervalSeconds": 7}
    uid, notes = to(
        "install", "--create-namespace", "--wait", "--set=enrollPolicy.enabled=false", **first
    )
    assert "schedulerName: fogmarket" in notes
    cluster.patch("FogMarket", "default", {"spec": {"halfLifeSeconds": 60}})
    assert to("upgrade", **first)[0] == uid
    # Helm 3 has to replace the FogMarket, but only once.
    uids = {to("upgrade", **market)[0] for market in (second, first, {}, second)}
    assert len(uids) == 1
    assert (uid in uids) == (helm_version(cluster) > 3)
    assert cluster.get("FogMarket", "default")["spec"]["halfLifeSeconds"] == 60
    to("rollback", "4", **first)
    to("upgrade", **second)
