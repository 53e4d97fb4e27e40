"""Leader election on a Lease.

The client library's election never gives its Lease back, and leaves the leader's task running
after a connection error.
"""

import asyncio
import contextlib
import logging
import secrets
import socket
import time
from collections.abc import Callable, Coroutine
from datetime import UTC, datetime
from typing import Any

from fogmarket.kube.client import Client, Object
from fogmarket.kube.errors import ApiError, ClusterError
from fogmarket.kube.kinds import LEASE
from fogmarket.kube.serving import until_one_ends

logger = logging.getLogger(__name__)

LEASE_SECONDS = 15
_TRUSTED_SECONDS = 10.0
"""The leader stops writing this long after its last renewal, well before anyone may take over."""
_TRY_SECONDS = 2.0


class Leadership:
    """Without a Lease's key, this process always leads."""

    def __init__(self, client: Client, key: str | None) -> None:
        self._client, self._key = client, key
        self._identity = f"{socket.gethostname()}_{secrets.token_hex(4)}"
        self._trusted_until = 0.0 if key else float("inf")
        self._last_seen: tuple[object, float] = None, 0.0
        self.problem = ""

    def leading(self) -> bool:
        return time.monotonic() < self._trusted_until

    async def run(self, lead: Callable[[], Coroutine[Any, Any, None]]) -> None:
        """Runs `lead` for as long as the Lease is ours, afresh in each term."""
        if self._key is None:
            return await lead()
        while True:
            await self._campaign(self._key)
            if self.leading():
                logger.info("leading, as %s", self._identity)
                await until_one_ends(lead(), self._renew(self._key))
                if self.leading():
                    return None  # The term was cancelled: the process is ending.
                logger.warning("no longer leading")
            await asyncio.sleep(_TRY_SECONDS)

    async def resign(self) -> None:
        """Let the standby take over at once."""
        if self._key is None or not self.leading():
            return
        self._trusted_until = 0.0
        with contextlib.suppress(ClusterError, TimeoutError):
            async with asyncio.timeout(_TRY_SECONDS):
                lease = await self._client.request("GET", LEASE.path(self._key))
                if lease["spec"].get("holderIdentity") == self._identity:
                    lease["spec"]["holderIdentity"] = ""
                    await self._client.request("PUT", LEASE.path(self._key), lease)

    async def _renew(self, key: str) -> None:
        while True:
            await asyncio.sleep(_TRY_SECONDS)
            if not self.leading():
                return
            await self._campaign(key)

    async def _campaign(self, key: str) -> None:
        asked_at, problem = time.monotonic(), ""
        try:
            async with asyncio.timeout(2 * _TRY_SECONDS):
                won = await self._take(key)
            self._trusted_until = asked_at + _TRUSTED_SECONDS if won else 0.0
        except (ClusterError, TimeoutError) as error:
            # A conflict only means that the other replica was quicker.
            if not (isinstance(error, ApiError) and error.status == 409):
                problem = f"Lease {key} cannot be used: {str(error) or 'no answer in time'}"
        if problem and problem != self.problem:
            logger.warning("%s", problem)
        self.problem = problem

    async def _take(self, key: str) -> bool:
        namespace, _, name = key.partition("/")
        try:
            lease = await self._client.request("GET", LEASE.path(key))
        except ApiError as error:
            if error.status != 404:
                raise
            # If it has been deleted, its holder may not have noticed yet.
            if self._last_seen[0] and not self.leading() and not self._has_lapsed("deleted"):
                return False
            body = {"metadata": {"name": name}, "spec": self._claim({})}
            await self._client.request("POST", LEASE.collection(namespace), body)
            return True
        spec = lease.get("spec") or {}
        lapsed = self._has_lapsed(lease["metadata"]["resourceVersion"])
        if spec.get("holderIdentity") not in (None, "", self._identity) and not lapsed:
            return False
        await self._client.request("PUT", LEASE.path(key), lease | {"spec": self._claim(spec)})
        return True

    def _has_lapsed(self, version: str) -> bool:
        """Timed on our own clock, since two machines' clocks need not agree."""
        if version != self._last_seen[0]:
            self._last_seen = version, time.monotonic()
        return time.monotonic() - self._last_seen[1] > LEASE_SECONDS

    def _claim(self, spec: Object) -> Object:
        now = datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%S.%fZ")
        if spec.get("holderIdentity") != self._identity:
            spec = {"acquireTime": now, "leaseTransitions": spec.get("leaseTransitions", -1) + 1}
        held = {"holderIdentity": self._identity, "leaseDurationSeconds": LEASE_SECONDS}
        return spec | held | {"renewTime": now}
