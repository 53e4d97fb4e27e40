"""Folds a burst of changes into one round."""

import asyncio
import contextlib

QUIET_SECONDS = 0.1
LONGEST_BURST_SECONDS = 0.7


class Batcher:
    def __init__(self) -> None:
        self._changed = asyncio.Event()

    def note_change(self) -> None:
        self._changed.set()

    async def next_round(self, at_most: float) -> None:
        """Returns once changes have come and then paused, or `at_most` seconds have passed."""
        if await self._change_within(at_most):
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(LONGEST_BURST_SECONDS):
                    while await self._change_within(QUIET_SECONDS):
                        pass

    async def _change_within(self, seconds: float) -> bool:
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                await self._changed.wait()
        changed = self._changed.is_set()
        self._changed.clear()
        return changed
