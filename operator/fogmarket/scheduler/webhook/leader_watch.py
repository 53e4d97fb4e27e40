"""Whether some scheduler of ours is ready and leads, by the Lease that kube-scheduler renews."""

import time
from collections.abc import Callable

from fogmarket.kube.client import Client
from fogmarket.kube.kinds import LEASE
from fogmarket.records.bodies import read_time

SILENCE_SECONDS = 10.0
"""A leader that cannot renew for this long gives up. An orderly handover takes less."""


class LeaderWatch:
    """Without a Lease's key, the scheduler is taken to lead."""

    def __init__(self, client: Client, key: str | None, is_unready: Callable[[str], bool]) -> None:
        """`is_unready` is asked with a pod's key."""
        self._client, self._key, self._is_unready = client, key, is_unready
        self._renewal: str | None = None
        self._seen_at = -SILENCE_SECONDS

    def has_a_leader(self) -> bool:
        return self._key is None or time.monotonic() < self._seen_at + SILENCE_SECONDS

    async def look(self) -> None:
        """Timed on our own clock, except at the first look: two machines' clocks need not agree."""
        if self._key is None:
            return
        spec = (await self._client.find(LEASE, self._key) or {}).get("spec") or {}
        renewal, is_first = spec.get("renewTime") or "", self._renewal is None
        is_renewed, self._renewal = renewal and renewal != self._renewal, renewal
        # The holder is named after its pod. Its extender may be down while it renews the Lease.
        pod = (spec.get("holderIdentity") or "").rpartition("_")[0]
        if is_renewed and not self._is_unready(f"{self._key.partition('/')[0]}/{pod}"):
            age = max(time.time() - read_time(renewal), 0.0) if is_first else 0.0
            self._seen_at = time.monotonic() - age
