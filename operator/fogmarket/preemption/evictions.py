"""The requests that carry a Preemption out, with the words for each victim's Event."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from fogmarket.acting.actions import Evict, Preempt, Probe, Vacancy
from fogmarket.acting.round_state import RoundState
from fogmarket.bidding.budgets import Team
from fogmarket.bidding.pod_sets import workload_of
from fogmarket.preemption.drafts import Draft
from fogmarket.preemption.rooms import Claimant, HeldRoom, Readiness
from fogmarket.records.phrases import amounts_text
from fogmarket.records.pods import PodRecord, footprint
from fogmarket.records.resources import total
from fogmarket.records.services import OUTSIDE


class Beneficiary(NamedTuple):
    claimant: Claimant
    pod: PodRecord | None
    """One that waits for the room. None for a sized pod."""


class Evictions:
    def __init__(self, state: RoundState) -> None:
        self._state, self._standings = state, dict[Team, str]()

    def action_for(
        self, draft: Draft, due: Mapping[str, Beneficiary], owed: Sequence[HeldRoom]
    ) -> Preempt:
        """Evicts on the nodes that are `due`, after a dry run for all that must be able to go."""
        victims = [each for each in draft.victims if each.pod.node in due]
        evictions = [self._for_a_claimant(draft.reason, e, *due[e.pod.node]) for e in victims]
        # One on a node without a place goes for the room that it takes of its team's limit.
        nodes, first = {place.node for place in draft.places}, next(iter(due.values()))
        for each in (each for each in draft.victims if each.pod.node not in nodes):
            victims.append(each)
            why = f"gives way to a pod of {first.claimant.service.key}, within their team's limit"
            evictions.append(self._evict(each, draft.reason, why))
        why = (
            "goes with the other pods of its gang, or with those that share its device, to make "
            f"room for {draft.claimant.service.key}"
        )
        if len(victims) == len(draft.victims):
            evictions += [self._evict(each, "Companion", why) for each in draft.companions]
        one_of_each = {each.pod.disruption_group: each.pod for each in owed if each.pod.live}
        checked = [*draft.pods, *one_of_each.values()]
        # A webhook may pass a dry run and deny the real request, so a retry makes no dry run.
        is_a_retry = any(self._state.history.refusal_of(each.pod) for each in evictions)
        probes = [Probe(pod) for pod in checked if checked[1:] and not is_a_retry]
        claimant = first.claimant
        promised = sum(place.room is Readiness.SOON for place in claimant.places)
        least = min(max(promised, 1), len(claimant.waiting))
        return Preempt(claimant.service, claimant.waiting, least, [*probes, *evictions])

    def _for_a_claimant(
        self, reason: str, victim: HeldRoom, claimant: Claimant, pod: PodRecord | None
    ) -> Evict:
        node, service = victim.pod.node, claimant.service
        kind, name = workload_of(pod)[:2] if pod else ("", "")
        what = "its sized pod" if pod is None else f"{kind} {pod.name if kind == 'Pod' else name}"
        why = f"is over its quota on {node}, where {service.key} waits for the room for {what}"
        if victim.owner.service is OUTSIDE:
            reason = "Priority"
            why = f"gives way on {node} to {what} of {service.key}, which has a higher priority"
        elif reason == "Loan":
            why = f"lends its room on {node} to {service.key} for 5 minutes at most, to roll {what}"
        neighbours = {each.uid for each in self._state.pods_on[node]}
        return self._evict(
            victim, reason, why, Vacancy(victim.pod, service, pod, neighbours) if pod else None
        )

    def _evict(
        self, victim: HeldRoom, reason: str, why: str, vacancy: Vacancy | None = None
    ) -> Evict:
        owner, pod, _ = victim
        if owner.service is not OUTSIDE:
            if owner.team not in self._standings:
                self._standings[owner.team] = self._standing(owner.team)
            why = f"{why}. {self._standings[owner.team]}"
        fails = self._state.snapshot.eviction_fails_job(pod)
        return Evict(owner.service, pod, reason, why, vacancy=vacancy, fails_its_job=fails)

    def _standing(self, team: Team) -> str:
        """What the team holds against its share, in the resources that have a price."""
        clearing = self._state.clearing
        (plan,) = (each for each in self._state.plan.teams if each.team == team)
        rows, market = [row for each in plan.services for row in each.rows], clearing.auction.market
        units, demand = clearing.result.units[rows], market.demand[rows]
        due = units.sum(axis=1) @ demand if demand.ndim == 2 else np.tensordot(units, demand)
        bundles = (each.quota for each in plan.services if not each.rows)
        share = total([dict(zip(clearing.auction.resources, due.tolist(), strict=True)), *bundles])
        members = [clearing.filters.members[each.service.key] for each in plan.services]
        pods = (pod for each in members for pod in (*each.pods, *(pod for pod, _ in each.sized)))
        held = total(footprint(pod) for pod in pods if pod.node and pod.live)
        priced = zip(clearing.auction.resources, clearing.result.prices.T, strict=True)
        names = [name for name, prices in priced if prices.any() and held.get(name)] or ["cpu"]

        def in_words(amounts: Mapping[str, float]) -> str:
            return amounts_text({name: amounts.get(name, 0.0) for name in names})

        return f"Team {team.name} holds {in_words(held)}, and its share is {in_words(share)}"
