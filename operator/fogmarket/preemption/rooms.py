"""Who holds each node's room during one round, and which empty places it is given to.

Grants fit their nodes, but pods lag behind grants. So the room of an empty place may still hold
another service's pod. Such a place is held back, and the extender binds nothing in it.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import NamedTuple

from fogmarket.bidding.budgets import Team
from fogmarket.bidding.pod_sets import PodSet
from fogmarket.bidding.supply import Supply
from fogmarket.preemption.limit_room import LimitRoom
from fogmarket.records.bodies import NOTHING, Resources
from fogmarket.records.pods import PodRecord, footprint
from fogmarket.records.resources import SLOTS, less, shortages, total
from fogmarket.records.services import ServiceRecord


class Readiness(Enum):
    NO_ROOM = auto()
    SOON = auto()
    """Once the pods that are leaving have gone."""
    NOW = auto()


@dataclass(eq=False)
class Claimant:
    """A pod set, or the sized pods of a service, with the empty places that it is granted."""

    service: ServiceRecord
    team: Team
    pod_set: PodSet | None = None
    waiting: Sequence[PodRecord] = ()
    unplaced: int = 0
    """How many of its pods wait, and have no room yet."""
    places: list["EmptyPlace"] = field(default_factory=list)
    live: Counter[str] = field(default_factory=Counter)
    spare: Counter[str] = field(default_factory=Counter)
    """Both by node: the whole pods that it runs, and how many of them have no place."""

    def without_room(self, node: str | None = None) -> list["EmptyPlace"]:
        return [p for p in self.places if p.room is Readiness.NO_ROOM and node in (None, p.node)]


@dataclass(eq=False)
class EmptyPlace:
    """For one pod, or for a sized pod to grow into."""

    claimant: Claimant
    node: str
    need: Resources
    is_vacating: bool = False
    """One of the same set's pods is still in it, on its way out."""
    is_lent: bool = False
    room: Readiness = Readiness.NO_ROOM


class HeldRoom(NamedTuple):
    owner: Claimant
    pod: PodRecord
    footprint: Resources


@dataclass
class NodeRoom:
    now: dict[str, float]
    """The supply, less what pods hold and what this round has given out."""
    soon: dict[str, float]
    """The same once all that is awaited has happened, less what is promised."""
    awaited: list[str] = field(default_factory=list)
    """The pods that have to leave or shrink first, in words."""
    candidates: list[HeldRoom] = field(default_factory=list)
    """The live pods of sets that run more pods here than they have places."""
    takers: list[EmptyPlace] = field(default_factory=list)
    """The places whose waiting pods have room here, now or soon, in the order that they got it."""

    def expect(self, freed: Resources, event: str) -> None:
        self.soon = less(self.soon, freed, -1)
        self.awaited.append(event)

    def set_aside(self, need: Resources, until: str) -> None:
        self.soon = less(self.soon, need)
        self.awaited.append(until)


@dataclass
class Debt:
    """The pods that a team holds beyond its grants, where they keep another team's places empty.

    The team could otherwise take the room that it gains, and refuse to give up the rest.
    """

    pods: list[HeldRoom] = field(default_factory=list)
    is_awaited: bool = False
    """A pod of another team waits for that room."""
    left: dict[str, float] = field(default_factory=dict)
    """What the team may take all the same: its own empty places, less these pods."""

    def allows(self, need: Resources, freed: Resources = NOTHING) -> bool:
        left = {name: max(amount + freed.get(name, 0.0), 0.0) for name, amount in self.left.items()}
        return not shortages({name: need.get(name, 0.0) for name in left}, left)


class Rooms:
    def __init__(self, supply: Supply, limits: LimitRoom) -> None:
        self._supply, self.limits = supply, limits
        self._held: dict[str, list[Resources]] = defaultdict(list)
        self._rooms: dict[str, NodeRoom] = {}
        self.surplus: dict[str, list[HeldRoom]] = defaultdict(list)
        """By node, the pods that are beyond their grants, whether they are live or stopping."""
        self.debts: dict[Team, Debt] = {}
        self.going: set[str] = set()
        """The keys of the live pods that Preemptions count on to go."""

    def __contains__(self, node: str) -> bool:
        return node in self._supply.index.position

    def hold(self, node: str, footprints: Iterable[Resources]) -> None:
        self._held[node] += footprints

    def __getitem__(self, node: str) -> NodeRoom:
        """Worked out only for the nodes that someone asks about."""
        if node not in self._rooms:
            free = self.unheld(node)
            self._rooms[node] = NodeRoom(free, dict(free))
        return self._rooms[node]

    def limit_need(self, place: EmptyPlace) -> Resources:
        """Only a waiting pod takes of a limit. The extender holds the other places to it."""
        claimant = place.claimant
        if not (claimant.waiting and claimant.unplaced and place.room is Readiness.NO_ROOM):
            return NOTHING
        return self.limits.charge(claimant.service.namespace, footprint(claimant.waiting[0]))

    def limit_held(self, held: HeldRoom) -> Resources:
        return self.limits.charge(held.pod.namespace, footprint(held.pod))

    def candidates_for(self, place: EmptyPlace) -> list[HeldRoom]:
        """Those on its node, and those elsewhere that take up a limit which it is short of."""
        found = list(self[place.node].candidates)
        if short := shortages(self.limit_need(place), self.limits.left):
            elsewhere = (self[node].candidates for node in self.surplus if node != place.node)
            found += [e for own in elsewhere for e in own if self.limit_held(e).keys() & short]
        return found

    def unheld(self, node: str) -> dict[str, float]:
        index = self._supply.index.position[node]
        supply = {name: float(amounts[index]) for name, amounts in self._supply.amounts.items()}
        return less(supply, total(self._held.get(node, ())))

    def assess_debts(self, claimants: Sequence[Claimant]) -> None:
        empty = [p for each in claimants for p in each.places if not (p.is_vacating or p.is_lent)]
        by_node = defaultdict(list)
        for place in (each for each in empty if each.node in self.surplus):
            by_node[place.node].append(place)
        for node, places in by_node.items():
            is_short = shortages(total(each.need for each in places), self[node].now)
            for held in self.surplus[node] if is_short else ():
                if others := [p.claimant for p in places if p.claimant.team != held.owner.team]:
                    debt = self.debts.setdefault(held.owner.team, Debt())
                    debt.pods.append(held)
                    debt.is_awaited |= any(each.unplaced for each in others)
        for team, debt in self.debts.items():
            owed = total(each.footprint for each in debt.pods)
            left = less(total(each.need for each in empty if each.claimant.team == team), owed)
            debt.left = {name: left[name] for name in owed if owed[name] and name != SLOTS}

    def is_in_arrears(self, team: Team) -> bool:
        return team in self.debts and self.debts[team].is_awaited

    def give_room(self, place: EmptyPlace, *, or_soon: bool = False) -> bool:
        """Room that is free now, or else room that is about to be. Returns whether there is any."""
        room, claimant = self[place.node], place.claimant
        charge = self.limit_need(place)
        if shortages(place.need, room.soon) or shortages(charge, self.limits.left):
            return False
        debt = self.debts.get(claimant.team)
        is_due = not (debt and debt.is_awaited) or debt.allows(place.need)
        if is_due and not (place.is_vacating or shortages(place.need, room.now)):
            room.now, place.room = less(room.now, place.need), Readiness.NOW
        elif or_soon:
            place.room = Readiness.SOON
        else:
            return False
        room.soon = less(room.soon, place.need)
        if charge:
            self.limits.left = less(self.limits.left, charge)
        if debt:
            debt.left = {name: left - place.need.get(name, 0.0) for name, left in debt.left.items()}
        if claimant.unplaced:
            claimant.unplaced -= 1
            room.takers.append(place)
        return True

    def is_open(self, place: EmptyPlace) -> bool:
        """A place may open before its room is free, since the extender binds only a pod that fits.

        That saves a round. The pod could take room that is meant for another, so only the first
        service to wait for room on a node may do so. Nor may it beside one whose room is free, or
        beside a sized pod, which does not pass the extender.
        """
        if place.room is not Readiness.SOON:
            return place.room is Readiness.NOW
        claimant, takers = place.claimant, self[place.node].takers
        ahead = takers[:1] + [
            each for each in takers if each.room is Readiness.NOW or not each.claimant.pod_set
        ]
        is_first = {each.claimant.service.key for each in ahead} == {claimant.service.key}
        return is_first and not self.is_in_arrears(claimant.team)
