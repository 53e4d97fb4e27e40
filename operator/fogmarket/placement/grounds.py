"""Which places on one node a waiting pod may take, and which of them it needs."""

from collections import Counter, defaultdict
from collections.abc import Container
from dataclasses import dataclass, field
from enum import Enum, auto
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fogmarket.bidding.bids import Turn
from fogmarket.bidding.spending_order import (
    Position,
    Tier,
    is_missed,
    loses_work,
    tier_of,
    waiting_position,
    yields_to_a_gang,
)
from fogmarket.bidding.ties import needs_beside_it
from fogmarket.placement.contenders import Contender, Share
from fogmarket.placement.layout import Layout, Moves, Place
from fogmarket.records.node_index import Mask

_MUCH_BETTER_OFF = 1.05
_NOISE = 1e-3
"""In pods."""


class Ground(Enum):
    """Why a place may be taken."""

    OVER_SHARE = auto()
    """Its holder has more than its share, and the claimant's share pays for the pod."""
    OWN_ORDER = auto()
    """It is the claimant's own service's, and comes later in that service's order."""
    MOVE = auto()
    """Its pod loses no work, and gets a place on another node in the same step."""
    BETTER_OFF = auto()
    """Whole pods leave one of the two short, and its holder stays much the better off."""


DISTURBING = Ground.MOVE, Ground.BETTER_OFF


@dataclass(frozen=True)
class Request:
    contender: Contender
    """Whose pod is to get a place."""
    claimant: Contender
    """The same, unless that pod moves to make way for this one's."""
    is_a_move: bool = False
    moves: Moves = Moves.NONE
    levels: bool = False
    stuck: frozenset[Contender] = frozenset()
    """Those that have found no other node."""


class Option(NamedTuple):
    node: int
    victims: dict[Place, Ground]

    def running(self, *grounds: Ground) -> list[Place]:
        return [p for p, g in self.victims.items() if p.pod and (not grounds or g in grounds)]


@dataclass
class _Losses:
    """Of the victims so far."""

    credits: dict[object, float] = field(default_factory=lambda: defaultdict(float))
    pods: Counter[object] = field(default_factory=Counter)
    """Both by share, line, gang or contender."""
    in_all: float = 0.0

    def add(self, place: Place) -> None:
        owner = place.owner
        self.in_all += place.cost
        for each in (*owner.shares, owner.line, owner.gang, owner):
            self.credits[each] += place.cost
            self.pods[each] += 1


def option_on(
    layout: Layout, request: Request, node: int, among: Mask, spared: Container[Place]
) -> Option | None:
    """Takes places in the order of victims until the pod fits, then spares those not needed."""
    lacking = request.contender.need[node] - layout.free[node]
    short = [resource for resource, amount in enumerate(lacking.tolist()) if amount > 0]
    rules, victims = _Rules(layout, request), dict[Place, Ground]()
    places = (p for p in layout.on[node] if among[p.kind] and not (p.is_firm or p in spared))
    in_order = sorted(places, key=layout.harm)
    for ground in rules.grounds:
        if ground is Ground.MOVE:
            in_order.sort(key=lambda place: place.pod is not None)
        for place in in_order:
            helps = short and place not in victims and any(place.need[each] for each in short)
            if helps and rules.allow(place, ground):
                victims[place], lacking = ground, lacking - place.need
                short = [each for each in short if lacking[each] > 0]
                rules.losses.add(place)
    if short or not rules.are_met_by(victims):
        return None
    for place in reversed(list(victims)):
        if (lacking + place.need <= 0).all():
            lacking = lacking + place.need
            del victims[place]
    return Option(node, victims)


def possible_victims(layout: Layout, request: Request) -> Mask:
    """The kinds of places worth a look. For other teams' places it errs toward yes."""
    rules, taker = _Rules(layout, request), request.contender
    mine, cost = taker.shares[0], taker.pod_cost
    own = {
        each.number: bool(each.places) and any(rules.allow(each.sample, g) for g in rules.grounds)
        for team in {mine, request.claimant.shares[0]}
        for each in layout.peers[team].values()
    }
    can_pay = request.is_a_move or mine.pays_for(cost)
    # A share that pays for a part of the pod needs other victims for the rest.
    can_pay |= taker.is_entitled and mine.held < mine.due and (request.levels or any(own.values()))
    better_off = -np.inf if taker.is_owed else mine.standing(cost / 2) * _MUCH_BETTER_OFF
    teams = [
        (can_pay and team.is_over(cheapest)) or (request.levels and team.standing() > better_off)
        for team, cheapest in layout.cheapest.items()
    ]
    kinds = layout.kinds_of(np.array(teams), request.moves)
    kinds[list(own)] = list(own.values())
    return kinds


class _Rules:
    def __init__(self, layout: Layout, request: Request) -> None:
        self._layout, self._request, self.losses = layout, request, _Losses()
        self._taker, self._claimant = request.contender, request.claimant
        self.grounds = [Ground.OVER_SHARE, Ground.OWN_ORDER]
        self.grounds += [Ground.MOVE] * bool(request.moves) + [Ground.BETTER_OFF] * request.levels
        assert self._taker.bid.pod_set
        self._has_its_place = request.is_a_move
        """The claimant has its place already while the pods that it moves look for theirs."""
        self._pod = self._taker.bid.pod_set.pods[0]

    def allow(self, place: Place, ground: Ground) -> bool:
        if place.owner is self._taker or not self._has_the_ground(place, ground):
            return False
        return not place.pod or self._may_evict(place)

    def _has_the_ground(self, place: Place, ground: Ground) -> bool:
        if ground is Ground.MOVE:
            return self._may_move(place)
        if self._claimant.rivalry(place.owner) is None:
            return ground is Ground.OWN_ORDER and self._comes_later(place)
        if (rivals := self._taker.rivalry(place.owner)) is None or ground is Ground.OWN_ORDER:
            return False
        if place.owner.pods - self.losses.pods[place.owner] <= place.owner.bid.guaranteed_pods:
            return False
        if ground is Ground.BETTER_OFF and self._taker.is_owed:
            return True
        # One of the two bids must be off its own entitlement. Otherwise an odd GPU, which nobody
        # can hand over, would be made up for with CPU.
        beyond = -place.owner.shortfall - self.losses.pods[place.owner]
        if self._taker.shortfall < _NOISE and beyond < _NOISE and not self._has_its_place:
            return False
        if ground is Ground.OVER_SHARE:
            return self._is_over_share(place, *rivals)
        return self._is_better_off(place, *rivals)

    def are_met_by(self, victims: dict[Place, Ground]) -> bool:
        """Another share gives room only to a claimant that can pay for what it gains."""
        taker = self._taker
        if self._has_its_place or Ground.BETTER_OFF in victims.values():
            return True
        given = sum(place.cost for place, ground in victims.items() if ground is Ground.OWN_ORDER)
        rivals = (taker.rivalry(p.owner) for p, g in victims.items() if g is Ground.OVER_SHARE)
        return all(each[0].pays_for(taker.pod_cost - given) for each in rivals if each)

    def _may_evict(self, place: Place) -> bool:
        assert place.pod
        may_preempt = self._claimant.pods - self._has_its_place < self._claimant.most_by_eviction
        own = self._pod.application
        is_its_head = place.pod.is_head and own and place.pod.application is own
        return may_preempt and not (is_its_head or needs_beside_it(self._pod, place.pod))

    def _is_over_share(self, place: Place, mine: Share, theirs: Share) -> bool:
        """A share that pays for a part of the pod gets that part, if its own pods give the rest."""
        if not theirs.is_over(place.cost, self.losses.credits[theirs]):
            return False
        if self._has_its_place or mine.pays_for(self._taker.pod_cost):
            return True
        return mine.pays_for(self.losses.in_all + place.cost) and self._taker.is_entitled

    def _comes_later(self, place: Place) -> bool:
        """A running pod yields only to a priority, a first pod, a rollout, a gang or its head."""
        claimant, owner, pod = self._claimant, place.owner, place.pod
        if owner is claimant:
            return False
        if is_missed(claimant.bid) and owner.application == claimant.application:
            return not (owner.is_of_heads or (owner.gang and owner.gang is claimant.gang))
        if claimant.bid.priority != owner.bid.priority:
            return claimant.bid.priority > owner.bid.priority
        mine = self._claimants_position
        if owner.line is claimant.line and not owner.line.is_queue:
            is_later = owner.bid.turn_of(owner.pods - 1 - self.losses.pods[owner]) > mine.turn
            return is_later and (pod is None or mine.turn is Turn.NEW_AND_DUE)
        if self._is_its_last(place):
            return False
        if pod is None:
            theirs = self._layout.position(place)
            less = self.losses.credits[owner.line] * (owner.line is not claimant.line)
            return theirs._replace(line_size=theirs.line_size - less) > mine
        is_replica = not owner.line.is_queue and tier_of(pod) >= Tier.RUNNING
        starts_a_gang = (
            claimant.gang and claimant.gang.pods - self._has_its_place < claimant.gang.least
        )
        return (mine.tier is Tier.FIRST_POD and is_replica) or bool(
            starts_a_gang and yields_to_a_gang(owner.bid, claimant.bid)
        )

    @cached_property
    def _claimants_position(self) -> Position:
        claimant = self._claimant
        return claimant.position(
            waiting_position(claimant.bid), claimant.pods - self._has_its_place
        )

    def _is_its_last(self, place: Place) -> bool:
        """A long-running workload's last pod, or one that its gang cannot do without."""
        line, gang = place.owner.line, place.owner.gang
        if gang:
            return gang.pods - self.losses.pods[gang] <= gang.least
        return not line.is_queue and line.pods - self.losses.pods[line] <= 1

    def _may_move(self, place: Place) -> bool:
        return place.moves <= self._request.moves and place.owner not in self._request.stuck

    def _is_better_off(self, place: Place, mine: Share, theirs: Share) -> bool:
        """Half a pod each way is the Sainte-Lague rule, which favours neither large nor small."""
        cost, lost = self._taker.pod_cost, self.losses.credits[theirs]
        after = theirs.standing(-lost - place.cost / 2)
        if not mine.pays_for(cost / 2) or mine.standing(cost / 2) * _MUCH_BETTER_OFF >= after:
            return False
        if mine.pays_for(cost):
            return not (self._is_its_last(place) or (place.pod and loses_work(place.pod)))
        # The claimant ends over its share, so the holder must not be able to claim a pod back.
        waiting = (c for c in self._layout.contenders if theirs in c.shares and c.wants_more)
        smallest = min([place.cost, *(each.pod_cost for each in waiting)])
        return theirs.is_over(smallest, lost + place.cost - smallest)
