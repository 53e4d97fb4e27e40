"""Pods that have passed the filter, and whose bind is yet to arrive.

The scheduler does not say which node it chose until it binds, and it filters the next pod
meanwhile. So an offer takes room on every node that it passed. If that leaves the next pod few
nodes to choose from, its filter waits for the bind, which as a rule is a moment away.

A pod with volumes binds only once they are made, and by then it can run nowhere else. So its offer
stands until one of its claims names the node. The same goes for a pod with devices, which are
allocated before it binds. The scheduler may ask about a pod that has just been deleted, and then
never binds it. So an offer stands only for as long as the watch shows its pod waiting.
"""

import asyncio
import contextlib
import time
from collections.abc import Callable

from fogmarket.records.pods import PodRecord
from fogmarket.scheduler.admission import NodeOffer

_PATIENCE_SECONDS, _PATIENCE_WITH_VOLUMES_SECONDS = 0.05, 0.25
_BIND_TIMEOUT_SECONDS = 600.0
"""The scheduler's own, for volumes."""
_EXPECTED_SECONDS = 1.0


class Offers:
    def __init__(self, is_waiting: Callable[[PodRecord], bool]) -> None:
        self._is_waiting = is_waiting
        self._standing: dict[str, tuple[NodeOffer, float]] = {}
        self._expected: dict[str, tuple[NodeOffer, float]] = {}
        """Both with the time when the offer was made."""
        self._latest: tuple[PodRecord, asyncio.Event] | None = None

    def standing(self) -> list[NodeOffer]:
        oldest = time.monotonic() - _BIND_TIMEOUT_SECONDS
        self._standing = {uid: each for uid, each in self._standing.items() if each[1] > oldest}
        return [offer for uid, (offer, _) in self._standing.items() if self.stands(uid)]

    def expected(self) -> list[NodeOffer]:
        """Those to pods that bind at once."""
        oldest = time.monotonic() - _EXPECTED_SECONDS
        self._expected = {uid: each for uid, each in self._expected.items() if each[1] > oldest}
        return [offer for offer, _ in self._expected.values()]

    def note(self, pod: PodRecord, nodes: list[str]) -> None:
        self._latest = pod, asyncio.Event()
        offers = self._standing if pod.claims or pod.needs_reserving else self._expected
        offers[pod.uid] = NodeOffer(pod, nodes), time.monotonic()

    def stands(self, uid: str, node: str | None = None) -> bool:
        offer, made = self._standing.get(uid, (None, 0.0))
        if offer is None or not (node is None or node in offer.nodes):
            return False
        # The scheduler may have heard of a new pod before we have.
        lasts = _BIND_TIMEOUT_SECONDS if self._is_waiting(offer.pod) else _EXPECTED_SECONDS
        return time.monotonic() < made + lasts

    def close(self, uid: str) -> None:
        self._standing.pop(uid, None)
        self._expected.pop(uid, None)
        self._stop_waiting_for(uid)

    def volume_ordered(self, claim: str, node: str) -> None:
        """`claim` is `namespace/name`."""
        namespace, _, name = claim.partition("/")
        for uid, (offer, made) in self._standing.items():
            if (
                offer.pod.namespace == namespace
                and name in offer.pod.claims
                and node in offer.nodes
            ):
                self._standing[uid] = NodeOffer(offer.pod, [node]), made
                self._stop_waiting_for(uid)

    async def until_chosen(self, asking: str) -> None:
        """Waits for the last offer, once, unless it was made to the pod now asking."""
        self.close(asking)
        if self._latest is None:
            return
        pod, chosen = self._latest
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(
                _PATIENCE_WITH_VOLUMES_SECONDS if pod.claims else _PATIENCE_SECONDS
            ):
                await chosen.wait()
        self._stop_waiting_for(pod.uid)

    def _stop_waiting_for(self, uid: str) -> None:
        if self._latest and self._latest[0].uid == uid:
            self._latest[1].set()
            self._latest = None
