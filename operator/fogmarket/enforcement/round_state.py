"""What the services of one round share: the free capacity of the nodes, and who may be evicted."""

import math
from collections import defaultdict
from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property

from fogmarket.bidding.budgets import Team
from fogmarket.bidding.spending_order import loses_work
from fogmarket.bidding.supply import NodeState
from fogmarket.clearing.plan import Plan
from fogmarket.enforcement.actions import Action, Claimant, Evict, PodReport, Probe
from fogmarket.enforcement.companions import Companions
from fogmarket.enforcement.confirming import Confirmations
from fogmarket.enforcement.debts import Debts
from fogmarket.enforcement.free_capacity import FreeCapacities
from fogmarket.enforcement.history import Backoff, History
from fogmarket.enforcement.job_grace import JobGrace
from fogmarket.records.bodies import Resources
from fogmarket.records.phrases import some
from fogmarket.records.pods import PodRecord
from fogmarket.records.resources import less, shortages
from fogmarket.records.services import ServiceRecord

DISRUPTION_GAP_SECONDS = 2.0
_QUIET_SECONDS = 0.5
_PATIENCE_SECONDS = 5.0
_MOST_PROBES = 50
_SOON_SECONDS = 60.0


@dataclass(frozen=True)
class PreemptionCandidate:
    """A whole pod on a node where its pod set has more pods than places."""

    service: ServiceRecord
    pod_set: str
    pod: PodRecord
    footprint: Resources


class RoundState:
    def __init__(
        self, plan: Plan, history: History, priority_class: str | None, *, is_preview: bool
    ) -> None:
        self.priority_class, self.is_preview = priority_class, is_preview
        self.clearing, self.history = plan.clearing, history
        self.now = plan.clearing.snapshot.now
        self.supply, self._nodes = plan.clearing.auction.supply, plan.nodes
        self.free, self.debts = FreeCapacities(self.supply), Debts()
        self.reports: dict[str, PodReport] = {}
        self.actions: list[Action] = []
        self.candidates: dict[str, list[PreemptionCandidate]] = defaultdict(list)
        """The candidates on each node, in the order in which they would be evicted."""
        self.excess: dict[tuple[str, str], int] = {}
        """By pod set and node: how many of its candidates may go."""
        self.takers: dict[str, set[str]] = defaultdict(set)
        """By node, the services that wait for room there or are about to use some."""
        self.in_doubt: set[str] = set()
        """The nodes on which an eviction is put off, or room is lent."""
        self.enrolling: dict[Team, bool] = {}
        """Teams with pods that wait for the default scheduler, and whether those hold us up."""
        self.on_loan: set[str] = set()
        """The pod sets of rollouts that have a loan. None of their pods is a candidate."""
        self.jobs_in_the_way: dict[Team, str] = {}
        """Why such pods are not removed yet."""
        self.jobs = JobGrace(plan.clearing.snapshot, history)
        self.companions = Companions(plan.clearing.bidding)
        self.confirmations = Confirmations(plan.clearing, history)
        self._situation = plan.clearing.situation
        self.due = float("inf")
        self._disruptions = plan.clearing.snapshot.settings.max_disruptions_per_round
        history.disruptions = [
            at for at in history.disruptions if self.now < at + DISRUPTION_GAP_SECONDS
        ]
        self._disruptions -= len(history.disruptions)
        self._short_of_credits = {
            team.team
            for team in plan.teams
            if any(s.rows and not s.satiated for s in team.services)
        }
        self._probed: set[Hashable] = set()

    def team_of(self, service: ServiceRecord) -> Team:
        return self.clearing.bidding.budgets.team_of[service.key]

    def sized_pods_of(self, service: ServiceRecord) -> list[PodRecord]:
        """With those that are charged as strays, because they cannot be removed."""
        return self._sized_pods.get((service.namespace, service.uid), [])

    @cached_property
    def pods_on(self) -> dict[str, list[PodRecord]]:
        found = defaultdict(list)
        for pod in self.clearing.snapshot.pods:
            found[pod.node].append(pod)
        return found

    @cached_property
    def _sized_pods(self) -> dict[tuple[str, str], list[PodRecord]]:
        found = defaultdict(list)
        for pod in self.clearing.snapshot.pods:
            if pod.sizing and not pod.finished:
                found[pod.namespace, pod.sizing.owner_uid].append(pod)
        return found

    def is_in_the_way(self, node: str, excess: Resources) -> bool:
        """Whether what a pod holds beyond its grant is granted to others."""
        plan = self._nodes[self.supply.index.position[node]]
        excess = {name: amount for name, amount in excess.items() if name in plan.supply}
        return bool(shortages(excess, less(plan.supply, plan.allocated)))

    def look_again_at(self, moment: float) -> None:
        self.due = min(self.due, moment)

    def node_state(self, node: str) -> NodeState | None:
        """None for a node that is gone, or no longer traded."""
        index = self.supply.index.position.get(node)
        return None if index is None else self.supply.states[index]

    def refusal_to_evict(self, pod: PodRecord) -> Backoff | None:
        return self.history.backoffs.get(("evict", pod.uid))

    def pause_in_claiming(self, pod_set: str) -> Backoff | None:
        pause = self.history.backoffs.get(("claim", pod_set))
        return pause if pause and pause.retry_at > self.now else None

    def will_go(self, pod: PodRecord) -> bool:
        """Whether its room can be counted on, should somebody need it."""
        if pod.terminating:
            return abs(pod.grace_period[1] - self.now) <= _SOON_SECONDS
        return self.history.is_known_evictable(pod, self.now)

    def take_room(self, node: str, need: Resources, taker: ServiceRecord) -> bool:
        debt = self.debts.awaited.get(self.team_of(taker))
        if (debt and not debt.allows(need)) or not self.free[node].take_now(need):
            return False
        if debt:
            debt.charge(need)
        return True

    def evict(self, eviction: Evict) -> bool:
        """False if put off: the pod is in backoff, or this round has evicted all that it may."""
        if self.is_preview:
            self.actions.append(eviction)
            return True
        if (team := self.team_of(eviction.service)) in self.enrolling and not eviction.pod.sizing:
            self.enrolling[team] = True
            return False
        if refusal := self.refusal_to_evict(eviction.pod):
            self.reports[eviction.service.key].add(refusal.reason, refusal.message)
            if refusal.retry_at > self.now:
                self.look_again_at(refusal.retry_at)
                return False
        if eviction.claimant and self._more_may_arrive(eviction.claimant):
            return False
        if self._disruptions <= 0:
            self.look_again_at(
                min(self.history.disruptions, default=self.now) + DISRUPTION_GAP_SECONDS
            )
            return False
        self._disruptions -= 1
        neighbours = self.pods_on[eviction.pod.node] if eviction.claimant else ()
        self.actions.append(replace(eviction, neighbours=frozenset(p.uid for p in neighbours)))
        return True

    def _more_may_arrive(self, claimant: Claimant) -> bool:
        """Pods come in bursts, and the next may change which of them a short budget pays for."""
        if (team := self.team_of(claimant.pod_set.service)) not in self._short_of_credits:
            return False
        unchanged = self.history.since(("demand", self._situation), self.now)
        wanted = self.history.since(("evicting", team), self.now)
        due = min(unchanged + _QUIET_SECONDS, wanted + DISRUPTION_GAP_SECONDS)
        self.look_again_at(due if due > self.now else math.inf)
        return due > self.now

    def probe(self, pod: PodRecord, question: Hashable) -> None:
        """Each question is asked of one pod in a round."""
        if question in self._probed or len(self._probed) >= _MOST_PROBES:
            return
        self._probed.add(question)
        if (refusal := self.refusal_to_evict(pod)) and refusal.retry_at > self.now:
            self.look_again_at(refusal.retry_at)
        else:
            self.actions.append(Probe(pod))

    def make_room(
        self, node: str, need: Resources, taker: ServiceRecord, claimant: Claimant | None = None
    ) -> bool:
        """Evict candidates for a pod that waits, if they are what keeps it out."""
        candidates = self.candidates[node]
        allowance = {each.pod_set: self.excess[each.pod_set, node] for each in candidates}
        victims = self.victims(node, need, candidates, allowance, claimant)
        room, team = self.free[node], self.team_of(taker)
        hurts_others = any(self.team_of(each.service) != team for each in victims)
        if hurts_others and not self._may_evict_others(taker, need):
            return False
        pods, debt = [each.pod for each in victims], self.debts.awaited.get(team)
        if debt and not (hurts_others or self.is_preview or debt.would_allow(need, pods)):
            return False
        if claimant and self._is_patient(victims, team):
            return False
        if victims and self.spares_a_job(victims, taker, self._waiting_since(taker, claimant)):
            return False
        self.jobs.plan(pods + self.companions.of(pods))
        for victim in victims:
            self.candidates[node].remove(victim)
            self.excess[victim.pod_set, node] -= 1
            room.expect(victim.footprint, f"pod {victim.pod.key} to be evicted")
            why = f"is over its quota on {node}, where {taker.key} waits for the room"
            if self.evict(Evict(victim.service, victim.pod, "OverQuota", why, claimant=claimant)):
                self.history.note_loss(victim.pod_set, node, self._situation)
            else:
                self.in_doubt.add(node)
            if refusal := self.refusal_to_evict(victim.pod):
                self.reports[taker.key].add(refusal.reason, refusal.message)
            if message := self.jobs_in_the_way.get(self.team_of(victim.service)):
                for service in taker, victim.service:
                    self.reports[service.key].add("JobGrace", message)
        return bool(victims) and room.take_soon(need)

    def _is_patient(self, victims: list[PreemptionCandidate], taker: Team) -> bool:
        """In a busy cluster some pod soon ends by itself, and the claimant gets that room.

        That is worth waiting for, before work is lost or a pod within its share is disturbed.
        """
        due, disturbed = 0.0, self.clearing.places.disturbed
        for each in victims:
            team = self.team_of(each.service)
            if (each.pod_set, each.pod.node) in disturbed:
                seconds = 2 * _PATIENCE_SECONDS
            elif team != taker and loses_work(each.pod):
                seconds = _PATIENCE_SECONDS
            else:
                continue
            due = max(
                due, self.history.since(("patience", seconds, taker, team), self.now) + seconds
            )
        if self.is_preview or self.now >= due:
            return False
        self.look_again_at(due)
        return True

    def spares_a_job(
        self, victims: list[PreemptionCandidate], taker: ServiceRecord, waiting_since: float
    ) -> bool:
        """Whether these evictions are put off. If so, both sides are told."""
        pods = [each.pod for each in victims]
        until = waiting_since + self.clearing.snapshot.settings.job_grace_seconds
        if self.is_preview or self.now >= until:
            return False
        if (pod := self.jobs.failed_by(pods + self.companions.of(pods))) is None:
            return False
        for service in taker, self.companions.service_of(pod):
            self.reports[service.key].add("JobGrace", self.jobs.explain(pod, until))
        self.look_again_at(until)
        return True

    def _waiting_since(self, taker: ServiceRecord, claimant: Claimant | None) -> float:
        if claimant is None:
            return self.history.since(("claiming", taker.uid), self.now)
        return min(pod.created for pod in claimant.pod_set.pods if pod.pending)

    def _may_evict_others(self, claimant: ServiceRecord, need: Resources) -> bool:
        debt = self.debts.doubtful.get(self.team_of(claimant))
        if debt is None or self.is_preview:
            return True
        if debt.allows(need):
            debt.charge(need)
            return True
        for pod in (each.pod for each in debt.pods if each.pod.live):
            self.probe(pod, pod.uid if pod.uid in self.history.refused else pod.disruption_group)
            if refusal := self.refusal_to_evict(pod):
                self.reports[claimant.key].add(refusal.reason, refusal.message)
        return False

    def victims(
        self,
        node: str,
        need: Resources,
        candidates: list[PreemptionCandidate],
        allowance: dict[str, int],
        claimant: Claimant | None,
    ) -> list[PreemptionCandidate]:
        """Take candidates in order until the pod fits, then spare any that it can do without.

        `allowance` is how many each pod set may lose.
        """
        soon, allowance = self.free[node].soon, dict(allowance)
        pod = claimant.pod if claimant else None
        dispensable = (c for c in candidates if not self.confirmations.is_needed(c.pod, pod))
        # A pod that could not be evicted, or whose Job would fail, goes only if no other will do.
        in_order = sorted(
            dispensable,
            key=lambda c: (bool(self.refusal_to_evict(c.pod)), bool(self.jobs.failed_by([c.pod]))),
        )
        victims = []
        for candidate in in_order:
            helps = any(candidate.footprint.get(name) for name in shortages(need, soon))
            if helps and allowance[candidate.pod_set] > 0:
                allowance[candidate.pod_set] -= 1
                soon = less(soon, candidate.footprint, -1)
                victims.append(candidate)
        if shortages(need, soon):
            return []
        for victim in list(victims):
            if not shortages(need, without := less(soon, victim.footprint)):
                soon = without
                victims.remove(victim)
        return victims

    def may_open_early(self, service: ServiceRecord, node: str) -> bool:
        """Whether a place may open while its room is still being vacated.

        The extender binds a pod only once it fits, and need not wait for another round. That is
        safe unless the pod could take room that is meant for another service.
        """
        is_in_debt = self.team_of(service) in self.debts.awaited
        return self.takers[node] == {service.key} and not (is_in_debt or node in self.in_doubt)

    def report_waiting(self, service: ServiceRecord, node: str) -> None:
        report, team = self.reports[service.key], self.team_of(service)
        self.takers[node].add(service.key)
        if "WaitingForRoom" in report.problems:
            return
        debt = self.debts.awaited.get(team) or self.debts.doubtful.get(team)
        if debt and not self.free[node].awaited:
            owed = some([each.pod.key for each in debt.pods], 2)
            awaited = f"its own team to give up room that is granted to others ({owed})"
        else:
            awaited = some(self.free[node].awaited, 2) or "other pods to leave"
        report.add("WaitingForRoom", f"On {node}, it waits for {awaited}.")
