"""One look at a live cluster, for the commands that do not stay."""

import asyncio
from typing import Any

from fogmarket.kube.access import ClusterAccess
from fogmarket.kube.client import Client
from fogmarket.kube.errors import ApiError
from fogmarket.kube.kinds import FOG_MARKET, FOG_SERVICE, SNAPSHOT_KINDS, Kind
from fogmarket.kube.store import Store
from fogmarket.records.snapshot import READERS


async def read_cluster(access: ClusterAccess) -> dict[str, dict[str, Any]]:
    """A cluster without our CRDs reads as one without services, so that it can be tried out."""
    store = Store(READERS, lambda *change: None)

    async def read(client: Client, kind: Kind) -> None:
        try:
            async for bodies in client.pages(kind):
                store[kind.name].put_listed(bodies)
        except ApiError as error:
            if error.status != 404 or kind not in (FOG_MARKET, FOG_SERVICE):
                raise

    async with Client(access) as client:
        await asyncio.gather(*(read(client, kind) for kind in SNAPSHOT_KINDS))
    return store.records()
