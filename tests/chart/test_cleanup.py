import asyncio

import pytest

from fogmarket.controller import cleanup
from fogmarket.kube.access import ClusterAccess
from fogmarket.kube.errors import ClusterError
from fogmarket.sandbox.builders import node
from tests.support.operating import prices


def lease(seconds):
    return {
        "apiVersion": "coordination.k8s.io/v1",
        "kind": "Lease",
        "metadata": {"name": "fogmarket", "namespace": "fogmarket"},
        "spec": {"holderIdentity": "leader", "leaseDurationSeconds": seconds},
    }


def test_cleanup_spares_a_running_operators_work_and_other_annotations(cluster, monkeypatch):
    def clean_up():
        return asyncio.run(
            cleanup.clean_up(ClusterAccess(cluster.kubeconfig), "fogmarket/fogmarket")
        )

    admins = {"fogmarket.io/bandwidth": "1G"}
    cluster.apply([node("n1", 1, "1Gi"), lease(60)])
    annotations = admins | {"fogmarket.io/prices": '{"cpu": 1}'}
    cluster.patch("Node", "n1", {"metadata": {"annotations": annotations}})
    with monkeypatch.context() as patch:
        patch.setattr(cleanup, "_PATIENCE_SECONDS", 0.2)
        with pytest.raises(ClusterError, match="still held by leader"):
            clean_up()
    assert prices(cluster, "n1") == {"cpu": 1}

    cluster.apply([lease(1)])
    assert clean_up() == (1, 0, 0, 0, [])
    assert prices(cluster, "n1") == {}
    assert admins.items() <= cluster.get("Node", "n1")["metadata"]["annotations"].items()
