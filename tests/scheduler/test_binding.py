"""Binding against a real API server, from a view that lags behind it."""

import asyncio

import pytest

from fogmarket.kube.access import ClusterAccess
from fogmarket.kube.client import Client
from fogmarket.records.nodes import read_node
from fogmarket.records.services import read_service
from fogmarket.sandbox.builders import node, pod, service_of_pods
from fogmarket.scheduler.arguments import BindRequest
from fogmarket.scheduler.binding import Binder
from fogmarket.scheduler.reasons import Refusal
from fogmarket.scheduler.view import SeenPod, View


def test_a_pod_that_changed_unseen_is_judged_again(cluster, monkeypatch):
    cluster.apply([pod("default/web", labels={"app": "web"}, schedulerName="fogmarket")])
    stale = SeenPod.read(cluster.get("Pod", "web"))
    access = ClusterAccess(cluster.kubeconfig)
    view = View(access)
    monkeypatch.setattr(view, "pod", lambda key: stale)
    monkeypatch.setattr(view, "problems", list)
    status = {"status": {"allocations": [{"node": "a", "pods": 1}]}}
    view.cache.node_changed(None, read_node(node("a")))
    view.cache.service_changed(None, read_service(service_of_pods("default/web") | status))

    async def bind_as(app):
        cluster.patch("Pod", "web", {"metadata": {"labels": {"app": app}}})
        async with Client(access) as client:
            request = BindRequest("default", "web", stale.record.uid, "a")
            await Binder(client, view).bind(request)

    with pytest.raises(Refusal, match="no FogService selects"):
        asyncio.run(bind_as("other"))
    assert "nodeName" not in cluster.get("Pod", "web")["spec"]
    assert not view.cache.reservations

    asyncio.run(bind_as("web"))
    assert cluster.get("Pod", "web")["spec"]["nodeName"] == "a"
