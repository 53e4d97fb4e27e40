"""kopf as the operator's frame: it logs in, starts our work, takes signals and shuts down."""

import asyncio
from collections.abc import Callable, Coroutine
from typing import Any

import kopf

from fogmarket.kube.access import ClusterAccess


async def run_in_kopf(access: ClusterAccess, work: Callable[[], Coroutine[Any, Any, None]]) -> None:
    """Until SIGINT or SIGTERM, or until the work ends. Raises what the work raised."""
    registry, stop = kopf.OperatorRegistry(), asyncio.Event()
    started: list[asyncio.Task[None]] = []

    @kopf.on.login(registry=registry)
    async def log_in(**_: Any) -> kopf.AiohttpSession:
        return kopf.AiohttpSession(server=access.server, aiohttp_session=access.session())

    @kopf.on.startup(registry=registry)
    async def start(settings: kopf.OperatorSettings, **_: Any) -> None:
        settings.posting.enabled = False
        settings.scanning.disabled = True
        started.append(task := asyncio.create_task(work()))
        task.add_done_callback(lambda _: stop.set())

    @kopf.on.cleanup(registry=registry)
    async def finish(**_: Any) -> None:
        for task in started:
            task.cancel()
            await asyncio.wait([task])

    await kopf.operator(registry=registry, clusterwide=True, standalone=True, stop_flag=stop)
    for task in started:
        if not task.cancelled():
            task.result()
