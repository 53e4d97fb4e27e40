"""A copy of the cluster's whole pods, on which a round tries its changes."""

from array import array
from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import reduce
from typing import NamedTuple

import numpy as np

from fogmarket.bidding.spending_order import Position, victim_position, waiting_position
from fogmarket.placement.contenders import Contender, Share
from fogmarket.records.bodies import Resources
from fogmarket.records.node_index import Mask
from fogmarket.records.pods import PodRecord
from fogmarket.records.resources import SLOTS, Floats

_STEP = 1e6
"""More than any rank within a service."""
_MOST_OF_A_POD = 0.89
"""A share that is over by more than this is over by a whole pod, within the noise of a solve."""


class Moves(IntEnum):
    """Which places may be moved to other nodes. Each takes in those before it."""

    NONE = 0
    EMPTY = 1
    OVERPRICED = 2
    """Replicas on a node that is dear for them."""
    MISPLACED = 3
    """Replicas on a node where the equilibrium has fewer of them."""
    REPLICAS = 4
    NEVER = 5
    """Of a place: no request moves it."""


@dataclass(eq=False)
class Place:
    """One pod of a grant."""

    owner: Contender
    node: int
    pod: PodRecord | None = None
    """None while it is empty."""
    is_firm: bool = False
    """It cannot be taken: its pod is unreclaimable, or others have been evicted for it."""
    number: int = -1
    kind: int = -1
    """The number of its peers."""

    def __post_init__(self) -> None:
        self.need: Floats = self.owner.need[self.node]
        self.cost = self.owner.unit_cost * self.owner.worth.item(self.node)
        bid, self.moves = self.owner.bid, Moves.EMPTY
        if bid.stays and bid.could_move_to is None:
            self.moves = Moves.NEVER
        elif self.pod and self.owner.is_dear[self.node]:
            self.moves = Moves.OVERPRICED
        elif self.pod:
            beyond = bid.running[self.node] - self.owner.exact.item(self.node)
            self.moves = Moves.MISPLACED if beyond > self.owner.pod_units / 2 else Moves.REPLICAS


@dataclass(eq=False)
class Peers:
    """The places of one bid between which the order of victims does not choose."""

    number: int
    position: Position
    sample: Place
    places: int = 0


class Outranked(NamedTuple):
    """Pods outside the market that are to go, and the room that this adds to their node."""

    node: int
    pods: Sequence[PodRecord]
    room: Floats


class Yield(NamedTuple):
    """What some places could give up, on each node."""

    room: Floats
    least_harm: Floats
    """Of one that would do alone. Where none would, more than any harm."""


class _Table:
    """Every place that there has been, by its number. NumPy reads these without a copy."""

    def __init__(self) -> None:
        self.node, self.kind = array("q"), array("q")
        self.may_go, self.need = array("b"), array("d")

    def append(self, place: Place) -> None:
        self.node.append(place.node)
        self.kind.append(place.kind)
        self.may_go.append(False)
        self.need.frombytes(place.need.tobytes())


class _Kinds:
    """The same for peers."""

    def __init__(self) -> None:
        self.harm, self.team, self.moves = array("d"), array("q"), array("b")

    def append(self, team: int, moves: Moves) -> None:
        self.harm.append(0.0)
        self.team.append(team)
        self.moves.append(moves)


class Layout:
    def __init__(self, contenders: Sequence[Contender], room: Floats) -> None:
        self.contenders = contenders
        self.teams = list(dict.fromkeys(each.shares[0] for each in contenders))
        self._team_numbers = {team: number for number, team in enumerate(self.teams)}
        self.cheapest = dict.fromkeys(self.teams, np.inf)
        """By team, the least cost of a place that it has had."""
        self.free = room
        """(M,R) what is in no place."""
        self.leaving = np.zeros_like(room)
        """(M,R) what is held by pods that have no place. They go when their room is needed."""
        self.on: dict[int, dict[Place, None]] = defaultdict(dict)
        self._placeless: dict[tuple[Contender, int], list[PodRecord]] = defaultdict(list)
        self._changes: list[tuple[Place | Outranked, bool]] = []
        self.outranked: dict[str, PodRecord] = {}
        """By key."""
        self.peers: dict[Share, dict[Hashable, Peers]] = defaultdict(dict)
        """By team."""
        self._all_peers: list[Peers] = []
        self._stale: set[Share] = set()
        self._kinds, self._table = _Kinds(), _Table()

    def fits(self, contender: Contender) -> Mask:
        return suffices(self.free, contender.need)

    def start_with(self, places: Sequence[Place]) -> None:
        """Gives an empty layout the places of running pods, all at once and for good."""
        assert not self._all_peers
        for place in places:
            self._number(place)
            self._count(place, True)
        np.subtract.at(self.free, np.asarray(self._table.node), self._needs())

    def add(self, owner: Contender, node: int, *, is_firm: bool = False) -> Place:
        """If one of the owner's pods runs there without a place, this is its place."""
        placeless = self._placeless.get((owner, node))
        place = Place(owner, node, placeless[-1] if placeless else None, is_firm)
        self._number(place)
        self._changes.append((place, True))
        self._set(place, True)
        return place

    def remove(self, place: Place) -> None:
        self._changes.append((place, False))
        self._set(place, False)

    def outrank(self, outranked: Outranked) -> None:
        self._changes.append((outranked, True))
        self._lend(outranked, 1)

    def note_running(self, owner: Contender, node: int, pod: PodRecord) -> None:
        """The pod has no place until one is added."""
        self._placeless[owner, node].append(pod)
        self.leaving[node] += owner.need[node]

    def mark(self) -> int:
        return len(self._changes)

    def undo(self, mark: int) -> None:
        while len(self._changes) > mark:
            change, was_added = self._changes.pop()
            if isinstance(change, Outranked):
                self._lend(change, -1)
            else:
                self._set(change, not was_added)

    def places_of(self, owner: Contender) -> list[Place]:
        nodes = (node for node, pods in owner.places.items() if pods)
        return [place for node in nodes for place in self.on[node] if place.owner is owner]

    def position(self, place: Place) -> Position:
        return place.owner.position(self._all_peers[place.kind].position, place.owner.pods - 1)

    def harm(self, place: Place) -> float:
        """It keeps each service's order of victims, and compares those of different services.

        Those that are over their share by their next victim's whole cost come first, then those
        that are over it by less, and then the others.
        """
        self._rank_again()
        return self._kinds.harm[place.kind]

    def kinds_of(self, teams: Mask, moves: Moves) -> Mask:
        """By the number of their peers: these teams' places, and those that may be moved."""
        may_move = np.asarray(self._kinds.moves) <= moves
        return np.asarray(teams[np.asarray(self._kinds.team)] | may_move)

    def yield_of(self, kinds: Mask, need: Floats) -> Yield:
        self._rank_again()
        table, nodes = self._table, len(self.free)
        kind = np.asarray(table.kind)
        (rows,) = (np.frombuffer(table.may_go, bool) & kinds.take(kind)).nonzero()
        node, held = np.take(table.node, rows), self._needs().take(rows, axis=0)
        would_do = suffices(held, (need - self.free).take(node, axis=0))
        harm = np.take(self._kinds.harm, kind.take(rows))
        least = np.full(nodes, np.inf)
        np.minimum.at(least, node, harm + 3 * _STEP * ~would_do)
        return Yield(np.stack([np.bincount(node, each, nodes) for each in held.T], axis=1), least)

    def _needs(self) -> Floats:
        return np.reshape(self._table.need, (-1, self.free.shape[1]))

    def _lend(self, outranked: Outranked, sign: int) -> None:
        self.free[outranked.node] += sign * outranked.room
        self.leaving[outranked.node] += sign * outranked.room
        for pod in outranked.pods:
            if sign > 0:
                self.outranked[pod.key] = pod
            else:
                del self.outranked[pod.key]

    def _set(self, place: Place, is_present: bool) -> None:
        node, sign = place.node, 1 if is_present else -1
        self._count(place, is_present)
        self.free[node] -= sign * place.need
        if place.pod:
            self.leaving[node] -= sign * place.need
            placeless = self._placeless[place.owner, node]
            if is_present:
                placeless[:] = [pod for pod in placeless if pod is not place.pod]
            else:
                placeless.append(place.pod)

    def _count(self, place: Place, is_present: bool) -> None:
        sign = 1 if is_present else -1
        place.owner.count(place.node, sign)
        self._table.may_go[place.number] = is_present and not place.is_firm
        self._all_peers[place.kind].places += sign * (not place.is_firm)
        self._stale.add(place.owner.shares[0])
        if is_present:
            self.on[place.node][place] = None
        else:
            del self.on[place.node][place]

    def _number(self, place: Place) -> None:
        """Enters it in the arrays that `yield_of` reads."""
        owner, team = place.owner, place.owner.shares[0]
        self.cheapest[team] = min(self.cheapest[team], place.cost)
        position = victim_position(place.pod) if place.pod else waiting_position(owner.bid)
        if (peers := self.peers[team].get(key := (owner, position, place.moves))) is None:
            peers = self.peers[team][key] = Peers(len(self._all_peers), position, place)
            self._kinds.append(self._team_numbers[team], place.moves)
            self._all_peers.append(peers)
        place.number, place.kind = len(self._table.node), peers.number
        self._table.append(place)

    def _rank_again(self) -> None:
        while self._stale:
            by_service = defaultdict(list)
            for each in self.peers[self._stale.pop()].values():
                if each.places:
                    by_service[each.sample.owner.shares].append((self.position(each.sample), each))
            for shares, own in by_service.items():
                ranks = {
                    p: rank for rank, p in enumerate(sorted({p for p, _ in own}, reverse=True))
                }
                cost = min(each.sample.cost for position, each in own if not ranks[position])
                steps = sum(
                    not all(each.is_over(cost, lost) for each in shares)
                    for lost in (0.0, _MOST_OF_A_POD * cost)
                )
                for position, each in own:
                    self._kinds.harm[each.number] = steps * _STEP + ranks[position]


def suffices(room: Floats, need: Floats) -> Mask:
    """For each row. NumPy is slow to reduce along a short axis, so this goes column by column."""
    return np.asarray(reduce(np.logical_and, map(np.greater_equal, room.T, need.T)))


def need_of(request: Resources, resources: Sequence[str]) -> Floats:
    """(R,) for a pod that has no bid."""
    return np.array([1.0 if name == SLOTS else request.get(name, 0.0) for name in resources])
