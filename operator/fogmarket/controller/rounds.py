"""The round: snapshot, clear, plan, apply."""

import asyncio
import gc
import logging
import time
from collections.abc import Container
from dataclasses import dataclass, replace
from functools import partial

from fogmarket.acting.actions import (
    Action,
    Create,
    Evict,
    Preempt,
    ResizeInPlace,
)
from fogmarket.api.errors import FieldError
from fogmarket.clearing.plan import Plan, make_plan
from fogmarket.clearing.solving import clear
from fogmarket.controller.actuator import Actuator
from fogmarket.controller.batcher import QUIET_SECONDS, Batcher, leisure_seconds
from fogmarket.controller.deadline import DeadlineExceeded, Worker
from fogmarket.controller.dry_runs import DryRuns
from fogmarket.controller.keepers.enrolment_keeper import keep_services
from fogmarket.controller.keepers.preemption_keeper import store_preemptions, stored_preemptions
from fogmarket.controller.keepers.price_annotator import PriceAnnotator
from fogmarket.controller.keepers.quota_keeper import keep_quotas
from fogmarket.controller.keepers.route_keeper import routing_of
from fogmarket.controller.keepers.taint_keeper import keep_taints
from fogmarket.controller.metrics import OperatorMetrics
from fogmarket.controller.private_market import PrivateMarket, PrivateOptions
from fogmarket.controller.publisher import Publisher
from fogmarket.controller.webhook_probe import WebhookProbe
from fogmarket.controller.writer import Writer
from fogmarket.kube.kinds import POD
from fogmarket.kube.reflector import Reflectors
from fogmarket.kube.serving import until_one_ends
from fogmarket.market.model import SolveError
from fogmarket.preemption.following import lessons_of
from fogmarket.preemption.tainting import taints_of
from fogmarket.records.enrolment import DEFAULT_OPERATOR_NAMESPACE
from fogmarket.records.phrases import ConditionState
from fogmarket.records.snapshot import Clock, Snapshot
from fogmarket.status.decision import decide

logger = logging.getLogger(__name__)

_RETRY_SECONDS = (1.0, 2.0, 4.0, 8.0, 15.0)
_STUCK_SECONDS = 300.0
"""A round this far past its deadline fails the liveness probe, as only a restart can end it."""
_FAILURES: dict[type[Exception], str] = {
    SolveError: "CertificateFailed",
    FieldError: "InvalidSpec",
    DeadlineExceeded: "DeadlineExceeded",
}


@dataclass(frozen=True, kw_only=True)
class OperatorOptions:
    private: PrivateOptions | None
    lease: str | None
    """`namespace/name`."""
    require_market: bool
    priority_class: str | None
    deadline: float
    namespace: str = DEFAULT_OPERATOR_NAMESPACE
    """The one that we run in, which is never enrolled."""


class Rounds:
    def __init__(
        self,
        options: OperatorOptions,
        *,
        reflectors: Reflectors,
        batcher: Batcher,
        writer: Writer,
        publisher: Publisher,
        prices: PriceAnnotator,
        metrics: OperatorMetrics,
        actuator: Actuator,
        private: PrivateMarket,
        clock: Clock,
    ) -> None:
        self._reflectors, self._batcher, self._writer = reflectors, batcher, writer
        self._publisher, self._prices, self._metrics = publisher, prices, metrics
        self._actuator, self._history = actuator, actuator.history
        self._options, self._worker = options, Worker(options.deadline)
        self._private, self._clock, self._awaits_market = private, clock, False
        self._webhook = WebhookProbe(writer.client, batcher.note_change)
        self._dry_runs = DryRuns(writer.client, self._history, batcher.note_change, clock)
        self._plan: Plan | None = None
        self._failure: ConditionState | None = None
        self._began: float | None = None
        self._awaits_room = False

    async def run(self) -> None:
        try:
            await until_one_ends(self._run(), self._webhook.run())
        finally:
            self._plan = self._failure = self._began = None
            self._metrics.forget_plan()

    async def _run(self) -> None:
        failures = 0
        while True:
            # A cache that is still filling would look as if services and pods had been deleted.
            await self._reflectors.until_current()
            refused, self._began = self._writer.failures.total(), time.monotonic()
            self._prices.throttled = True
            wait = await self._round()
            # A round leaves cycles that hold its arrays, whose size the collector does not see.
            gc.collect()
            took = time.monotonic() - self._began
            self._began, self._prices.throttled = None, False
            went_well = not self._failure and refused == self._writer.failures.total()
            failures = 0 if went_well else min(failures + 1, len(_RETRY_SECONDS))
            await self._batcher.next_round(
                min(wait, _RETRY_SECONDS[failures - 1]) if failures else wait,
                leisure=partial(self._leisure, took),
            )

    async def _round(self) -> float:
        """Returns the seconds until the next round is due, if nothing changes."""
        started = time.monotonic()
        # 1. Snapshot.
        snapshot = self._snapshot()
        await self._actuator.put_back_finalizers(snapshot.pods)
        if self._must_wait(snapshot):
            await keep_taints(self._writer, {})
            return _RETRY_SECONDS[-1]
        wrote, problems = await keep_services(self._writer, snapshot)
        snapshot = self._snapshot() if wrote else snapshot
        dry_runs = {}
        if not (snapshot.market and snapshot.market.problem):
            dry_runs = await self._dry_runs.answers(snapshot, self._options.priority_class)
        await self._webhook.look(snapshot)
        snapshot = replace(
            snapshot,
            private=self._private.shares(snapshot),
            has_enroll_policy=self._webhook.is_installed,
            webhook=self._webhook.answer,
            dry_runs=dry_runs,
        )
        # 2. Follow the stored Preemptions, clear and plan, off the event loop.
        try:
            last = self._plan.clearing if self._plan else None
            lessons = await asyncio.to_thread(lessons_of, snapshot, self._history)
            plan = await self._worker.run(lambda: make_plan(clear(snapshot, last, lessons)))
            decision = await asyncio.to_thread(
                decide, plan, self._history, self._options.priority_class
            )
        except Exception as error:
            await self._fail(snapshot, error)
            return _RETRY_SECONDS[-1]
        enforcement, seconds = decision.enforcement, time.monotonic() - started
        # 3. Store the Preemptions, taint their nodes, and publish the grants that pods move for.
        preemptions, unstored = enforcement.preemptions, list[str]()
        # Other changes to them can wait for the write in step 5.
        if not snapshot.market or any(isinstance(each, Preempt) for each in enforcement.actions):
            unstored = await store_preemptions(self._writer, preemptions)
        if unstored:
            preemptions, problems = stored_preemptions(self._writer), problems + unstored
        untainted = await keep_taints(self._writer, taints_of(preemptions), enforcement.tolerations)
        problems += untainted.values()
        publication = self._publisher.publication(plan, decision.statuses)
        concerned = map(_services_concerned, enforcement.actions)
        await publication.write(publication.edited.union(*concerned))
        problems += await keep_quotas(self._writer, enforcement.quotas, snapshot.market)
        # 4. Act on pods.
        actions = [
            each
            for each in enforcement.actions
            if _may_go_ahead(each, publication.behind, untainted, not unstored)
        ]
        await self._actuator.carry_out(actions)
        # 5. Publish the rest, and report.
        await publication.write(decision.statuses)
        self._history.statuses_written(snapshot.now, self._clock())
        await self._publisher.annotate_quotas(plan, decision.statuses, publication.behind)
        await asyncio.to_thread(_measure_fairness, plan)
        warnings = plan.warnings + enforcement.warnings + problems
        await self._publisher.publish_market(plan, warnings, seconds, preemptions)
        self._prices.show(plan)
        self._plan, self._failure = plan, None
        self._awaits_room = any(each.problems for each in enforcement.reports.values())
        self._private.note_plan(plan)
        self._metrics.record(plan, enforcement, seconds)
        logger.debug(
            "decided in %.3f s; %d actions; done in %.3f s",
            seconds,
            len(actions),
            time.monotonic() - started,
        )
        return max(min(decision.due, self._dry_runs.due) - self._clock(), QUIET_SECONDS)

    def _leisure(self, round_seconds: float) -> float:
        pods = self._writer.store[POD.name].records.values()
        return leisure_seconds(pods, round_seconds, awaits_room=self._awaits_room)

    def _snapshot(self) -> Snapshot:
        snapshot = Snapshot.of(self._writer.store.records(), self._clock())
        routing = routing_of(snapshot, self._writer.store, self._reflectors)
        return replace(snapshot, operator_namespace=self._options.namespace, routing=routing)

    def _must_wait(self, snapshot: Snapshot) -> bool:
        """The defaults have no budgets, which may be far from the admin's wish."""
        waits = self._options.require_market and snapshot.market is None
        if waits and not self._awaits_market:
            logger.warning("nothing is published or enforced until FogMarket default exists")
            self._metrics.forget_plan()
        self._awaits_market = waits
        return waits

    async def _fail(self, snapshot: Snapshot, error: Exception) -> None:
        reason = _FAILURES.get(type(error), "InternalError")
        failure = ConditionState(False, reason, f"The last allocation stands: {error}")
        if failure != self._failure:
            logger.error("%s", failure.message, exc_info=reason == "InternalError" and error)
        self._failure = failure
        self._metrics.failures[reason] += 1
        await keep_taints(self._writer, {})
        await self._publisher.publish_failure(snapshot, failure)

    def stuck(self) -> list[str]:
        running = time.monotonic() - (self._began or time.monotonic())
        running = max(running, self._worker.busy_seconds())
        is_stuck = running > self._options.deadline + _STUCK_SECONDS
        return [f"a round has been running for {running:.0f} s"] if is_stuck else []

    def unready(self) -> list[str]:
        if self._awaits_market:
            return []
        if self._failure:
            return [f"the last round failed. {self._failure.message}"]
        return [] if self._plan else ["the market has not cleared yet"]


def _measure_fairness(plan: Plan) -> None:
    """That happens on first use, which must not be on the event loop, nor keep pods waiting."""
    if fairness := plan.clearing.fairness:
        _ = fairness.exact, fairness.granted


def _services_concerned(action: Action) -> set[str]:
    """The services whose new grants are the reason for it."""
    if isinstance(action, Preempt):
        return {action.service.key, *(each.service.key for each in action.evictions)}
    return {action.service.key} if isinstance(action, Create | ResizeInPlace | Evict) else set()


def _may_go_ahead(
    action: Action, behind: set[str], untainted: Container[str], are_preemptions_stored: bool
) -> bool:
    """No pod is made or disturbed for a grant that its service's status does not show."""
    if isinstance(action, Preempt):
        would_hold = not any(each.pod.node in untainted for each in action.evictions)
        if not (are_preemptions_stored and would_hold):
            return False
    return behind.isdisjoint(_services_concerned(action))
