"""Statuses, quota annotations and the Events that go with them."""

import asyncio
import logging

from fogmarket.api.names import MARKET_NAME, QUOTA_ANNOTATION
from fogmarket.controller.events import Events
from fogmarket.controller.writer import Writer
from fogmarket.kube.kinds import FOG_MARKET, FOG_SERVICE, NODE
from fogmarket.planning import statuses
from fogmarket.planning.bodies import Body
from fogmarket.planning.plan import Plan
from fogmarket.planning.services import ServiceRecord
from fogmarket.planning.snapshot import Snapshot
from fogmarket.planning.units import number, plural
from fogmarket.planning.verdicts import Verdict

logger = logging.getLogger(__name__)

_UNREMARKABLE = ("Advisory", "Paused", "ZeroCap")
_REMARKABLE_CHANGE = 0.05


class Publisher:
    def __init__(self, writer: Writer, events: Events) -> None:
        self._writer, self._events = writer, events
        self._warnings: set[str] = set()
        self._node_problems: dict[str, str] = {}

    async def publish_services(self, plan: Plan, wanted: dict[str, Body]) -> None:
        await asyncio.gather(
            *(
                self._publish(each.service, wanted[each.service.key], plan.clearing.tolerance)
                for each in plan.services
            )
        )

    async def publish_market(self, plan: Plan, seconds: float) -> None:
        self._warn(plan)
        if market := plan.clearing.snapshot.market:
            status = statuses.market_status(market, plan, seconds)
            await self._writer.set_status(FOG_MARKET, MARKET_NAME, market.uid, status)

    async def publish_failure(self, snapshot: Snapshot, failure: Verdict) -> None:
        """Every quota and price stays as it is, and says that it is out of date."""
        if market := snapshot.market:
            status = statuses.failed_market_status(market, failure, snapshot.now)
            if status != market.status:
                await self._writer.set_status(FOG_MARKET, MARKET_NAME, market.uid, status)
                self._events.post(FOG_MARKET, MARKET_NAME, market.uid, failure)
        await asyncio.gather(
            *(
                self._writer.set_status(FOG_SERVICE, service.key, service.uid, stale)
                for service in snapshot.services
                if (stale := statuses.stale_status(service, failure, snapshot.now))
                != service.status
            )
        )

    async def _publish(self, service: ServiceRecord, status: Body, tolerance: float) -> None:
        if not statuses.says_the_same(service.status, status, tolerance):
            if await self._writer.set_status(FOG_SERVICE, service.key, service.uid, status):
                return
            for verdict in _news(service.status, status):
                self._events.post(FOG_SERVICE, service.key, service.uid, verdict)
        quota = statuses.quota_annotation(status)
        if quota != service.published_quota:
            await self._writer.annotate(
                FOG_SERVICE, service.key, service.uid, QUOTA_ANNOTATION, quota
            )

    def _warn(self, plan: Plan) -> None:
        for warning in set(plan.warnings) - self._warnings:
            logger.warning("%s", warning)
        self._warnings = set(plan.warnings)
        nodes = [each.node for each in plan.nodes if each.node.bandwidth_problem]
        for node in nodes:
            if self._node_problems.get(node.name) != node.bandwidth_problem:
                verdict = Verdict(False, "UnreadableBandwidth", node.bandwidth_problem)
                self._events.post(NODE, node.name, node.uid, verdict)
        self._node_problems = {node.name: node.bandwidth_problem for node in nodes}


def _news(old: Body, new: Body) -> list[Verdict]:
    reasons = {each["type"]: each["reason"] for each in old.get("conditions") or ()}
    news = [
        Verdict(
            each["status"] == "True" or each["reason"] in _UNREMARKABLE,
            each["reason"],
            each["message"],
        )
        for each in new["conditions"]
        if reasons.get(each["type"]) != each["reason"] and each["reason"] != "Advisory"
    ]
    before, after = old.get("grantedUnits") or 0, new.get("grantedUnits") or 0
    if abs(after - before) > _REMARKABLE_CHANGE * before:
        message = (
            f"The share went from {number(before)} to {number(after)} units, "
            f"on {plural(new['nodes'], 'node')}."
        )
        news.append(Verdict(True, "ShareChanged", message))
    return news
