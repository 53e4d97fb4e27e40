"""The use in a period, from the counters of all the replicas that ran in it.

Each stretch of counting covers a known time; see `controller/usage_meter.py`. The period is
covered with stretches that do not overlap. Their counters are read at real scrapes, and
interpolated between two.
"""

import json
from bisect import bisect_left, bisect_right
from collections import defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple

from fogmarket.api.names import USAGE_CLOCK_METRIC, USAGE_METRIC
from fogmarket.cli.usage.prometheus import PrometheusClient
from fogmarket.status.usage_rates import UsageKey

BRIDGED_SECONDS = 120.0
"""A gap up to this long is filled at the rates on either side."""
_INTERPOLATED_SECONDS = 600.0
"""Scrapes that are further apart say too little about a moment between them."""

Totals = dict[UsageKey, float]


class Gap(NamedTuple):
    start: float
    end: float
    is_estimated: bool


@dataclass
class Usage:
    start: float
    end: float
    totals: Totals = field(default_factory=dict)
    gaps: list[Gap] = field(default_factory=list)


class _Stretch:
    def __init__(
        self, client: PrometheusClient, labels: dict[str, str], samples: list[list[str]]
    ) -> None:
        own = (f"{key}={json.dumps(value)}" for key, value in labels.items() if key != "__name__")
        self._client, self._selector = client, f"{USAGE_METRIC}{{{','.join(own)}}}"
        began = float(labels["since"])
        self.moments = [began, *(began + float(lasted) for _, lasted in samples)]
        """Up to which it had counted, at its start and at each scrape."""
        self._scrapes = [None, *(float(at) for at, _ in samples)]
        self._read: dict[int, Totals] = {0: {}}

    def span(self, start: float, end: float) -> tuple[float, float]:
        """The part of that time which it can account for. It may be empty."""
        after, before = bisect_left(self.moments, start), bisect_right(self.moments, end) - 1
        if after == len(self.moments) or before < 0:
            return end, start
        return (
            start if self._is_near(after - 1) else self.moments[after],
            end if self._is_near(before) else self.moments[before],
        )

    def _is_near(self, index: int) -> bool:
        is_inside = 0 <= index < len(self.moments) - 1
        return is_inside and self.moments[index + 1] - self.moments[index] <= _INTERPOLATED_SECONDS

    async def between(self, start: float, end: float) -> Totals:
        earlier, later = await self._at(start), await self._at(end)
        return {key: amount - earlier.get(key, 0.0) for key, amount in later.items()}

    async def _at(self, moment: float) -> Totals:
        index = min(bisect_left(self.moments, moment), len(self.moments) - 1)
        later = await self._scrape(index)
        if not index or self.moments[index] <= moment:
            return later
        earlier, (low, high) = await self._scrape(index - 1), self.moments[index - 1 : index + 1]
        part = (moment - low) / (high - low)
        return {k: part * a + (1 - part) * earlier.get(k, 0.0) for k, a in later.items()}

    async def _scrape(self, index: int) -> Totals:
        if index not in self._read and (at := self._scrapes[index]):
            self._read[index] = {
                UsageKey(*(each["metric"].get(name, "") for name in UsageKey._fields)): float(
                    each["value"][1]
                )
                for each in await self._client.query(self._selector, at)
            }
        return self._read[index]


class _Part(NamedTuple):
    stretch: _Stretch
    start: float
    end: float


async def usage_in(client: PrometheusClient, start: float, end: float) -> Usage:
    margin = _INTERPOLATED_SECONDS
    clocks = f'{USAGE_CLOCK_METRIC}{{since=~"[0-9]+[.][0-9]+"}}[{end - start + 2 * margin:.0f}s]'
    found = await client.query(clocks, end + margin)
    parts = _cover([_Stretch(client, each["metric"], each["values"]) for each in found], start, end)
    totals, gaps = defaultdict[UsageKey, float](float), []

    async def add(stretch: _Stretch, first: float, last: float, times: float = 1.0) -> None:
        for key, amount in (await stretch.between(first, last)).items():
            totals[key] += amount * times

    for before, after in zip([None, *parts], [*parts, None], strict=True):
        if after:
            await add(*after)
        first, last = before.end if before else start, after.start if after else end
        if (length := last - first) <= 1e-3:
            continue
        sides = [
            *([before._replace(start=max(before.start, first - length))] if before else []),
            *([after._replace(end=min(after.end, last + length))] if after else []),
        ]
        gaps.append(Gap(first, last, bool(sides) and length <= BRIDGED_SECONDS))
        for side in sides if gaps[-1].is_estimated else ():
            await add(*side, length / len(sides) / (side.end - side.start))
    return Usage(start, end, {key: each for key, each in totals.items() if each > 0}, gaps)


def _cover(stretches: list[_Stretch], start: float, end: float) -> list[_Part]:
    """Always the stretch that begins first, and of those the one that reaches furthest."""
    parts: list[_Part] = []
    while True:
        rest = (
            _Part(each, *each.span(parts[-1].end if parts else start, end)) for each in stretches
        )
        usable = [each for each in rest if each.end > each.start + 1e-3]
        if not usable:
            return parts
        parts.append(min(usable, key=lambda each: (each.start, -each.end)))
