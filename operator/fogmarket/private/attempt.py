"""One attempt at a round, with a fixed set of agents, and the checks on its final bundles."""

import asyncio
import secrets
import time
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from fogmarket.market.admm import Auctioneer, Bidder, ImplausibleSum, NotConverged, report_size
from fogmarket.market.certificate import TOLERANCE
from fogmarket.market.model import Floats, Market
from fogmarket.private import masking
from fogmarket.private.link import MALFORMED, STALLED, Link
from fogmarket.private.protocol import (
    FLOAT,
    MAX_ANSWER_BYTES,
    ROUND_ID_BYTES,
    Frame,
    FrameKind,
    Invitation,
    Receipt,
    Roster,
    pack_floats,
    unpack_floats,
)
from fogmarket.private.terms import CROWD, Offer, Outcome, RoundFailed, Seat

# An agent's total lag and an attempt's total time, in multiples of the time for one answer.
_TOTAL_LAG = 3
_TOTAL_TIME = 12
# An honest bundle may be off by the tolerance in its size, and again in where it buys.
_BLAMELESS_COST = 1 + 3 * TOLERANCE
_SUM_TOLERANCE = 1e-6
_ROUNDING_MARGIN = 1 - 1e-12


class AgentLost(Exception):
    """A link has ended, so the masks no longer cancel."""


@dataclass(frozen=True)
class WarmStart:
    """What a later round needs to start warm."""

    layout: object
    round_id: bytes
    auctioneer: Auctioneer
    bidders: list[Bidder]


class Attempt:
    def __init__(
        self,
        offer: Offer,
        seats: Mapping[Link, Seat],
        public: Market | None,
        peers: int,
        patience: float,
    ) -> None:
        self._offer, self._seats, self._public = offer, seats, public
        self._peers, self._patience = peers, patience
        self._capacity = offer.traded
        self._id = secrets.token_bytes(ROUND_ID_BYTES)
        self._lag = dict.fromkeys(seats, 0.0)

    async def run(self, warm_start: WarmStart | None) -> tuple[Outcome, WarmStart]:
        if report_size(self._capacity.shape) * masking.WORD.itemsize > MAX_ANSWER_BYTES - 1024:
            raise RoundFailed("there are too many nodes and resources for a private round")
        names = sorted(seat.name for seat in self._seats.values())
        public = self._public.shape[0] if self._public else 0
        layout = (list(self._offer.nodes), list(self._offer.resources), names, public)
        earlier = await self._convene(
            warm_start if warm_start and warm_start.layout == layout else None
        )
        auctioneer, bidders = await asyncio.to_thread(self._open, earlier)
        limit = _TOTAL_TIME * self._patience
        try:
            async with asyncio.timeout(limit):
                await self._iterate(auctioneer, bidders)
        except ImplausibleSum as error:
            raise RoundFailed(f"an implausible masked sum: {error}") from None
        except NotConverged as error:
            raise RoundFailed(f"the private round did not converge: {error}") from None
        except ValueError:
            raise RoundFailed("the masked sums led to prices that are out of range") from None
        except TimeoutError:
            raise RoundFailed(f"the private round did not converge in {limit:g} s") from None
        outcome = await self._settle(auctioneer, bidders)
        return outcome, WarmStart(layout, self._id, auctioneer, bidders)

    async def _convene(self, warm_start: WarmStart | None) -> WarmStart | None:
        """Relay the keys. Returns the warm start if every agent has its own part of it."""
        offer = self._offer

        def invite(link: Link) -> bytes:
            return Invitation(
                nodes=offer.nodes,
                labels=[dict(labels) for labels in offer.labels],
                resources=offer.resources,
                capacity=pack_floats(offer.capacity),
                budget=self._seats[link].budget,
                eligible=self._seats[link].eligible.tolist(),
                resumes=warm_start.round_id if warm_start else None,
            ).pack()

        invitations = await asyncio.to_thread(lambda: {link: invite(link) for link in self._seats})
        size = masking.KEY_BYTES + 1
        answers = await self._ask(FrameKind.INVITE, 0, invitations.__getitem__, FrameKind.KEY, size)
        keys = {link: answer[:-1] for link, answer in answers.items()}
        uses = Counter(keys.values())
        # A bad key is caught here, where its sender is known, and never reaches a peer.
        for link, key in keys.items():
            if uses[key] > 1 or not masking.is_usable_key(key):
                link.end(MALFORMED)
        self._require_everyone()
        warm = warm_start is not None and all(answer[-1] for answer in answers.values())
        roster = Roster(keys=sorted(keys.values()), peers=self._peers, warm=warm).pack()
        await self._tell(FrameKind.ROSTER, lambda _: roster)
        return warm_start if warm else None

    def _open(self, earlier: WarmStart | None) -> tuple[Auctioneer, list[Bidder]]:
        budgets = [seat.budget for seat in self._seats.values()]
        bidders = []
        if public := self._public:
            budgets += public.budget.tolist()
            limits, constrained = public.max_node_units, np.isfinite(self._offer.capacity)
            for index, demand in enumerate(public.demand):
                needs = np.where(constrained, demand, 0.0)
                bidder = Bidder(
                    self._capacity,
                    needs,
                    float(public.budget[index]),
                    max_units=float(public.max_units[index]),
                    eligible=public.eligible[index] & needs.any(axis=1),
                    max_node_units=None if limits is None else limits[index],
                    earlier=earlier.bidders[index] if earlier else None,
                )
                bidders.append(bidder)
        before = earlier.auctioneer if earlier else None
        return Auctioneer(self._capacity, np.array(budgets), earlier=before), bidders

    async def _iterate(self, auctioneer: Auctioneer, bidders: list[Bidder]) -> None:
        size = report_size(self._capacity.shape)

        def absorb(reports: list[bytes]) -> None:
            total, signal = masking.masked_sum(reports, size), auctioneer.signal
            for bidder in bidders:
                total += bidder.step(signal)
            with np.errstate(all="ignore"):
                auctioneer.absorb(total)
            # Honest agents would hang up on such a signal, and get the blame.
            if not np.isfinite(auctioneer.signal).all():
                raise ValueError("the signal is not finite")

        step = 0
        while not auctioneer.done:
            reports = await self._reports(step, pack_floats(auctioneer.signal), size)
            await asyncio.to_thread(absorb, reports)
            step += 1

    async def _reports(self, step: int, signal: bytes, size: int) -> list[bytes]:
        length = size * masking.WORD.itemsize
        answers = await self._ask(
            FrameKind.SIGNAL, step, lambda _: signal, FrameKind.REPORT, length
        )
        return list(answers.values())

    async def _settle(self, auctioneer: Auctioneer, bidders: list[Bidder]) -> Outcome:
        capacity, prices = self._capacity, auctioneer.prices
        size = capacity.size * FLOAT.itemsize
        answers = await self._ask(FrameKind.CLOSE, 0, lambda _: b"", FrameKind.BUNDLE, size)
        bundles = {link: unpack_floats(raw).reshape(prices.shape) for link, raw in answers.items()}
        for link, bundle in bundles.items():
            if fault := bundle_fault(bundle, self._seats[link], capacity, prices):
                link.end(fault)
                raise AgentLost
        used = sum([*bundles.values(), *(each.bundle for each in bidders)], np.zeros_like(capacity))
        require_consistent(used, auctioneer.demanded, capacity)
        fitting = fitting_fractions(used, capacity)
        kept: dict[Link, Floats] = {
            link: fitting * affordable_fraction(bundle, self._seats[link].budget, prices)
            for link, bundle in bundles.items()
        }
        # An agent that can buy nothing reports what anyone could predict, and so hides nobody.
        hidden = sum(s.budget > 0 and bool(s.eligible.any()) for s in self._seats.values()) >= CROWD

        def settlement(link: Link) -> bytes:
            fractions = pack_floats(kept[link])
            return Receipt(prices=pack_floats(prices), kept=fractions, hidden=hidden).pack()

        await self._tell(FrameKind.SETTLE, settlement)
        units = np.array([each.units for each in bidders]).reshape(len(bidders), len(capacity))
        return Outcome(
            bundles={link.name: bundles[link] * kept[link][:, None] for link in bundles},
            public_units=units * fitting,
            prices=prices,
            residual=auctioneer.residual,
            iterations=auctioneer.iterations,
            hidden=hidden,
        )

    async def _tell(self, kind: FrameKind, payload: Callable[[Link], bytes]) -> None:
        frames = {link: Frame(kind, self._id, 0, payload(link)) for link in self._seats}
        await asyncio.gather(*(link.tell(frame, self._patience) for link, frame in frames.items()))

    async def _ask(
        self,
        kind: FrameKind,
        step: int,
        payload: Callable[[Link], bytes],
        answer: FrameKind,
        size: int,
    ) -> dict[Link, bytes]:
        arrivals: dict[Link, float] = {}
        answers: dict[Link, bytes] = {}

        async def ask(link: Link) -> None:
            frame = Frame(kind, self._id, step, payload(link))
            if (received := await link.ask(frame, answer, size, self._patience)) is not None:
                answers[link], arrivals[link] = received, time.monotonic()

        await asyncio.gather(*map(ask, self._seats))
        # Answering just in time, every time, would also hold the market up.
        first = min(arrivals.values(), default=0.0)
        for link, arrival in arrivals.items():
            self._lag[link] += arrival - first
            if self._lag[link] > _TOTAL_LAG * self._patience:
                link.end(STALLED)
        self._require_everyone()
        return {link: answers[link] for link in self._seats}

    def _require_everyone(self) -> None:
        if any(link.reason for link in self._seats):
            raise AgentLost


def bundle_fault(bundle: Floats, seat: Seat, capacity: Floats, prices: Floats) -> str:
    if not (np.isfinite(bundle) & (bundle >= 0)).all():
        return "sent a bundle with a negative or infinite amount"
    if bundle[~seat.eligible].any():
        return "sent a bundle on a node where it is not eligible"
    if (bundle > capacity * _BLAMELESS_COST).any():
        return "sent a bundle that is larger than a node"
    cost = (bundle * prices).sum()
    if cost > seat.budget * _BLAMELESS_COST or (seat.budget == 0 and bundle.any()):
        return "sent a bundle that costs more than its budget"
    return ""


def require_consistent(used: Floats, demanded: Floats, capacity: Floats) -> None:
    if (np.abs(used - demanded) > _SUM_TOLERANCE * capacity).any():
        raise RoundFailed("the final bundles do not add up to the last masked sum")


def affordable_fraction(bundle: Floats, budget: float, prices: Floats) -> float:
    cost, limit = float((bundle * prices).sum()), budget * (1 + TOLERANCE)
    return limit / cost * _ROUNDING_MARGIN if cost > limit else 1.0


def fitting_fractions(used: Floats, capacity: Floats) -> Floats:
    """(M,): a node's resources shrink together, so that bundles keep their proportions."""
    room = capacity * _ROUNDING_MARGIN
    shares = np.divide(room, used, out=np.ones_like(used), where=used > room)
    fractions: Floats = shares.min(axis=1, initial=1.0)
    return fractions
