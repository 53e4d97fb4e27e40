"""Why a drafted Preemption may not start now. Asking changes nothing."""

import math
from collections.abc import Hashable, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

from fogmarket.acting.round_state import DISRUPTION_GAP_SECONDS, RoundState
from fogmarket.api.status import MAX_PREEMPTION_ENTRIES
from fogmarket.bidding.budgets import Team
from fogmarket.bidding.spending_order import loses_work
from fogmarket.placement.kept_room import FLAPPING_SECONDS
from fogmarket.preemption.drafts import Draft
from fogmarket.preemption.register import Register, lost_to_a_rival
from fogmarket.preemption.rooms import HeldRoom
from fogmarket.records.bodies import format_time
from fogmarket.records.disruption_budgets import first_overrun
from fogmarket.records.enrolment import WebhookAnswer
from fogmarket.records.phrases import some
from fogmarket.records.pods import PodRecord
from fogmarket.records.resources import total
from fogmarket.records.services import OUTSIDE

_QUIET_SECONDS = 0.5
_PATIENCE_SECONDS = 5.0
_SOON_SECONDS = 60.0
"""A terminating pod is counted on to go if its grace period ends within this long."""

Wait = tuple[Hashable, float]
"""What is waited for, and for how many seconds."""


class Veto(NamedTuple):
    reason: str = ""
    message: str = ""
    """For the claimant's status, and for that of the pod's service. Empty if it soon passes."""
    pod: PodRecord | None = None
    until: float = math.inf
    """When it ends by itself."""
    probes: int = 0
    """If only asking can tell when it has ended: how many pods to ask for, with that one."""
    cause: str = ""
    """For a gang that gives up its places because of it."""


class Vetoes:
    def __init__(self, state: RoundState, register: Register) -> None:
        self._state, self._register = state, register

    def first(self, draft: Draft) -> Veto | None:
        checks = (
            self._victims_cannot_go,
            self._team_is_in_debt,
            self._a_job_would_fail,
            self._our_scheduler_is_down,
            self._a_rival_would_take_the_room,
            self._it_may_not_be_needed,
            self._enough_room_is_being_made,
        )
        return next(filter(None, (check(draft) for check in checks)), None)

    def owed(self, draft: Draft) -> list[HeldRoom]:
        """The other pods that its team must give up, if this room is to be within its share."""
        team, debt = draft.claimant.team, draft.rooms.debts.get(draft.claimant.team)
        need = total(each.need for each in draft.places if each.claimant.team == team)
        freed = total(each.footprint for each in draft.victims if each.owner.team == team)
        if debt is None or debt.allows(need, freed):
            return []
        going = {pod.key for pod in draft.pods}
        return [each for each in debt.pods if each.pod.key not in going]

    def waits(self, draft: Draft) -> list[Wait]:
        """Those that the vetoes look at. The caller keeps them going."""
        claiming = ("claiming", draft.claimant.service.uid), math.inf
        return [claiming, *self._patience(draft), *self._bursts(draft)]

    def _patience(self, draft: Draft) -> Iterator[Wait]:
        """In a busy cluster some pod soon ends by itself, and the claimant gets that room.

        That is worth waiting for, before work is lost or a pod within its share is disturbed. Which
        team has the best victim changes from round to round, so the waits are the claimant's.
        """
        taker, disturbed = draft.claimant.team, self._state.clearing.places.disturbed
        for owner, pod, _ in draft.victims:
            if owner.pod_set and (owner.pod_set.key, pod.node) in disturbed and self._is_busy:
                yield ("disturbing", taker), 2 * _PATIENCE_SECONDS
            elif owner.team != taker and loses_work(pod):
                yield ("losing work", taker), _PATIENCE_SECONDS

    def _bursts(self, draft: Draft) -> Iterator[Wait]:
        """Pods come in bursts, and the next may change which of them a short budget pays for."""
        if draft.claimant.waiting and (team := draft.claimant.team) in self._short_of_credits:
            yield ("demand", self._state.clearing.situation), _QUIET_SECONDS
            yield ("evicting", team), DISRUPTION_GAP_SECONDS

    def refusal(self, pods: Sequence[PodRecord]) -> Veto | None:
        for pod in pods:
            if refused := self._state.history.refusal_of(pod):
                return Veto(refused.condition.reason, refused.condition.message, pod, probes=1)
        return None

    def _victims_cannot_go(self, draft: Draft) -> Veto | None:
        budgets = self._state.snapshot.disruption_budgets
        if refusal := self.refusal(draft.pods):
            return refusal
        if overrun := first_overrun(draft.pods, budgets):
            # A refused dry run leads to the team paying for pods that its budget will not let go.
            # For a whole pod, the search finds other victims if the budget lets any go. A sized
            # pod's grant moves only once the market knows that the room cannot be had.
            pod, allowed = overrun.pod, overrun.budget.allowed
            probes = 0 if allowed and draft.claimant.pod_set else allowed + 1
            return Veto(
                "DisruptionBudget", overrun.message, pod, probes=probes, cause=overrun.cause
            )
        return Veto() if first_overrun(self._state.evicting + draft.pods, budgets) else None

    def _team_is_in_debt(self, draft: Draft) -> Veto | None:
        """Two teams can trade nodes, but neither can take the new one and keep the old."""
        owed, team = [each.pod for each in self.owed(draft)], draft.claimant.team
        live = [pod for pod in owed if pod.live]
        if all(each.owner.team == team for each in draft.victims):
            return Veto() if live and draft.rooms.is_in_arrears(team) else None
        stopping = (pod.grace_period[1] - self._state.now for pod in owed if pod.terminating)
        return Veto() if any(abs(s) > _SOON_SECONDS for s in stopping) else self.refusal(live)

    def _a_job_would_fail(self, draft: Draft) -> Veto | None:
        state, claimant = self._state, draft.claimant
        if (pod := next(filter(state.snapshot.eviction_fails_job, draft.pods), None)) is None:
            return None
        claiming = state.since(("claiming", claimant.service.uid))
        since = min((each.created for each in claimant.waiting), default=claiming)
        until = since + state.snapshot.settings.job_grace_seconds
        message = (
            f"An eviction would fail Job {pod.job}, so that is put off until {format_time(until)}. "
            "To go on with fewer pods, a Job needs a backoffLimit above 0, and no podFailurePolicy "
            "that fails it on DisruptionTarget or on the exit codes 137 and 143. The FogMarket's "
            "jobGraceSeconds sets the wait."
        )
        return None if state.now >= until else Veto("JobGrace", message, pod, until)

    def _our_scheduler_is_down(self, draft: Draft) -> Veto | None:
        """The claimant's verdict is from before, and it is about to go to the default scheduler."""
        pods, snapshot = draft.claimant.waiting[:1], self._state.snapshot
        is_down = snapshot.webhook in (WebhookAnswer.NO_LEADER, WebhookAnswer.SILENT)
        return Veto() if is_down and any(pod.enrolled_as for pod in pods) else None

    def _a_rival_would_take_the_room(self, draft: Draft) -> Veto | None:
        """A pod that tolerates every taint may be waiting for something else than room.

        So one victim at a time is risked, until one has gone in vain.
        """
        if not (rivals := self._register.rivals.undeterred(draft.pods)):
            return None
        is_real = any(pod.unschedulable or pod.node for pod in rivals)
        if any(map(lost_to_a_rival, self._register.all)) or (is_real and draft.pods[1:]):
            cause = (
                "pods of another scheduler tolerate every taint, and would take the room: "
                f"{some([pod.key for pod in rivals])}"
            )
            message = (
                f"Nobody is evicted for {draft.claimant.service.key}, since {cause}. Enrol their "
                "namespace, or give their toleration a key."
            )
            return Veto("OtherScheduler", message, cause=cause)
        return Veto() if is_real and any(e.rivals for e in self._register.under_way) else None

    def _it_may_not_be_needed(self, draft: Draft) -> Veto | None:
        """The plain scheduler would preempt pods outside the market at once."""
        if all(each.owner.service is OUTSIDE for each in draft.victims):
            return None
        has_waited = self._state.has_waited
        bursts = [has_waited(*each) for each in self._bursts(draft)] or [True]
        is_out_of_patience = all(has_waited(*each) for each in self._patience(draft))
        return None if any(bursts) and is_out_of_patience else Veto()

    def _enough_room_is_being_made(self, draft: Draft) -> Veto | None:
        state, register, pods = self._state, self._register, len(draft.pods)
        entries = pods + len({(each.claimant, each.node) for each in draft.places})
        if entries > MAX_PREEMPTION_ENTRIES:
            cause = f"one Preemption holds at most {MAX_PREEMPTION_ENTRIES} victims and nodes"
            return Veto("EvictionRefused", f"No room can be made, since {cause}.", cause=cause)
        if not (state.may_disrupt(pods) and register.has_room_for(entries)):
            return Veto(until=state.next_disruption_at)
        unused = register.unused_room(draft.claimant.team, draft.rooms.is_in_arrears)
        most = state.snapshot.settings.max_disruptions_per_round
        return Veto() if unused and unused + len(self._state.evicting) >= most else None

    @cached_property
    def _is_busy(self) -> bool:
        """Where no pod has started lately, none is likely to end within a short wait."""
        pods, since = self._state.snapshot.pods, self._state.now - FLAPPING_SECONDS
        return any(pod.node and pod.bound_at > since for pod in pods)

    @cached_property
    def _short_of_credits(self) -> set[Team]:
        teams = self._state.plan.teams
        return {
            each.team for each in teams if any(s.rows and not s.satiated for s in each.services)
        }
