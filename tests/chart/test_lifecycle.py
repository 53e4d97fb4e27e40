"""The real helm, on a cluster of its own.

KWOK's pods run no program, so each container's arguments are run here, under its ServiceAccount.
"""

import json
import sys

import pytest
import yaml

from fogmarket.sandbox.builders import deployment, node, service_of_pods
from tests.support.chart import (
    CHART,
    NAMESPACE,
    RELEASE,
    RIGHTS,
    arguments,
    containers,
    start_programs,
)
from tests.support.cluster import eventually
from tests.support.operating import apply, pods, prices, runs, sized, status

OURS = "app.kubernetes.io/name=fogmarket"
SERVICES = "fogservices.fogmarket.io"


def start_helm(cluster, command, *arguments):
    argv = [cluster.tools / "helm", command, RELEASE, *arguments, "-n", NAMESPACE]
    return cluster.spawn(f"helm-{command}", argv)


def succeeds(process):
    assert process.wait(60) == 0, process.log_tail()
    return process.log_path.read_text()


def install(cluster):
    labels = {"pod-security.kubernetes.io/enforce": "restricted"}
    metadata = {"name": NAMESPACE, "labels": labels}
    apply(cluster, {"apiVersion": "v1", "kind": "Namespace", "metadata": metadata})
    market = "--set=market.maxDisruptionsPerRound=3"
    released = "--set=sizedPods.priority=-100"
    notes = succeeds(start_helm(cluster, "install", CHART, market, released, "--wait"))
    assert cluster.get("PriorityClass", "fogmarket-sized")["value"] == -100
    spec = cluster.get("FogMarket", "default")["spec"]
    assert (spec["headroomPercent"], spec["maxDisruptionsPerRound"]) == (10, 3)
    return yaml.safe_load(notes.partition("<<EOF")[2].partition("EOF")[0])


def upgrade(cluster):
    before = cluster.get("FogMarket", "default")["metadata"]["uid"]
    crd = cluster.get("CustomResourceDefinition", SERVICES)
    older = {"spec": {"names": {"shortNames": ["older"]}}}
    path = cluster.resource(crd["kind"]).path(SERVICES) + "?fieldManager=helm"
    cluster.request("PATCH", path, older, "application/merge-patch+json")

    market = {"headroomPercent": 12.5, "resourceQuotas": True}
    values = f"--set-json=market={json.dumps(market)}"
    succeeds(start_helm(cluster, "upgrade", CHART, values, "--force-conflicts"))
    after = cluster.get("FogMarket", "default")
    assert after["metadata"]["uid"] == before
    assert (market | {"maxDisruptionsPerRound": 10}).items() <= after["spec"].items()
    assert cluster.get(crd["kind"], SERVICES)["spec"] == crd["spec"]
    assert cluster.get("PriorityClass", "fogmarket-sized-10")["value"] == -10
    assert "--priority-class=fogmarket-sized-10" in arguments(
        cluster, "fogmarket-operator", "operator"
    )


def uninstall(cluster, operator):
    operator.process.stop()
    assert prices(cluster, "n1")
    # KWOK would finish the hook's pod at once.
    cluster.patch("Node", "n1", {"spec": {"unschedulable": True}})
    helm = start_helm(cluster, "uninstall")
    job = eventually(lambda: cluster.get("Job", "fogmarket-cleanup", NAMESPACE))
    assert cluster.list("Deployment", selector=OURS) == []
    assert job["spec"]["activeDeadlineSeconds"] == 120
    account = job["spec"]["template"]["spec"]["serviceAccountName"]
    argv = [sys.executable, "-m", "fogmarket", *containers(job)["cleanup"]["args"]]
    env = {"KUBECONFIG": str(cluster.kubeconfig_of(account, NAMESPACE))}
    assert "ResourceQuotas removed: 2." in succeeds(cluster.spawn("cleanup", argv, env))
    cluster.patch("Node", "n1", {"spec": {"unschedulable": False}})
    succeeds(helm)


def foreign_quota(namespace):
    metadata = {"name": "fogmarket", "namespace": namespace}
    spec = {"hard": {"secrets": "5"}}
    return {"apiVersion": "v1", "kind": "ResourceQuota", "metadata": metadata, "spec": spec}


def test_install_upgrade_and_uninstall(empty_cluster):
    cluster = empty_cluster
    apply(cluster, node("n1", 8, "16Gi"), foreign_quota("team-c"))
    suggested = install(cluster)
    operator = start_programs(cluster)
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

    uninstall(cluster, operator)
    assert "fogmarket.io" not in str(cluster.get("Node", "n1")["metadata"].get("annotations"))
    assert [each["metadata"]["namespace"] for each in cluster.list("ResourceQuota")] == ["team-c"]
    for kind in (*RIGHTS, "PriorityClass", "Service", "ConfigMap", "Job"):
        eventually(lambda kind=kind: cluster.list(kind, selector=OURS) == [])
    runs(cluster, timeout=0, video=1, web=2)
    assert tenants <= {pod["metadata"]["uid"] for pod in cluster.list("Pod")}
    assert len(cluster.list("FogService")) == 3
    cluster.kubectl("delete", "crd", SERVICES, "fogmarkets.fogmarket.io", "--timeout=30s")
