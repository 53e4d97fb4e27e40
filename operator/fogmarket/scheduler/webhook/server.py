"""The webhook's parts, put together behind HTTPS."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from typing import NamedTuple

import orjson
from aiohttp import web
from prometheus_client import CollectorRegistry, Gauge

from fogmarket.api.names import ENROLL_POLICY, ENROLL_WEBHOOK, SUPERSEDED_ANNOTATION
from fogmarket.kube.client import JSON, Client
from fogmarket.kube.errors import ClusterError
from fogmarket.kube.kinds import POLICY_BINDING
from fogmarket.kube.serving import Address, serving
from fogmarket.records.bodies import dig
from fogmarket.records.enrolment import WebhookAnswer
from fogmarket.scheduler.view import View
from fogmarket.scheduler.webhook.leader_watch import LeaderWatch
from fogmarket.scheduler.webhook.reviews import answer_review
from fogmarket.scheduler.webhook.trust import Trust

logger = logging.getLogger(__name__)

_LOOK_SECONDS = 1.0
_MAX_BODY_BYTES = 8 * 2**20


class WebhookOptions(NamedTuple):
    listen: Address
    scheduler_lease: str | None


class Webhook:
    def __init__(
        self, client: Client, view: View, options: WebhookOptions, registry: CollectorRegistry
    ) -> None:
        self._client, self._view, self._listen = client, view, options.listen
        self._leader = LeaderWatch(client, options.scheduler_lease, self._is_unready)
        self._trust = Trust(client)
        self._is_reached = self._has_taken_over = False
        self._failures: dict[object, str] = {}
        Gauge(
            "fogmarket_extender_sees_a_leader",
            "1 while the webhook sees a scheduler of ours that is ready and leads.",
            registry=registry,
        ).set_function(self._leader.has_a_leader)

    def problems(self) -> list[str]:
        missing = f"MutatingWebhookConfiguration {ENROLL_WEBHOOK} has no certificate of ours yet"
        return [] if self._trust.has_a_certificate else [missing]

    async def run(self) -> None:
        application = web.Application(client_max_size=_MAX_BODY_BYTES)
        application.add_routes([web.post("/enroll", self._review)])
        # Until the FogMarket has been read, it is not known whether this is a dry run.
        await self._view.reflectors.until_current()
        async with serving(application, self._listen, self._trust.context):
            while True:
                steps = self._leader.look, self._trust.look, self._take_over
                await asyncio.gather(*map(self._try, steps), asyncio.sleep(_LOOK_SECONDS))

    async def _review(self, request: web.Request) -> web.Response:
        answer = WebhookAnswer.ADMITTING if self._leader.has_a_leader() else WebhookAnswer.NO_LEADER
        if self._view.cache.settings.dry_run:
            answer = WebhookAnswer.DRY_RUN
        try:
            body = answer_review(orjson.loads(await request.read()), answer)
        except (AttributeError, LookupError, TypeError, ValueError):
            return web.Response(status=400, text="body: not an AdmissionReview of a pod\n")
        self._is_reached = True
        return web.Response(body=orjson.dumps(body), content_type=JSON)

    async def _take_over(self) -> None:
        """An upgrade leaves the admission policy in force until a request has got through to us."""
        if self._has_taken_over or not self._is_reached:
            return
        binding = await self._client.find(POLICY_BINDING, ENROLL_POLICY)
        if binding and dig(binding, "metadata", "annotations", SUPERSEDED_ANNOTATION):
            await self._client.request("DELETE", POLICY_BINDING.path(ENROLL_POLICY))
            logger.info("the webhook has taken over from the admission policy %s", ENROLL_POLICY)
        self._has_taken_over = True

    async def _try(self, step: Callable[[], Awaitable[None]]) -> None:
        try:
            await step()
            self._failures.pop(step, None)
        except ClusterError as error:
            if self._failures.get(step) != str(error):
                logger.warning("the webhook cannot keep up to date: %s", error)
            self._failures[step] = str(error)

    def _is_unready(self, key: str) -> bool:
        seen = self._view.pod(key)
        return bool(seen and seen.record.live and not seen.record.ready)
