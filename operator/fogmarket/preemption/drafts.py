"""A Preemption before it is decided: some empty places, and the pods that must go for them."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field

from fogmarket.preemption.rooms import Claimant, EmptyPlace, HeldRoom, Readiness, Rooms
from fogmarket.records.pods import PodRecord
from fogmarket.records.resources import less, shortages, total


@dataclass
class Draft:
    rooms: Rooms
    reason: str = "OverQuota"
    places: list[EmptyPlace] = field(default_factory=list)
    """The claimant's come first, and then those of victims that move."""
    victims: list[HeldRoom] = field(default_factory=list)
    companions: list[HeldRoom] = field(default_factory=list)

    @property
    def claimant(self) -> Claimant:
        return self.places[0].claimant

    @property
    def pods(self) -> list[PodRecord]:
        return [each.pod for each in self.victims + self.companions]

    def add(
        self,
        place: EmptyPlace,
        candidates: Iterable[HeldRoom],
        most: Callable[[Claimant], int] | None = None,
    ) -> bool:
        """Takes candidates in order until the place has room, then spares those not needed.

        A pod set loses no more pods than `most`, or than it has spare. Returns False, and adds
        nothing, if that is not enough. This is the one place where victims are picked.
        """
        node, need = place.node, place.need if place.room is Readiness.NO_ROOM else {}
        need = {**need, **self.rooms.limit_need(place)}
        soon, taken = self._room_left(node), list[HeldRoom]()
        lost = Counter((each.owner, each.pod.node) for each in self.victims)
        chosen = self.rooms.going | {each.pod.key for each in self.victims}
        for each in (each for each in candidates if each.pod.key not in chosen):
            where, frees = (each.owner, each.pod.node), self._freed(each, node)
            may_go = lost[where] < (most(each.owner) if most else each.owner.spare[each.pod.node])
            if may_go and any(frees.get(name) for name in shortages(need, soon)):
                lost[where] += 1
                soon = less(soon, frees, -1)
                taken.append(each)
        if shortages(need, soon):
            return False
        for each in taken:
            if shortages(need, without := less(soon, self._freed(each, node))):
                self.victims.append(each)
            else:
                soon = without
        self.places.append(place)
        return True

    def commit(self) -> None:
        """Counts on the victims to go, and gives their room to the places."""
        for victim in self.victims + self.companions:
            owner, node = victim.owner, victim.pod.node
            self.rooms.going.add(victim.pod.key)
            if held := self.rooms.limit_held(victim):
                self.rooms.limits.left = less(self.rooms.limits.left, held, -1)
            if node not in self.rooms:
                continue
            self.rooms[node].expect(victim.footprint, f"pod {victim.pod.key} to be evicted")
            if owner.spare[node]:
                owner.spare[node] -= 1
            else:
                owner.places.append(EmptyPlace(owner, node, victim.footprint, is_vacating=True))
        for place in (each for each in self.places if each.room is Readiness.NO_ROOM):
            self.rooms.give_room(place, or_soon=True)

    def _freed(self, victim: HeldRoom, node: str) -> Mapping[str, float]:
        """On this node, and of its team's limits."""
        there = victim.footprint if victim.pod.node == node else {}
        return {**there, **self.rooms.limit_held(victim)}

    def _room_left(self, node: str) -> Mapping[str, float]:
        rooms, freed = self.rooms, total(self._freed(each, node) for each in self.victims)
        given = [p.need for p in self.places if p.node == node and p.room is Readiness.NO_ROOM]
        given += map(rooms.limit_need, self.places)
        return less(total([rooms[node].soon, rooms.limits.left, freed]), total(given))
