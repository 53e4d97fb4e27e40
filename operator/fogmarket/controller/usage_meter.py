"""Counters of what each team holds, is due and waits for.

Every replica counts, whether it leads or not, so that a failover leaves no gap. Each unbroken
stretch of counting has the time at which it began as a label. A reader can so tell which
stretches overlap, and count each moment once.
"""

import asyncio
import logging
import time
from collections.abc import Callable, Iterator
from dataclasses import replace

from prometheus_client.core import CounterMetricFamily, Metric
from prometheus_client.registry import Collector

from fogmarket.api.names import USAGE_CLOCK_METRIC, USAGE_METRIC
from fogmarket.kube.store import Store
from fogmarket.records.services import MarketRecord
from fogmarket.records.snapshot import Records, Snapshot
from fogmarket.status.usage_rates import UsageKey, usage_rates

logger = logging.getLogger(__name__)

_TICK_SECONDS = 0.2
_REST = 50
"""A change is counted after this many times the length of a count, so that its round goes first."""
_LONGEST_SILENCE_SECONDS = 30.0
"""A process that was frozen or cut off for longer does not know what happened meanwhile."""
_MOST_SERIES = 50_000


class UsageMeter(Collector):
    def __init__(self, store: Store, is_cut_off: Callable[[float], object], namespace: str) -> None:
        """`is_cut_off` says whether a watch has been down for longer than so many seconds."""
        self._store, self._is_cut_off, self._namespace = store, is_cut_off, namespace
        self.is_stale = True
        self._rates: dict[UsageKey, float] = {}
        self._last_readable: MarketRecord | None = None
        self._stretch: tuple[float, float, dict[UsageKey, float]] | None = None
        """When it began, how long it has lasted, and the totals."""

    async def run(self) -> None:
        last = current_at = time.monotonic()
        took = 0.0
        while True:
            if self._is_cut_off(_LONGEST_SILENCE_SECONDS if self._stretch else -1.0):
                self._stretch = None
            else:
                now = time.monotonic()
                self._advance(now - last)
                last = now
                if not self.is_stale:
                    current_at = now
                elif now >= current_at + _REST * took:
                    self.is_stale, current_at = False, now
                    took = await asyncio.to_thread(self._count, self._store.records())
            await asyncio.sleep(_TICK_SECONDS)

    def _count(self, records: Records) -> float:
        """Returns the CPU seconds that it took."""
        began = time.thread_time()
        try:
            snapshot = replace(
                Snapshot.of(records, time.time()), operator_namespace=self._namespace
            )
            if snapshot.market and snapshot.market.problem:
                snapshot = replace(snapshot, market=self._last_readable)
            self._rates, self._last_readable = usage_rates(snapshot), snapshot.market
        except Exception:  # The market must go on, whatever becomes of its accounts.
            logger.exception("usage could not be counted, and goes on at the last rates")
        return time.thread_time() - began

    def _advance(self, seconds: float) -> None:
        if not self._stretch or seconds > _LONGEST_SILENCE_SECONDS:
            self._stretch = time.time(), 0.0, {}
            return
        began, lasted, totals = self._stretch
        if len(totals) > max(_MOST_SERIES, 2 * len(self._rates)):
            # The series of teams that have gone end with their stretch.
            began, lasted, totals = began + lasted, 0.0, {}
        more = {key: totals.get(key, 0.0) + rate * seconds for key, rate in self._rates.items()}
        self._stretch = began, lasted + seconds, totals | more

    def collect(self) -> Iterator[Metric]:
        if (stretch := self._stretch) is None:
            return
        began, lasted, totals = stretch
        since = f"{began:.3f}"
        clock = CounterMetricFamily(
            USAGE_CLOCK_METRIC, "The seconds that the usage counters cover.", labels=["since"]
        )
        clock.add_metric([since], lasted)
        usage = CounterMetricFamily(
            USAGE_METRIC,
            "Cores, bytes or pieces times seconds. Every replica counts all, so take the max.",
            labels=["since", *UsageKey._fields],
        )
        for key, amount in totals.items():
            usage.add_metric([since, *key], amount)
        yield from (clock, usage)
