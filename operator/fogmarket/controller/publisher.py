"""Statuses, quota annotations and the Events that go with them."""

import asyncio
import logging

from fogmarket.api.names import MARKET_NAME, QUOTA_ANNOTATION
from fogmarket.api.status import FogServiceStatus, Preemption
from fogmarket.clearing.plan import Plan
from fogmarket.controller.events import Events
from fogmarket.controller.publication import Publication
from fogmarket.controller.writer import Writer
from fogmarket.kube.kinds import FOG_MARKET, FOG_SERVICE, NODE
from fogmarket.records.phrases import ConditionState
from fogmarket.records.snapshot import Snapshot
from fogmarket.status.statuses import (
    failed_market_status,
    market_status,
    quota_annotation,
    stale_status,
)

logger = logging.getLogger(__name__)


class Publisher:
    def __init__(self, writer: Writer, events: Events) -> None:
        self._writer, self._events = writer, events
        self._last: Publication | None = None
        self._warnings: set[str] = set()
        self._node_problems: dict[str, str] = {}

    def publication(self, plan: Plan, wanted: dict[str, FogServiceStatus]) -> Publication:
        self._last = Publication(self._writer, self._events, plan, wanted, self._last)
        return self._last

    async def annotate_quotas(
        self, plan: Plan, wanted: dict[str, FogServiceStatus], behind: set[str]
    ) -> None:
        await asyncio.gather(
            *(
                self._writer.annotate(
                    FOG_SERVICE, service.key, service.uid, QUOTA_ANNOTATION, quota
                )
                for service in (each.service for each in plan.services)
                if service.key not in behind
                and (quota := quota_annotation(wanted[service.key])) != service.published_quota
            )
        )

    async def publish_market(
        self, plan: Plan, warnings: list[str], seconds: float, preemptions: tuple[Preemption, ...]
    ) -> None:
        self._warn(plan, warnings)
        if market := plan.clearing.snapshot.market:
            status = market_status(market, plan, warnings, seconds, preemptions)
            await self._writer.set_status(FOG_MARKET, MARKET_NAME, market.uid, status)

    async def publish_failure(self, snapshot: Snapshot, failure: ConditionState) -> None:
        """Every quota and price stays as it is, and says that it is out of date."""
        if market := snapshot.market:
            status = failed_market_status(market, failure, snapshot.now)
            if status != market.status:
                await self._writer.set_status(FOG_MARKET, MARKET_NAME, market.uid, status)
                self._events.post(FOG_MARKET, MARKET_NAME, market.uid, failure)
        await asyncio.gather(
            *(
                self._writer.set_status(FOG_SERVICE, service.key, service.uid, stale)
                for service in snapshot.services
                if (stale := stale_status(service, failure, snapshot.now)) != service.status
            )
        )

    def _warn(self, plan: Plan, warnings: list[str]) -> None:
        for warning in set(warnings) - self._warnings:
            logger.warning("%s", warning)
        self._warnings = set(warnings)
        nodes = [each.node for each in plan.nodes if each.node.bandwidth_problem]
        for node in nodes:
            if self._node_problems.get(node.name) != node.bandwidth_problem:
                condition = ConditionState(False, "UnreadableBandwidth", node.bandwidth_problem)
                self._events.post(NODE, node.name, node.uid, condition)
        self._node_problems = {node.name: node.bandwidth_problem for node in nodes}
