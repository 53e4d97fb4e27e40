"""What is free on each node during one round, now and once the awaited pods have gone."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field

from fogmarket.bidding.supply import Supply
from fogmarket.records.bodies import Resources
from fogmarket.records.resources import less, shortages


@dataclass
class FreeCapacity:
    now: dict[str, float]
    """The supply, less what pods hold and what this round has given out."""
    soon: dict[str, float]
    """The same once all that is awaited has happened, less what is promised."""
    awaited: list[str] = field(default_factory=list)
    """The pods that have to leave or shrink first, in words."""

    def take_now(self, need: Resources) -> bool:
        if shortages(need, self.now) or not self.take_soon(need):
            return False
        self.now = less(self.now, need)
        return True

    def take_soon(self, need: Resources) -> bool:
        if shortages(need, self.soon):
            return False
        self.soon = less(self.soon, need)
        return True

    def set_aside(self, need: Resources, until: str) -> None:
        """For a pod that binds as soon as its room is there."""
        self.now, self.soon = less(self.now, need), less(self.soon, need)
        self.awaited.append(until)

    def expect(self, freed: Resources, event: str) -> None:
        self.soon = less(self.soon, freed, -1)
        self.awaited.append(event)


class FreeCapacities:
    """Worked out only for the nodes that someone asks about."""

    def __init__(self, supply: Supply) -> None:
        self._supply = supply
        self._held: dict[str, list[Resources]] = defaultdict(list)
        self._rooms: dict[str, FreeCapacity] = {}

    def hold(self, node: str, footprints: Iterable[Resources]) -> None:
        self._held[node] += footprints

    def __getitem__(self, node: str) -> FreeCapacity:
        if node not in self._rooms:
            index = self._supply.index.position[node]
            free = {name: float(amounts[index]) for name, amounts in self._supply.amounts.items()}
            for footprint in self._held[node]:
                for name, amount in footprint.items():
                    free[name] = free.get(name, 0.0) - amount
            self._rooms[node] = FreeCapacity(free, dict(free))
        return self._rooms[node]
