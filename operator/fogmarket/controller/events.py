"""Kubernetes Events, posted in the background and dropped rather than waited for."""

import asyncio
import contextlib
import logging
from typing import Any

from fogmarket.kube.client import Client
from fogmarket.kube.errors import ClusterError
from fogmarket.kube.kinds import EVENT, Kind
from fogmarket.records.bodies import format_time
from fogmarket.records.phrases import ConditionState
from fogmarket.records.snapshot import Clock

logger = logging.getLogger(__name__)


class Events:
    def __init__(self, client: Client, clock: Clock) -> None:
        self._client, self._clock = client, clock
        self._queue: asyncio.Queue[dict[str, Any]] = asyncio.Queue(maxsize=2000)

    def post(self, kind: Kind, key: str, uid: str, condition: ConditionState) -> None:
        namespace, _, name = key.rpartition("/")
        now = format_time(self._clock())
        event = {
            "metadata": {
                "generateName": f"{name[:50].rstrip('.-')}-",
                "namespace": namespace or "default",
            },
            "involvedObject": {
                "apiVersion": kind.api_version,
                "kind": kind.name,
                "namespace": namespace,
                "name": name,
                "uid": uid,
            },
            "type": "Normal" if condition.ok else "Warning",
            "reason": condition.reason,
            "message": condition.message[:1024],
            "source": {"component": "fogmarket"},
            "reportingComponent": "fogmarket",
            "firstTimestamp": now,
            "lastTimestamp": now,
            "count": 1,
        }
        with contextlib.suppress(asyncio.QueueFull):
            self._queue.put_nowait(event)

    async def run(self) -> None:
        while True:
            event = await self._queue.get()
            namespace = event["metadata"]["namespace"]
            try:
                await self._client.request("POST", EVENT.collection(namespace), event)
            except ClusterError as error:
                logger.warning("an Event in %s was not posted: %s", namespace, error)
