"""What the services of one round share: the free capacity of the nodes, and who may be evicted."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field

from fogmarket.bidding.supply import NodeState, Supply
from fogmarket.clearing.plan import Plan
from fogmarket.enforcement.actions import Action, Evict, PodReport
from fogmarket.enforcement.history import Backoff, History
from fogmarket.records.bodies import Resources
from fogmarket.records.phrases import some
from fogmarket.records.pods import PodRecord
from fogmarket.records.resources import less, shortages
from fogmarket.records.services import ServiceRecord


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


DISRUPTION_GAP_SECONDS = 2.0


@dataclass(frozen=True)
class PreemptionCandidate:
    """A whole pod on a node where its service has more pods than quota."""

    service: ServiceRecord
    pod: PodRecord
    footprint: Resources


class RoundState:
    def __init__(self, plan: Plan, history: History, priority_class: str | None) -> None:
        self.priority_class = priority_class
        self.clearing, self.history = plan.clearing, history
        self.now = plan.clearing.snapshot.now
        self.supply = plan.clearing.auction.supply
        self.free = FreeCapacities(self.supply)
        self.reports: dict[str, PodReport] = {}
        self.actions: list[Action] = []
        self.candidates: dict[str, list[PreemptionCandidate]] = defaultdict(list)
        """The candidates on each node, in the order in which they would be evicted."""
        self.excess: dict[tuple[str, str], int] = {}
        """By service and node: how many of its candidates may go."""
        self.due = float("inf")
        self._disruptions = plan.clearing.snapshot.settings.max_disruptions_per_round

    def look_again_at(self, moment: float) -> None:
        self.due = min(self.due, moment)

    def node_state(self, node: str) -> NodeState | None:
        """None for a node that is gone, or no longer traded."""
        index = self.supply.index.position.get(node)
        return None if index is None else self.supply.states[index]

    def refusal_to_evict(self, pod: PodRecord) -> Backoff | None:
        return self.history.backoffs.get(("evict", pod.uid))

    def evict(self, eviction: Evict) -> None:
        """Put off while the pod is in backoff, or this round has evicted all that it may."""
        if refusal := self.refusal_to_evict(eviction.pod):
            self.reports[eviction.service.key].add(refusal.reason, refusal.message)
            if refusal.retry_at > self.now:
                self.look_again_at(refusal.retry_at)
                return
        calm_until = self.history.disrupted_at + DISRUPTION_GAP_SECONDS
        if calm_until > self.now:
            self.look_again_at(calm_until)
        elif self._disruptions > 0:
            self._disruptions -= 1
            self.actions.append(eviction)

    def make_room(self, node: str, need: Resources, claimant: ServiceRecord) -> bool:
        """Evict candidates for a pod that waits, if they are what keeps it out."""
        room, victims = self.free[node], self._victims(node, need)
        for victim in victims:
            self.candidates[node].remove(victim)
            self.excess[victim.service.key, node] -= 1
            room.expect(victim.footprint, f"pod {victim.pod.key} to be evicted")
            why = f"is over its quota on {node}, where {claimant.key} waits for the room"
            self.evict(Evict(victim.service, victim.pod, "OverQuota", why))
            if refusal := self.refusal_to_evict(victim.pod):
                self.reports[claimant.key].add(refusal.reason, refusal.message)
        return bool(victims) and room.take_soon(need)

    def _victims(self, node: str, need: Resources) -> list[PreemptionCandidate]:
        """Take candidates in order until the pod fits, then spare any that it can do without."""
        soon = self.free[node].soon
        allowance = {
            each.service.key: self.excess[each.service.key, node] for each in self.candidates[node]
        }
        # A pod that could not be evicted is tried again only if no other will do.
        in_order = sorted(
            self.candidates[node], key=lambda each: bool(self.refusal_to_evict(each.pod))
        )
        victims = []
        for candidate in in_order:
            helps = any(candidate.footprint.get(name) for name in shortages(need, soon))
            if helps and allowance[candidate.service.key] > 0:
                allowance[candidate.service.key] -= 1
                soon = less(soon, candidate.footprint, -1)
                victims.append(candidate)
        if shortages(need, soon):
            return []
        for victim in list(victims):
            if not shortages(need, without := less(soon, victim.footprint)):
                soon = without
                victims.remove(victim)
        return victims

    def report_waiting(self, service: ServiceRecord, node: str) -> None:
        awaited = some(self.free[node].awaited, 2) or "other pods to leave"
        self.reports[service.key].add("WaitingForRoom", f"On {node}, it waits for {awaited}.")
