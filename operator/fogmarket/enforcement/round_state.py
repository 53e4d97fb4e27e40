"""What the services of one round share while each decides about its pods."""

from collections import defaultdict
from dataclasses import dataclass

from fogmarket.bidding.supply import NodeState
from fogmarket.clearing.plan import Plan
from fogmarket.enforcement.actions import Action, Evict, Outcome
from fogmarket.enforcement.free_capacity import Rooms, less, shortages
from fogmarket.enforcement.history import Memory, Setback
from fogmarket.records.bodies import Resources
from fogmarket.records.pods import PodRecord
from fogmarket.records.resources import some
from fogmarket.records.services import ServiceRecord

DISRUPTION_GAP_SECONDS = 2.0


@dataclass(frozen=True)
class Squatter:
    """A whole pod on a node where its service has more pods than quota."""

    service: ServiceRecord
    pod: PodRecord
    footprint: Resources


class Stage:
    def __init__(self, plan: Plan, memory: Memory, priority_class: str | None) -> None:
        self.priority_class = priority_class
        self.clearing, self.memory = plan.clearing, memory
        self.now = plan.clearing.snapshot.now
        self.supply = plan.clearing.auction.supply
        self.rooms = Rooms(self.supply)
        self.outcomes: dict[str, Outcome] = {}
        self.actions: list[Action] = []
        self.squatters: dict[str, list[Squatter]] = defaultdict(list)
        """By node, the first to go first."""
        self.excess: dict[tuple[str, str], int] = {}
        """By service and node: how many of its squatters may go."""
        self.due = float("inf")
        self._disruptions = plan.clearing.settings.max_disruptions_per_round

    def look_again_at(self, moment: float) -> None:
        self.due = min(self.due, moment)

    def state_of(self, node: str) -> NodeState | None:
        """None for a node that is gone, or no longer traded."""
        index = self.supply.index.position.get(node)
        return None if index is None else self.supply.states[index]

    def refusal_to_evict(self, pod: PodRecord) -> Setback | None:
        return self.memory.setbacks.get(("evict", pod.uid))

    def evict(self, eviction: Evict) -> None:
        """Unless this round has disturbed enough; the next will come to the same decision."""
        if refusal := self.refusal_to_evict(eviction.pod):
            self.outcomes[eviction.service.key].report(refusal.reason, refusal.message)
            if refusal.retry_at > self.now:
                self.look_again_at(refusal.retry_at)
                return
        calm_until = self.memory.disrupted_at + DISRUPTION_GAP_SECONDS
        if calm_until > self.now:
            self.look_again_at(calm_until)
        elif self._disruptions > 0:
            self._disruptions -= 1
            self.actions.append(eviction)

    def make_room(self, node: str, need: Resources, claimant: ServiceRecord) -> bool:
        """Evict squatters for a pod that waits, if they are what keeps it out."""
        room, victims = self.rooms[node], self._victims(node, need)
        for victim in victims:
            self.squatters[node].remove(victim)
            self.excess[victim.service.key, node] -= 1
            room.expect(victim.footprint, f"pod {victim.pod.key} to be evicted")
            why = f"is over its quota on {node}, where {claimant.key} waits for the room"
            self.evict(Evict(victim.service, victim.pod, "OverQuota", why))
            if refusal := self.refusal_to_evict(victim.pod):
                self.outcomes[claimant.key].report(refusal.reason, refusal.message)
        return bool(victims) and room.take_soon(need)

    def _victims(self, node: str, need: Resources) -> list[Squatter]:
        soon = self.rooms[node].soon
        allowance = {
            each.service.key: self.excess[each.service.key, node] for each in self.squatters[node]
        }
        # A pod that could not be evicted is tried again only if no other will do.
        in_order = sorted(
            self.squatters[node], key=lambda each: bool(self.refusal_to_evict(each.pod))
        )
        victims = []
        for squatter in in_order:
            helps = any(squatter.footprint.get(name) for name in shortages(need, soon))
            if helps and allowance[squatter.service.key] > 0:
                allowance[squatter.service.key] -= 1
                soon = less(soon, squatter.footprint, -1)
                victims.append(squatter)
        if shortages(need, soon):
            return []
        for victim in list(victims):
            if not shortages(need, without := less(soon, victim.footprint)):
                soon = without
                victims.remove(victim)
        return victims

    def report_waiting(self, service: ServiceRecord, node: str) -> None:
        awaited = some(self.rooms[node].awaited, 2) or "other pods to leave"
        self.outcomes[service.key].report("WaitingForRoom", f"On {node}, it waits for {awaited}.")
