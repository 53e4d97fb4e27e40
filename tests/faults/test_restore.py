"""etcd is put back from a copy, under an operator and an extender that keep running."""

import pytest

from fogmarket.api.crds import custom_resource_definitions
from fogmarket.sandbox import Cluster
from fogmarket.sandbox.builders import node, pod, service, service_of_pods
from fogmarket.sandbox.programs import start_operator
from fogmarket.sandbox.scheduling import (
    scheduler_configuration,
    start_kube_scheduler,
    start_scheduler,
)
from tests.support.cluster import eventually
from tests.support.operating import apply, edit, get_service, runs, samples, status

CORE = {"cpu": 1}


@pytest.fixture
def own_cluster(cluster_tools):
    with Cluster(cluster_tools) as cluster:
        cluster.apply(custom_resource_definitions())
        yield cluster


def version(cluster):
    return int(cluster.request("GET", "/api/v1/nodes")["metadata"]["resourceVersion"])


def web(name):
    return pod(f"default/{name}", labels={"app": "web"}, schedulerName="fogmarket")


@pytest.mark.no_stalls  # It makes 600 writes.
def test_the_restored_objects_and_later_changes_are_followed(own_cluster, tmp_path):
    cluster = own_cluster
    apply(cluster, node("a"), service("default/s", baseDemand=CORE), service_of_pods("default/web"))
    apply(cluster, service("default/returns", baseDemand=CORE, maxUnits=1), web("early"))
    cluster.back_up(tmp_path / "backup")
    operator, extender = start_operator(cluster), start_scheduler(cluster)
    scheduler = cluster.spawned[-1]

    for count in range(600):
        cluster.patch("Namespace", "default", {"metadata": {"labels": {"count": str(count)}}})
    cluster.delete("FogService", "returns")
    apply(cluster, node("b"), web("late"))
    edit(cluster, "s", maxUnits=12)
    runs(cluster, web=2)
    assert status(cluster, "s")["grantedUnits"] == 12

    before = version(cluster)
    # Kubernetes asks for its own components to be restarted after a restore.
    scheduler.kill()
    cluster.restore(tmp_path / "backup")
    start_kube_scheduler(cluster, scheduler_configuration(extender.url))
    eventually(lambda: status(cluster, "s")["grantedUnits"] == 6)
    assert status(cluster, "returns")["grantedUnits"] == 1
    runs(cluster, web=1)
    eventually(lambda: samples(operator, "fogmarket_node_supply", node="b") == [])

    edit(cluster, "s", maxUnits=3)
    apply(cluster, web("later"))
    assert status(cluster, "s")["grantedUnits"] == 3
    runs(cluster, web=2)
    assert int(get_service(cluster, "s")["metadata"]["resourceVersion"]) < before
