"""Kubernetes Events, posted in the background and dropped rather than waited for."""

import asyncio
import contextlib
import logging
import time
from typing import Any

from fogmarket.kube.client import Client
from fogmarket.kube.errors import ClusterError
from fogmarket.kube.kinds import EVENT, Kind
from fogmarket.records.bodies import format_time
from fogmarket.records.conditions import ConditionState

logger = logging.getLogger(__name__)


class Events:
    def __init__(self, client: Client) -> None:
        self._client = client
        self._queue: asyncio.Queue[dict[str, Any]] = asyncio.Queue(maxsize=2000)

    def post(self, kind: Kind, key: str, uid: str, condition: ConditionState) -> None:
        namespace, _, name = key.rpartition("/")
        now = time.time_ns()
        event = {
            "metadata": {
                "name": f"{name[:200].rstrip('.-')}.{now:x}",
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
            "firstTimestamp": format_time(now / 1e9),
            "lastTimestamp": format_time(now / 1e9),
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
