"""The HTTP endpoints that every long-running command has."""

import asyncio
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from ssl import SSLContext
from typing import NamedTuple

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
