"""Statuses, quota annotations and the Events that go with them."""

import asyncio
import logging

from fogmarket.api.names import MARKET_NAME, QUOTA_ANNOTATION
from fogmarket.api.status import FogServiceStatus, Preemption
from fogmarket.clearing.plan import Plan
from fogmarket.controller.events import Events
from fogmarket.controller.writer import Writer
from fogmarket.kube.kinds import FOG_MARKET, FOG_SERVICE, NODE
from fogmarket.records.phrases import ConditionState
from fogmarket.records.services import ServiceRecord
from fogmarket.records.snapshot import Snapshot
from fogmarket.status.handover import giving_way, nodes_gained
from fogmarket.status.statuses import (
    failed_market_status,
    market_status,
    news,
    quota_annotation,
    says_the_same,
    stale_status,
)

logger = logging.getLogger(__name__)

_PATIENCE_SECONDS = 60.0


def _as_edited(status: FogServiceStatus) -> object:
    return status.observed_generation, status.effective_budget


class Publisher:
    def __init__(self, writer: Writer, events: Events) -> None:
        self._writer, self._events = writer, events
        self._refused_since: dict[str, float] = {}
        self._warnings: set[str] = set()
        self._node_problems: dict[str, str] = {}

    async def publish_services(self, plan: Plan, wanted: dict[str, FogServiceStatus]) -> set[str]:
        """Room is given up before it is given out. Returns the services whose status is behind."""
        services = {each.service.key: each.service for each in plan.services}
        published = {key: service.status for key, service in services.items()}
        tolerance = plan.clearing.tolerance
        changed = {
            key: status
            for key, status in wanted.items()
            if not says_the_same(published[key], status, tolerance)
        }
        first = giving_way(published, changed)
        unwritten = await self._write(services, first)
        # An object that cannot be written at all must not hold up its neighbours for ever.
        now = plan.clearing.snapshot.now
        self._refused_since = {key: self._refused_since.get(key, now) for key in unwritten}
        awaited = [key for key in unwritten if now - self._refused_since[key] < _PATIENCE_SECONDS]
        still_held = set().union(*(nodes_gained(wanted[key], published[key]) for key in awaited))
        withheld = {
            key
            for key in changed
            if still_held and nodes_gained(published[key], wanted[key]) & still_held
        }
        rest = {
            key: each
            for key, each in changed.items()
            if first.get(key) is not each and key not in withheld
        }
        # Whoever has just edited a service or its budget is waiting to see it, so it goes first.
        edited = [key for key in rest if _as_edited(published[key]) != _as_edited(rest[key])]
        unwritten |= await self._write(services, {key: rest.pop(key) for key in edited})
        unwritten |= withheld | await self._write(services, rest)
        for key in changed.keys() - unwritten:
            for condition in news(published[key], wanted[key]):
                self._events.post(FOG_SERVICE, key, services[key].uid, condition)
        return unwritten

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

    async def _write(
        self, services: dict[str, ServiceRecord], wanted: dict[str, FogServiceStatus]
    ) -> set[str]:
        errors = await asyncio.gather(
            *(
                self._writer.set_status(FOG_SERVICE, key, services[key].uid, status)
                for key, status in wanted.items()
            )
        )
        return {key for key, error in zip(wanted, errors, strict=True) if error}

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
