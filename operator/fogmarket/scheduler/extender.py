"""`fogmarket extender`: the parts, put together behind HTTP."""

import logging
import time
from collections.abc import Awaitable, Callable
from contextlib import AsyncExitStack

import orjson
from aiohttp import web
from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram

from fogmarket.api.errors import FieldError, printable
from fogmarket.kube.access import ClusterAccess
from fogmarket.kube.client import JSON, Client
from fogmarket.kube.reflector import FATAL_OUTAGE_SECONDS, require_access
from fogmarket.kube.serving import (
    Address,
    collect_garbage_seldom,
    serving,
    status_routes,
    until_one_ends,
)
from fogmarket.scheduler.binding import OverQuota, Unconfirmed
from fogmarket.scheduler.cache import QuotaCache
from fogmarket.scheduler.reasons import Refusal
from fogmarket.scheduler.stale_taints import lift_stale_taints
from fogmarket.scheduler.verbs import Answer, Verbs
from fogmarket.scheduler.view import KINDS, View
from fogmarket.scheduler.webhook.server import Webhook, WebhookOptions

logger = logging.getLogger(__name__)

# Room for a few thousand whole Node objects.
MAX_BODY_MIB = 32
_CONCURRENT_WRITES = 32
_BUCKETS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.1, 0.5, 2.5, 10)
_OUTCOMES = {OverQuota: "over_quota", Unconfirmed: "unconfirmed"}

Verb = Callable[[bytes], Awaitable[Answer]]


class ExtenderMetrics:
    def __init__(self, cache: QuotaCache) -> None:
        self.registry = CollectorRegistry()
        self.requests = Counter(
            "fogmarket_extender_requests",
            "Requests from the scheduler, by how they ended.",
            ["verb", "outcome"],
            registry=self.registry,
        )
        self.seconds = Histogram(
            "fogmarket_extender_request_duration_seconds",
            "The time taken to answer the scheduler.",
            ["verb"],
            buckets=_BUCKETS,
            registry=self.registry,
        )
        Gauge(
            "fogmarket_extender_reservations",
            "Places held for binds that the watch has not shown yet.",
            registry=self.registry,
        ).set_function(lambda: len(cache.reservations))


async def run_extender(
    access: ClusterAccess,
    listen: Address,
    status: Address | None,
    admitting: WebhookOptions | None = None,
) -> None:
    """`status` serves probes and metrics to callers who must not reach the verbs."""
    view = View(access)
    # The webhook has a client of its own, so that a queue of binds cannot hide the Lease from it.
    async with Client(access, _CONCURRENT_WRITES) as client, Client(access) as own_client:
        await require_access(client, KINDS)
        verbs, metrics = Verbs(client, view), ExtenderMetrics(view.cache)
        webhook = admitting and Webhook(own_client, view, admitting, metrics.registry)
        application = web.Application(client_max_size=MAX_BODY_MIB * 2**20)
        application.add_routes(
            _route(verb, metrics) for verb in (verbs.filter, verbs.prioritize, verbs.bind)
        )
        routes = status_routes(
            metrics.registry,
            unhealthy=lambda: view.reflectors.problems(FATAL_OUTAGE_SECONDS),
            unready=lambda: view.problems() + (webhook.problems() if webhook else []),
        )
        application.add_routes(routes)
        collect_garbage_seldom()
        async with AsyncExitStack() as servers:
            await servers.enter_async_context(serving(application, listen))
            if status:
                status_only = web.Application()
                status_only.add_routes(routes)
                await servers.enter_async_context(serving(status_only, status))
            logger.info("watching %s, and serving on %s:%d", access, *listen)
            await until_one_ends(
                verbs.binder.settle(),
                verbs.reporter.run(),
                view.reflectors.run(),
                lift_stale_taints(client, view),
                *([webhook.run()] if webhook else []),
            )


def _route(verb: Verb, metrics: ExtenderMetrics) -> web.RouteDef:
    name = verb.__name__
    seconds = metrics.seconds.labels(name)

    async def handle(request: web.Request) -> web.Response:
        started = time.perf_counter()
        status, (outcome, answer) = await _serve(verb, request)
        body = orjson.dumps(answer)
        metrics.requests.labels(name, outcome).inc()
        seconds.observe(time.perf_counter() - started)
        return web.Response(status=status, body=body, content_type=JSON)

    return web.post(f"/{name}", handle)


async def _serve(verb: Verb, request: web.Request) -> tuple[int, Answer]:
    try:
        return 200, await verb(await request.read())
    except Refusal as refusal:
        logger.debug("%s: %s", verb.__name__, printable(str(refusal), 400))
        # The scheduler shows the text only with status 200.
        return 200, (_OUTCOMES.get(type(refusal), "refused"), {"Error": str(refusal)})
    except web.HTTPRequestEntityTooLarge:
        status, problem = 413, f"body: larger than {MAX_BODY_MIB} MiB; set nodeCacheCapable"
    except web.RequestPayloadError:
        status, problem = 400, "body: cannot be decoded as its headers say"
    except FieldError as error:
        status, problem = 400, printable(str(error), 400)
    logger.warning("malformed %s request: %s", verb.__name__, problem)
    return status, ("malformed", {"Error": f"fogmarket: malformed request: {problem}"})
