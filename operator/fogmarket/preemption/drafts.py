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
        soon, taken = self._room_left(node), list[HeldRoom]()
        lost = Counter(each.owner for each in self.victims if each.pod.node == node)
        chosen = self.rooms.going | {each.pod.key for each in self.victims}
        for each in (each for each in candidates if each.pod.key not in chosen):
            may_go = lost[each.owner] < (most(each.owner) if most else each.owner.spare[node])
            if may_go and any(each.footprint.get(name) for name in shortages(need, soon)):
                lost[each.owner] += 1
                soon = less(soon, each.footprint, -1)
                taken.append(each)
        if shortages(need, soon):
            return False
        for each in taken:
            if shortages(need, without := less(soon, each.footprint)):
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
            if node not in self.rooms:
                continue
            self.rooms[node].expect(victim.footprint, f"pod {victim.pod.key} to be evicted")
            if owner.spare[node]:
                owner.spare[node] -= 1
            else:
                owner.places.append(EmptyPlace(owner, node, victim.footprint, is_vacating=True))
        for place in (each for each in self.places if each.room is Readiness.NO_ROOM):
            self.rooms.give_room(place, or_soon=True)

    def _room_left(self, node: str) -> Mapping[str, float]:
        freed = total(each.footprint for each in self.victims if each.pod.node == node)
        given = (p.need for p in self.places if p.node == node and p.room is Readiness.NO_ROOM)
        return less(total([self.rooms[node].soon, freed]), total(given))
