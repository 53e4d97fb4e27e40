"""What all services share during one round: its time, its actions, and its limit on evictions."""

import math
from collections import defaultdict
from collections.abc import Hashable
from functools import cached_property

from fogmarket.acting.actions import Action, Evict, PodReport, Preempt, Probe
from fogmarket.acting.history import PROTECTED_AFTER_SECONDS, Backoff, History
from fogmarket.bidding.budgets import Team
from fogmarket.bidding.spending_order import eviction_rank
from fogmarket.bidding.supply import NodeState
from fogmarket.clearing.plan import Plan
from fogmarket.records.disruption_budgets import Overrun, first_overrun
from fogmarket.records.pods import PodRecord
from fogmarket.records.services import ServiceRecord

DISRUPTION_GAP_SECONDS = 2.0
_MOST_PROBES = 50


class RoundState:
    def __init__(self, plan: Plan, history: History, *, is_preview: bool) -> None:
        self.plan, self.history, self.is_preview = plan, history, is_preview
        self.clearing, self.snapshot = plan.clearing, plan.clearing.snapshot
        self.now, self.supply = self.snapshot.now, plan.clearing.auction.supply
        self.reports: dict[str, PodReport] = {}
        self.actions: list[Action] = []
        self.waits: dict[Hashable, float] = {}
        """Takes the place of `History.waits` when the round ends."""
        self.warnings: list[str] = []
        self.due = math.inf
        self._recent = [at for at in history.disruptions if self.now < at + DISRUPTION_GAP_SECONDS]
        self.evicting: list[PodRecord] = []
        """The pods that this round has decided to evict."""
        self._probed: set[Hashable] = set()

    def end(self) -> None:
        """Leaves to the next round what that needs to know."""
        self.history.waits, self.history.disruptions = self.waits, self._recent
        self.history.forget_the_old(self.now, self.reports)

    def team_of(self, service: ServiceRecord) -> Team:
        return self.clearing.bidding.budgets.team_of[service.key]

    def sized_pods_of(self, service: ServiceRecord) -> list[PodRecord]:
        """With those that are charged as strays, because they cannot be removed."""
        return self._sized_pods.get((service.namespace, service.uid), [])

    @cached_property
    def pods_on(self) -> dict[str, list[PodRecord]]:
        found = defaultdict(list)
        for pod in self.snapshot.pods:
            found[pod.node].append(pod)
        return found

    @cached_property
    def _sized_pods(self) -> dict[tuple[str, str], list[PodRecord]]:
        found = defaultdict(list)
        for pod in self.snapshot.pods:
            if pod.sizing and not pod.finished:
                found[pod.namespace, pod.sizing.owner_uid].append(pod)
        return found

    def node_state(self, node: str) -> NodeState | None:
        """None for a node that is gone, or no longer traded."""
        index = self.supply.index.position.get(node)
        return None if index is None else self.supply.states[index]

    def look_again_at(self, moment: float) -> None:
        self.due = min(self.due, moment)

    def since(self, what: Hashable) -> float:
        """When the wait for it began. That is now, unless the last round waited for it too."""
        return self.history.waits.get(what, self.now)

    def keep_waiting(self, what: Hashable, seconds: float = math.inf) -> None:
        """Starts a wait or goes on with it. The next round is due once it has lasted this long."""
        self.waits[what] = self.since(what)
        if self.now < (due := self.since(what) + seconds):
            self.look_again_at(due)

    def has_waited(self, what: Hashable, seconds: float) -> bool:
        return self.now >= self.since(what) + seconds

    def refusal_to_evict(self, pod: PodRecord) -> Backoff | None:
        return self.history.backoffs.get(("evict", pod.uid))

    def may_disrupt(self, pods: int) -> bool:
        """More pods than the limit may go together, if no others have gone of late."""
        most = self.snapshot.settings.max_disruptions_per_round
        return bool(most) and len(self._recent) + len(self.evicting) + min(pods, most) <= most

    @property
    def next_disruption_at(self) -> float:
        return min(self._recent, default=self.now) + DISRUPTION_GAP_SECONDS

    def evict(self, eviction: Evict) -> bool:
        """For a sized pod that is replaced or ended. Returns False if that is put off."""
        if refusal := self.refusal_to_evict(eviction.pod):
            self.reports[eviction.service.key].add(refusal.reason, refusal.message)
        if refusal and refusal.retry_at > self.now:
            self.look_again_at(refusal.retry_at)
        elif not (self.is_preview or self.may_disrupt(1)):
            self.look_again_at(self.next_disruption_at)
        else:
            self.evicting.append(eviction.pod)
            self.actions.append(eviction)
            return True
        return False

    def preempt(self, action: Preempt) -> None:
        self.actions.append(action)
        self.evicting += [each.pod for each in action.evictions]

    def probe(self, pod: PodRecord, together: int = 1) -> None:
        """Asks whether it could be evicted. One pod answers for all that a budget treats alike.

        `together` is how many of its budget's pods must go at once, which no dry run can ask.
        """
        if refused := self.history.refusal_of(pod):
            together = refused.together
        overrun = first_overrun([pod] * together, self.snapshot.disruption_budgets)
        if overrun and overrun.budget.allowed:
            for each in self._beyond_the_budget(overrun):
                self.history.too_many_at_once(each, overrun.message, together, self.now)
            self.look_again_at(self.now + PROTECTED_AFTER_SECONDS / 2)
            return
        question = pod.uid if pod.uid in self.history.refused else pod.disruption_group
        if question in self._probed or len(self._probed) >= _MOST_PROBES:
            return
        self._probed.add(question)
        if (refusal := self.refusal_to_evict(pod)) and refusal.retry_at > self.now:
            self.look_again_at(refusal.retry_at)
        else:
            self.actions.append(Probe(pod))

    def _beyond_the_budget(self, overrun: Overrun) -> list[PodRecord]:
        """The budget's pods on that node, less those that would be the first to go."""
        budget, pods = overrun.budget, self.pods_on[overrun.pod.node]
        own = (p for p in pods if p.namespace == budget.namespace and budget.covers(p.labels))
        return sorted((p for p in own if p.ready and p.live), key=eviction_rank)[: -budget.allowed]
