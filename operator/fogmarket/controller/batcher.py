"""Folds a burst of changes into one round."""

import asyncio
import contextlib
from collections.abc import Callable, Iterable

from fogmarket.records.pods import PodRecord

QUIET_SECONDS = 0.1
LONGEST_BURST_SECONDS = 0.7
# While nothing is contested, rounds leave most of the CPU to the scheduler.
_LEISURE_ROUNDS, _LONGEST_LEISURE_SECONDS = 10, 8.0


class Batcher:
    def __init__(self) -> None:
        self._changed, self._pressing = asyncio.Event(), asyncio.Event()

    def note_change(self, *, can_wait: bool = False) -> None:
        self._changed.set()
        if not can_wait:
            self._pressing.set()

    async def next_round(self, at_most: float, leisure: Callable[[], float] = lambda: 0.0) -> None:
        """Returns once changes have come and then paused, or `at_most` seconds have passed.

        Changes that can wait do so for `leisure()` seconds more.
        """
        if await _within(at_most, self._changed):
            if not self._pressing.is_set():
                await _within(min(leisure(), at_most), self._pressing)
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(LONGEST_BURST_SECONDS):
                    self._changed.clear()
                    while await _within(QUIET_SECONDS, self._changed):
                        self._changed.clear()
        self._changed.clear()
        self._pressing.clear()


def leisure_seconds(pods: Iterable[PodRecord], round_seconds: float, *, awaits_room: bool) -> float:
    """How long to put off a round for pods that have come or gone."""
    waiting = [pod for pod in pods if pod.pending]
    if not (awaits_room or any(pod.unschedulable for pod in waiting)):
        return min(_LEISURE_ROUNDS * round_seconds, _LONGEST_LEISURE_SECONDS)
    # Nobody is evicted for a pod before the scheduler has tried it. A round that began now
    # would only keep the next one waiting.
    is_untried = any(pod.uses_our_scheduler and not pod.unschedulable for pod in waiting)
    return min(round_seconds / 2, _LONGEST_LEISURE_SECONDS) * is_untried


async def _within(seconds: float, event: asyncio.Event) -> bool:
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(seconds):
            await event.wait()
    return event.is_set()
