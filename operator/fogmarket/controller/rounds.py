"""The round: snapshot, clear, plan, apply."""

import asyncio
import logging
import time

from fogmarket.api.errors import FieldError
from fogmarket.controller.batcher import Batcher
from fogmarket.controller.metrics import Metrics
from fogmarket.controller.prices import PriceBoard
from fogmarket.controller.publisher import Publisher
from fogmarket.controller.writer import Writer
from fogmarket.kube.watches import Watches
from fogmarket.market.model import SolveError
from fogmarket.planning.clearing import clear
from fogmarket.planning.plan import Plan, make_plan
from fogmarket.planning.snapshot import Snapshot
from fogmarket.planning.statuses import service_status
from fogmarket.planning.supply import BLIP_SECONDS, NodeState
from fogmarket.planning.verdicts import Verdict

logger = logging.getLogger(__name__)

_RETRY_SECONDS = (1.0, 2.0, 4.0, 8.0, 15.0)
_STUCK_SECONDS = 600.0
_ADVISORY = Verdict(False, "Advisory", "The quota is published, and nothing is held to it.")


class Rounds:
    def __init__(
        self,
        *,
        watches: Watches,
        batcher: Batcher,
        writer: Writer,
        publisher: Publisher,
        prices: PriceBoard,
        metrics: Metrics,
    ) -> None:
        self._watches, self._batcher, self._writer = watches, batcher, writer
        self._publisher, self._prices, self._metrics = publisher, prices, metrics
        self._plan: Plan | None = None
        self._failure: Verdict | None = None
        self._began: float | None = None

    async def run(self) -> None:
        setbacks = 0
        while True:
            # Half a cache looks like a cluster with half its services gone.
            await self._watches.until_current()
            refused, self._began = self._writer.failures.total(), time.monotonic()
            wait = await self._round()
            self._began = None
            went_well = not self._failure and refused == self._writer.failures.total()
            setbacks = 0 if went_well else min(setbacks + 1, len(_RETRY_SECONDS))
            await self._batcher.next_round(
                min(wait, _RETRY_SECONDS[setbacks - 1]) if setbacks else wait
            )

    async def _round(self) -> float:
        """Returns the seconds until the next round is due, if nothing changes."""
        started = time.monotonic()
        snapshot = Snapshot.of(self._writer.store.records(), time.time())
        try:
            plan = await asyncio.to_thread(self._decide, snapshot)
        except Exception as error:
            await self._fail(snapshot, error)
            return _RETRY_SECONDS[-1]
        seconds = time.monotonic() - started

        statuses = {
            each.service.key: service_status(each, _ADVISORY, snapshot.now)
            for each in plan.services
        }
        await self._publisher.publish_services(plan, dict(statuses))
        self._prices.show(plan)
        await self._publisher.publish_market(plan, seconds)

        self._plan = self._metrics.plan = plan
        self._failure = None
        self._metrics.duration.observe(seconds)
        logger.debug(
            "cleared in %.3f s, applied in %.3f s", seconds, time.monotonic() - started - seconds
        )
        return _seconds_until_due(plan)

    def _decide(self, snapshot: Snapshot) -> Plan:
        return make_plan(clear(snapshot, self._plan.clearing if self._plan else None))

    async def _fail(self, snapshot: Snapshot, error: Exception) -> None:
        reasons = {SolveError: "CertificateFailed", FieldError: "InvalidSpec"}
        reason = reasons.get(type(error), "InternalError")
        failure = Verdict(False, reason, f"The last allocation stands: {error}")
        if failure != self._failure:
            logger.error("%s", failure.message, exc_info=reason == "InternalError" and error)
        self._failure = failure
        self._metrics.failures[reason] += 1
        await self._publisher.publish_failure(snapshot, failure)

    def stuck(self) -> list[str]:
        running = time.monotonic() - (self._began or time.monotonic())
        return [f"a round has been running for {running:.0f} s"] * (running > _STUCK_SECONDS)

    def unready(self) -> list[str]:
        if self._failure:
            return [f"the last round failed. {self._failure.message}"]
        return [] if self._plan else ["the market has not cleared yet"]


def _seconds_until_due(plan: Plan) -> float:
    blips_end = [
        (each.node.not_ready_since or 0) + BLIP_SECONDS - time.time()
        for each in plan.nodes
        if each.state is NodeState.BLIP
    ]
    return max(0.1, min([plan.clearing.settings.interval_seconds, *blips_end]))
