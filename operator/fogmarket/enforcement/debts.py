"""A team gets no new room while it keeps room that another waits for.

A team *owes* the pods that it holds beyond its grants, on nodes where they keep another team's
places from opening. Its own empty places are set against that debt, and only the rest is its due:

- While the other team's pods wait, it opens no place beyond that rest, and so evicts none of its
  own pods for one.
- It evicts no other team's pod beyond that rest, except as far as the pods that it owes are known
  to be evictable. So two teams can trade nodes, but one cannot take the new and keep the old.
"""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass, field

from fogmarket.bidding.budgets import Team
from fogmarket.enforcement.free_capacity import FreeCapacities
from fogmarket.records.bodies import NOTHING, Resources
from fogmarket.records.pods import PodRecord
from fogmarket.records.resources import SLOTS, less, shortages, total


@dataclass(frozen=True)
class EmptyPlaces:
    team: Team
    need: Resources
    """For all of them together."""
    awaited: bool


@dataclass(frozen=True)
class SurplusPod:
    team: Team
    pod: PodRecord
    footprint: Resources
    will_go: bool


@dataclass
class Debt:
    pods: list[SurplusPod] = field(default_factory=list)
    left: dict[str, float] = field(default_factory=dict)
    """The team's empty places less the pods, in the resources that the pods hold."""

    def allows(self, need: Resources, freed: Resources = NOTHING) -> bool:
        left = {name: max(amount + freed.get(name, 0.0), 0.0) for name, amount in self.left.items()}
        return not shortages({name: need.get(name, 0.0) for name in left}, left)

    def would_allow(self, need: Resources, victims: Collection[PodRecord]) -> bool:
        """Once these pods have gone, and those that are on their way."""
        gone = (each.footprint for each in self.pods if each.pod in victims or not each.pod.live)
        return self.allows(need, total(gone))

    def charge(self, need: Resources) -> None:
        self.left = {name: amount - need.get(name, 0.0) for name, amount in self.left.items()}


class Debts:
    def __init__(self) -> None:
        self.places: dict[str, list[EmptyPlaces]] = defaultdict(list)
        self.surplus: dict[str, list[SurplusPod]] = defaultdict(list)
        """Both by node."""
        self.awaited: dict[Team, Debt] = defaultdict(Debt)
        """Limits the places that a team opens."""
        self.doubtful: dict[Team, Debt] = defaultdict(Debt)
        """Limits the room that it makes by evicting other teams' pods."""

    def assess(self, free: FreeCapacities) -> None:
        for node in self.surplus.keys() & self.places.keys():
            places = self.places[node]
            if not shortages(total(each.need for each in places), free[node].now):
                continue
            for held in self.surplus[node]:
                others = [each for each in places if each.team != held.team]
                if any(each.awaited for each in others):
                    self.awaited[held.team].pods.append(held)
                if others and not held.will_go:
                    self.doubtful[held.team].pods.append(held)
        due = defaultdict(list)
        for places in self.places.values() if self.awaited or self.doubtful else ():
            for each in places:
                due[each.team].append(each.need)
        for team, debt in (*self.awaited.items(), *self.doubtful.items()):
            owed = total(each.footprint for each in debt.pods)
            left = less(total(due[team]), owed)
            debt.left = {
                name: left[name] for name, amount in owed.items() if amount and name != SLOTS
            }
