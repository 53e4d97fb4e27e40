"""Admits agents, and clears rounds with those that are there."""

import asyncio
import logging
import time
from collections import Counter
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import replace

import numpy as np
from aiohttp import web

from fogmarket.api.errors import printable
from fogmarket.market.model import Market
from fogmarket.private import protocol
from fogmarket.private.attempt import AgentLost, Attempt, WarmStart
from fogmarket.private.link import ABSTAINED, DISCONNECTED, Link
from fogmarket.private.masking import MAX_AGENTS
from fogmarket.private.terms import CROWD, BelowQuorum, Offer, Outcome, RoundFailed, Seat

__all__ = ["Coordinator", "Offer", "Outcome", "RoundFailed", "Seat"]

_REPLACED = "was replaced by another agent of the same name"
_LONGEST_BAN_SECONDS = 300.0

log = logging.getLogger(__name__)


class Coordinator:
    """`authenticate` gets the name that an agent claims, and its bearer token.

    `on_change` is called when an agent joins, leaves or has a new demand. `patience` is how many
    seconds an agent may take over one answer.
    """

    def __init__(
        self,
        authenticate: Callable[[str, str], Awaitable[bool]],
        on_change: Callable[[], None],
        peers: int = 2,
        patience: float = 10.0,
    ) -> None:
        if peers < 1:
            raise ValueError(f"peers must be 1 or more, not {peers}")
        self._authenticate, self._on_change = authenticate, on_change
        self._peers, self._patience = peers, patience
        self._links: dict[str, Link] = {}
        self._warm_start: WarmStart | None = None
        self._clearing = asyncio.Lock()
        self._drops: Counter[str] = Counter()
        self._banned_until: dict[str, float] = {}
        self._closed = False

    def routes(self) -> list[web.RouteDef]:
        return [web.get(protocol.PATH, self._admit)]

    @property
    def connected(self) -> frozenset[str]:
        return frozenset(name for name, link in self._links.items() if not link.reason)

    def expel(self, name: str) -> None:
        """Make an agent prove itself again, as after a change in who may use its name."""
        if link := self._links.get(name):
            link.end("must authenticate again")

    async def close(self) -> None:
        self._closed = True
        for link in self._links.values():
            link.end("was let go, as the coordinator is stopping")
        await asyncio.sleep(0)

    async def clear(
        self, offer: Offer, seats: Sequence[Seat], public: Market | None = None, quorum: int = 0
    ) -> Outcome:
        """Clear with the seats whose agents are connected, acting for the public services.

        Raises BelowQuorum as soon as fewer than `quorum` of those agents are left.
        """
        if public is not None and public.capacity.shape != offer.capacity.shape:
            raise ValueError("the public market must have the offer's nodes and resources")
        async with self._clearing:
            here = self.connected
            seated = {self._links[seat.name]: seat for seat in seats if seat.name in here}
            dropped: dict[str, str] = {}
            try:
                outcome = await self._clear_with(offer, seated, public, dropped, quorum)
            except RoundFailed as failure:
                self._warm_start, failure.dropped = None, dropped
                raise
            for name in outcome.bundles:
                del self._drops[name]
            return replace(outcome, dropped=dropped)

    async def _clear_with(
        self,
        offer: Offer,
        seated: dict[Link, Seat],
        public: Market | None,
        dropped: dict[str, str],
        quorum: int,
    ) -> Outcome:
        services = public.shape[0] if public else 0
        while offer.capacity.size and (seated or services) and len(seated) >= quorum:
            try:
                attempt = Attempt(offer, seated, public, self._peers, self._patience)
                outcome, self._warm_start = await attempt.run(self._warm_start)
                return outcome
            except AgentLost:
                for link in [link for link in seated if link.reason]:
                    del seated[link]
                    dropped[link.name] = link.reason
                    if link.reason != ABSTAINED:  # Declining an invitation spoils no round.
                        self._note_drop(link.name)
        if len(seated) < quorum:
            causes = "".join(f"; {name} {reason}" for name, reason in dropped.items())
            raise BelowQuorum(
                f"the round was called off, with {len(seated)} agents left and a quorum of "
                f"{quorum}{causes}"
            )
        nothing = np.zeros(offer.capacity.shape)
        bundles = {link.name: nothing for link in seated}
        units = np.zeros((services, len(offer.nodes)))
        return Outcome(
            bundles, units, nothing, residual=0.0, iterations=0, hidden=len(bundles) >= CROWD
        )

    def _note_drop(self, name: str) -> None:
        """An agent that spoils round after round waits longer and longer to come back."""
        seconds = self._patience * (2 ** min(self._drops[name], 16) - 1)
        self._banned_until[name] = time.monotonic() + min(seconds, _LONGEST_BAN_SECONDS)
        self._drops[name] += 1

    async def _admit(self, request: web.Request) -> web.StreamResponse:
        name = await self._identify(request)
        if self._closed or (len(self._links) >= MAX_AGENTS and name not in self._links):
            raise web.HTTPServiceUnavailable(text="the coordinator takes no more agents")
        if time.monotonic() < self._banned_until.get(name, 0.0):
            raise web.HTTPTooManyRequests(text="dropped from several rounds; try again later")
        socket = web.WebSocketResponse(
            heartbeat=protocol.HEARTBEAT_SECONDS,
            max_msg_size=protocol.MAX_ANSWER_BYTES,
            compress=False,
        )
        await socket.prepare(request)
        if older := self._links.get(name):
            older.end(_REPLACED)
        link = self._links[name] = Link(name, socket)
        log.info("agent %s joined", printable(name))
        try:
            self._on_change()
            await link.serve(self._on_change)
        finally:
            log.info("agent %s %s", printable(name), link.reason or DISCONNECTED)
            if self._links.get(name) is link:
                del self._links[name]
                self._on_change()
        await link.hang_up()
        return socket

    async def _identify(self, request: web.Request) -> str:
        name = request.headers.get(protocol.NAME_HEADER, "")
        scheme, _, token = request.headers.get("Authorization", "").partition(" ")
        presented = scheme == "Bearer" and name and token and (name + token).isascii()
        try:
            if presented and await self._authenticate(name, token):
                return name
        except Exception as error:
            log.warning("cannot check agent %s: %s", printable(name), type(error).__name__)
            raise web.HTTPServiceUnavailable(text="the token cannot be checked now") from None
        log.warning("refused an agent that claims to be %s", printable(name) or "nobody")
        raise web.HTTPUnauthorized(text="the token is not valid for this name")
