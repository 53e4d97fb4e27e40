"""Going on with the Preemptions that are under way. They get their room before anything else."""

from collections.abc import Sequence

from fogmarket.api.status import Outcome, Preemption
from fogmarket.preemption.drafts import Draft
from fogmarket.preemption.proposing import Proposer
from fogmarket.preemption.rooms import Claimant, HeldRoom
from fogmarket.records.disruption_budgets import first_overrun
from fogmarket.records.resources import shortages


class Resuming:
    def __init__(self, proposer: Proposer, claimants: Sequence[Claimant]) -> None:
        self._proposer, self._state, self._register = proposer, proposer.state, proposer.register
        self._claimants = {(c.service.key, c.pod_set and c.pod_set.id): c for c in claimants}

    def run(self) -> None:
        """Those whose victims have gone come first, so that each gets the room that it made."""
        for each in sorted(self._register.under_way, key=lambda each: not each.freed_at):
            if outcome := self._resume(each):
                self._register.finish(each, outcome)

    def _resume(self, preemption: Preemption) -> Outcome | None:
        """Returns its outcome, if it cannot go on."""
        find = self._proposer.victim
        victims = [held for v in preemption.victims if not v.companion and (held := find(v.uid))]
        companions = [held for v in preemption.victims if v.companion and (held := find(v.uid))]
        live = [each.pod for each in victims + companions]
        if (draft := self._drafted_again(preemption, victims)) is None:
            if preemption.freed_at and self._awaits_a_sized_pod(preemption):
                return None
            is_refused = self._proposer.vetoes.refusal(live)
            return "Refused" if is_refused else self._why_it_has_no_place(preemption)
        is_untouched = len(live) == len(preemption.victims)
        draft.companions = companions if draft.victims or not is_untouched else []
        if is_untouched and draft.pods and self._is_refused(draft):
            return "Refused"
        if spared := {pod.uid for pod in live} - {pod.uid for pod in draft.pods}:
            left = tuple(each for each in preemption.victims if each.uid not in spared)
            self._register.replace(preemption, preemption.model_copy(update={"victims": left}))
        self._go_on(draft)
        return None

    def _drafted_again(self, preemption: Preemption, victims: list[HeldRoom]) -> Draft | None:
        """With the places that are still granted, and only the victims that they still need."""
        draft = Draft(self._proposer.rooms, preemption.reason)
        stuck = self._state.clearing.bidding.unreclaimable
        free_to_go = [each for each in victims if each.pod.key not in stuck]
        for stored in preemption.places:
            claimant = self._claimants.get((stored.service, stored.pod_set))
            places = claimant.without_room(stored.node) if claimant else []
            for place in places[: stored.pods - stored.started]:
                draft.add(place, free_to_go, lambda _: len(victims))
            if not (draft.places or preemption.places[0].started):
                break
        return draft if draft.places else None

    def _is_refused(self, draft: Draft) -> bool:
        """For one that has evicted nobody yet. It waits only for a victim that may be migrating."""
        state, owed = self._state, [each.pod for each in self._proposer.vetoes.owed(draft)]
        if refusals := list(filter(None, map(state.history.refusal_of, draft.pods + owed))):
            return not any(each.may_be_migrating for each in refusals)
        return bool(first_overrun(draft.pods, state.snapshot.disruption_budgets))

    def _go_on(self, draft: Draft) -> None:
        """A victim that was refused is asked for again after its backoff."""
        state, proposer = self._state, self._proposer
        waits = [each.retry_at for each in map(state.refusal_to_evict, draft.pods) if each]
        if draft.pods and not state.may_disrupt(len(draft.pods)):
            waits.append(state.next_disruption_at)
        if (until := max(waits, default=0.0)) > state.now:
            state.look_again_at(until)
        if refusal := proposer.vetoes.refusal(draft.pods):
            proposer.heed(refusal._replace(probes=False), draft)
        proposer.carry_out(draft, evicts=until <= state.now)

    def _awaits_a_sized_pod(self, preemption: Preemption) -> bool:
        """It has been made. Until it binds, another scheduler's pod could take its room."""
        first = preemption.places[0]
        members = self._state.clearing.filters.members.get(first.service)
        made = members.sized if members and first.pod_set is None and first.taint else ()
        return any(pod.pending and sizing.node == first.node for pod, sizing in made)

    def _why_it_has_no_place(self, preemption: Preemption) -> Outcome:
        first = preemption.places[0]
        claimant = self._claimants.get((first.service, first.pod_set))
        if first.started:
            return "Started"
        if not (claimant and preemption.freed_at and first.node in self._proposer.rooms):
            return "Cancelled"
        if claimant.pod_set is None:
            return "Started"
        request = claimant.waiting[0].request if claimant.waiting else {}
        is_taken = shortages(request, self._proposer.rooms.unheld(first.node))
        return "RoomTaken" if is_taken else "Cancelled"
