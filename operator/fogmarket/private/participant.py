"""An agent's side of the protocol, without any I/O."""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from fogmarket.api.fogservice import FogServiceSpec
from fogmarket.market.admm import Bidder
from fogmarket.market.certificate import TOLERANCE
from fogmarket.market.model import Bools, Floats
from fogmarket.private.masking import MAX_AGENTS, Masker, neighbours
from fogmarket.private.protocol import (
    Frame,
    FrameKind,
    Invitation,
    ProtocolError,
    Receipt,
    Roster,
    pack_floats,
    unpack_floats,
)
from fogmarket.private.terms import CROWD, Offer
from fogmarket.records.node_index import NodeIndex
from fogmarket.records.nodes import NodeRecord
from fogmarket.records.phrases import no_node_has, some
from fogmarket.records.sizes import stated_demand

# The tolerance is spent once on converging and once on trimming.
_SATIATED = 1 - 2 * TOLERANCE

log = logging.getLogger(__name__)


class TooFewPeers(Exception):
    """Reporting would hide the demand less well than the agent insists on."""


class NothingToBuy(Exception):
    """Such an agent would report only zeros, and the others would still count on it as cover."""


@dataclass(frozen=True)
class Caution:
    min_peers: int = 1
    """With fewer other agents than this, masking with all of them is enough."""
    min_agents: int = 1


class _Round:
    def __init__(self, frame: Frame, spec: FogServiceSpec) -> None:
        self.id = frame.round_id
        self.invitation = told = Invitation.model_validate_json(frame.payload)
        capacity = unpack_floats(told.capacity).reshape(len(told.nodes), len(told.resources))
        self.offer = Offer(told.nodes, [*told.labels], told.resources, capacity)
        self.demand, usable = demand_on(spec, self.offer)
        self.usable = usable & np.array(told.eligible, dtype=bool)
        self.cap = np.inf if spec.max_units is None else spec.max_units
        self.masker = Masker()
        self.bidder: Bidder | None = None

    def result(self, bidder: Bidder, settlement: Receipt) -> dict[str, Any]:
        prices = unpack_floats(settlement.prices).reshape(self.demand.shape)
        units = bidder.units * unpack_floats(settlement.kept)
        costs = (self.demand * prices).sum(axis=1)[self.usable]
        nodes = zip(self.offer.nodes, units.tolist(), strict=True)
        return {
            "units": float(units.sum()),
            "unitPrice": float(costs.min()) if len(costs) else None,
            "satiated": bool(units.sum() >= self.cap * _SATIATED),
            "nodes": {name: amount for name, amount in nodes if amount > 0},
            "usableNodes": len(costs),
            "hidden": settlement.hidden,
        }


class Participant:
    """`spec` may be replaced at any time, and counts from the next invitation."""

    def __init__(
        self, spec: FogServiceSpec, caution: Caution, on_result: Callable[[dict[str, Any]], None]
    ) -> None:
        self.spec = spec
        self._caution, self._on_result = caution, on_result
        self._round: _Round | None = None
        self._settled: _Round | None = None
        self._crowd = CROWD

    def answer(self, frame: Frame) -> Frame | None:
        try:
            reply = self._answer(frame)
        except ProtocolError:
            raise
        except (ValueError, IndexError):
            # The error's own words might quote the demand.
            raise ProtocolError(f"a {frame.kind.name} message that cannot be used") from None
        return Frame(reply[0], frame.round_id, frame.step, reply[1]) if reply else None

    def _answer(self, frame: Frame) -> tuple[FrameKind, bytes] | None:
        if frame.kind is FrameKind.INVITE:
            self._round = invited = _Round(frame, self.spec)
            if not invited.offer.capacity[invited.invitation.eligible].any():
                log.warning("the coordinator offers this service nothing, on any node")
            elif not invited.usable.any():
                raise NothingToBuy(_why_unusable(self.spec, invited.offer))
            return FrameKind.KEY, invited.masker.public_key + bytes([bool(self._earlier(invited))])
        current = self._round
        if current is None or frame.round_id != current.id:
            raise ProtocolError("a message from another round")
        match frame.kind, current.bidder:
            case FrameKind.ROSTER, None:
                self._join(current, Roster.model_validate_json(frame.payload))
            case FrameKind.SIGNAL, Bidder() as bidder:
                return FrameKind.REPORT, current.masker.mask(
                    bidder.step(unpack_floats(frame.payload))
                )
            case FrameKind.CLOSE, Bidder() as bidder:
                return FrameKind.BUNDLE, pack_floats(bidder.bundle)
            case FrameKind.SETTLE, Bidder() as bidder:
                result = current.result(bidder, Receipt.model_validate_json(frame.payload))
                self._settled, self._round = current, None
                self._on_result(result)
            case _:
                raise ProtocolError("a message out of turn")
        return None

    def _earlier(self, current: _Round) -> Bidder | None:
        settled = self._settled
        return settled.bidder if settled and settled.id == current.invitation.resumes else None

    def _join(self, current: _Round, roster: Roster) -> None:
        keys, count = roster.keys, len(roster.keys)
        if len(set(keys)) < count or count > MAX_AGENTS:
            raise ProtocolError("a roster with a repeated key, or too many")
        position = keys.index(current.masker.public_key)
        self._insist_on_cover(count, roster.peers)
        peers = [keys[peer] for peer in neighbours(position, count, roster.peers)]
        current.masker.pair_with(peers, current.id)
        current.bidder = Bidder(
            current.offer.traded,
            current.demand,
            current.invitation.budget,
            max_units=current.cap,
            eligible=current.usable,
            earlier=self._earlier(current) if roster.warm else None,
        )

    def _insist_on_cover(self, agents: int, peers: int) -> None:
        if agents < self._caution.min_agents:
            raise TooFewPeers(f"{agents} agents take part, and {self._caution.min_agents} must")
        if peers < (needed := min(self._caution.min_peers, agents - 1)):
            raise TooFewPeers(f"the coordinator asks for {peers} peers, and {needed} are needed")
        if agents != self._crowd and agents == 1:
            log.warning("this agent is alone, so its reports go to the coordinator unmasked")
        elif agents != self._crowd and agents < CROWD:
            log.warning("there is only one other agent, which can work out this one's reports")
        self._crowd = agents


def _why_unusable(spec: FogServiceSpec, offer: Offer) -> str:
    """Names resources, but no amounts."""
    demands = [spec.base_demand or {}, *(entry.demand for entry in spec.node_demands)]
    asked = {name for demand in demands for name, amount in demand.items() if amount}
    for name in sorted(asked.difference(offer.resources)):
        return no_node_has(name, offer.resources)
    return f"No node that is offered to it has all of {some(sorted(asked), 6)} for sale."


def demand_on(spec: FogServiceSpec, offer: Offer) -> tuple[Floats, Bools]:
    """(M, R) what one unit needs of the traded goods, and (M,) the nodes that can serve it."""
    nodes = NodeIndex([*map(NodeRecord, offer.nodes, offer.labels)])
    demand, usable = np.zeros(offer.capacity.shape), np.ones(len(offer.nodes), dtype=bool)
    for name, amounts in stated_demand(spec, spec.base_demand or {}, nodes).items():
        if name in offer.resources:
            demand[:, offer.resources.index(name)] = amounts
        else:
            usable &= amounts == 0
    usable &= ((demand == 0) | (offer.capacity > 0)).all(axis=1)
    demand[np.isinf(offer.capacity)] = 0.0
    return demand, usable & demand.any(axis=1)
