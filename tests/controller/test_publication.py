import asyncio
import time

from fogmarket.acting.history import History
from fogmarket.cli.loading import load_snapshot, plan_of
from fogmarket.controller.events import Events
from fogmarket.controller.publication import Publication
from fogmarket.controller.writer import Writer
from fogmarket.kube.access import ClusterAccess
from fogmarket.kube.client import Client
from fogmarket.kube.store import Store
from fogmarket.records.snapshot import READERS
from fogmarket.sandbox.builders import node, service
from fogmarket.status.decision import decide


def publish(cluster, *names):
    """One round, which writes only what these services wait for. Returns those left behind."""
    plan = plan_of(load_snapshot(None, True, cluster.kubeconfig, None, quietly=True))

    async def write():
        async with Client(ClusterAccess(cluster.kubeconfig)) as client:
            writer = Writer(client, Store(READERS, lambda *_: None))
            statuses = decide(plan, History()).statuses
            publication = Publication(writer, Events(client, time.time), plan, statuses, None)
            await publication.write({f"default/{name}" for name in names})
            return {key.removeprefix("default/") for key in publication.behind}

    return asyncio.run(write())


def on(place, name):
    return service(name, baseDemand={"cpu": 1}, nodeSelector={"matchLabels": {"at": place}})


def test_a_status_waits_only_for_those_that_give_up_its_room(cluster):
    cluster.apply([node(each, 4, labels={"at": each}) for each in ("here", "there")])
    cluster.apply([on("here", "loser"), on("there", "other-loser")])
    assert publish(cluster, "loser", "other-loser") == set()

    cluster.apply([on("here", "gainer"), on("there", "other-gainer")])
    assert publish(cluster, "gainer") == {"other-gainer", "other-loser"}
    listed = {each["metadata"]["name"]: each.get("status") for each in cluster.list("FogService")}
    cores = {name: status["quota"]["cpu"] for name, status in listed.items() if status}
    assert cores == {"loser": "2", "gainer": "2", "other-loser": "4"}
    versions = {
        name: int(cluster.get("FogService", name)["metadata"]["resourceVersion"]) for name in cores
    }
    assert versions["loser"] < versions["gainer"]
