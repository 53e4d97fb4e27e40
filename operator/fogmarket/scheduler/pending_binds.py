"""Pods that have passed the filter, and whose bind is yet to arrive.

The scheduler sends one pod's bind and the next pod's filter at the same moment. If the filter
came first it would offer the place just taken, and that pod's bind would fail and back off.
Waiting here only saves such binds; it is the bind's own check that keeps the quota.
"""

import asyncio
import contextlib

# A bind follows its filter within milliseconds, unless a volume must be provisioned first.
_PATIENCE_SECONDS = 0.05


class PendingBinds:
    def __init__(self) -> None:
        self._latest: dict[str, tuple[str, asyncio.Event]] = {}
        self._services: dict[str, str] = {}

    def note(self, service: str, uid: str) -> None:
        self.close(uid)
        if service in self._latest:
            self.close(self._latest[service][0])
        self._latest[service] = uid, asyncio.Event()
        self._services[uid] = service

    def close(self, uid: str) -> None:
        if service := self._services.pop(uid, None):
            self._latest.pop(service)[1].set()

    async def until_taken(self, service: str, asking: str) -> None:
        """Waits for the service's last offer, once, unless it was made to the pod now asking."""
        if service not in self._latest:
            return
        uid, taken = self._latest[service]
        if uid != asking:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(_PATIENCE_SECONDS):
                    await taken.wait()
        self.close(uid)
