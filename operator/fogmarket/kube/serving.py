"""What every long-running command has: HTTP endpoints, and a way to end."""

import asyncio
import gc
import signal
from collections.abc import AsyncIterator, Callable, Coroutine
from contextlib import asynccontextmanager, suppress
from ssl import SSLContext
from typing import Any, NamedTuple

from aiohttp import web
from aiohttp.typedefs import Handler
from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest

Problems = Callable[[], list[str]]


class Address(NamedTuple):
    host: str
    port: int


def status_routes(
    registry: CollectorRegistry, *, unhealthy: Problems, unready: Problems
) -> list[web.RouteDef]:
    ProcessCollector(registry=registry)

    async def metrics(request: web.Request) -> web.Response:
        body = await asyncio.to_thread(generate_latest, registry)
        return web.Response(
            body=body, headers={"Content-Type": "text/plain; version=0.0.4; charset=utf-8"}
        )

    def probe(problems_of: Problems) -> Handler:
        async def answer(request: web.Request) -> web.Response:
            problems = problems_of()
            text = "\n".join(problems or ["ok"]) + "\n"
            return web.Response(status=503 if problems else 200, text=text)

        return answer

    return [
        web.get("/metrics", metrics),
        web.get("/healthz", probe(unhealthy)),
        web.get("/readyz", probe(unready)),
    ]


@asynccontextmanager
async def serving(
    application: web.Application, address: Address, tls: SSLContext | None = None
) -> AsyncIterator[None]:
    runner = web.AppRunner(application, access_log=None, shutdown_timeout=2)
    await runner.setup()
    try:
        await web.TCPSite(runner, address.host or None, address.port, ssl_context=tls).start()
        yield
    finally:
        await runner.cleanup()


def collect_garbage_seldom() -> None:
    """By default, a burst of pods sets off many collections that walk every record and library."""
    gc.set_threshold(20_000)
    gc.freeze()


def run_until_signalled(job: Coroutine[Any, Any, None]) -> None:
    """As process 1 of a container, a program without a handler would ignore SIGTERM."""

    async def supervised() -> None:
        task = asyncio.create_task(job)
        for number in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(number, task.cancel)
        with suppress(asyncio.CancelledError):
            await task

    asyncio.run(supervised())


async def until_one_ends(*jobs: Coroutine[Any, Any, None]) -> None:
    """No part may go on without the others: the first to end or raise takes the rest along."""
    tasks = [asyncio.create_task(job) for job in jobs]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
    for task in done:
        if not task.cancelled():
            task.result()
