"""From places without room to new Preemptions: drafting each, and deciding on it."""

import math
from collections.abc import Sequence

from fogmarket.acting.round_state import RoundState
from fogmarket.bidding.spending_order import eviction_rank
from fogmarket.preemption.companions import Companions
from fogmarket.preemption.confirming import Confirmations
from fogmarket.preemption.drafts import Draft
from fogmarket.preemption.evictions import Beneficiary, Evictions
from fogmarket.preemption.outside_pods import OutsidePods
from fogmarket.preemption.register import Register
from fogmarket.preemption.rooms import Claimant, EmptyPlace, HeldRoom, Readiness, Rooms
from fogmarket.preemption.vetoes import Veto, Vetoes
from fogmarket.preemption.whole_pods import WholePods


class Proposer:
    def __init__(
        self, state: RoundState, rooms: Rooms, register: Register, sets: Sequence[WholePods]
    ) -> None:
        self.state, self.rooms, self.register = state, rooms, register
        self.companions = Companions(state.clearing.bidding, sets)
        self.confirmations, self.outside = Confirmations(state), OutsidePods(state, rooms)
        self.vetoes, self._evictions = Vetoes(state, register), Evictions(state)

    def victim(self, uid: str) -> HeldRoom | None:
        """Unless it is stopping or gone."""
        return self.outside.by_uid.get(uid) or self.companions.live(uid)

    def give_room(self, place: EmptyPlace, *, or_soon: bool = False) -> None:
        is_awaited = bool(place.claimant.unplaced)
        if self.rooms.give_room(place, or_soon=or_soon) and is_awaited:
            self.confirmations.expect(place)

    def claim(self, claimant: Claimant) -> None:
        """Proposes one Preemption for each of its waiting pods that has a place without room."""
        hopeless = set()
        for place in claimant.without_room():
            if claimant.unplaced and place.node not in hopeless:
                draft = Draft(self.rooms)
                if not (self.add(draft, place) and self.propose(draft) is None):
                    hopeless.add(place.node)

    def add(self, draft: Draft, place: EmptyPlace) -> bool:
        """Adds the place with its victims, if the scheduler would run a pod there."""
        if draft.add(place, ()):
            return True
        candidates = self.rooms.candidates_for(place)
        if not (candidates and self.confirm(place)):
            return False
        return draft.add(place, self.in_order(candidates, place))

    def propose(self, draft: Draft, *, is_recorded: bool = False) -> Veto | None:
        """Starts it, unless there is a veto. One without victims needs no record, as a rule."""
        if not self._add_the_places_of_movers(draft):
            return Veto()
        companions = self.companions.of(each.pod for each in draft.victims)
        draft.companions = [each for each in companions if each.pod.key not in self.rooms.going]
        if not self.state.is_preview and (draft.victims or is_recorded):
            if draft.victims and (veto := self._judge(draft)):
                return veto
            self.register.add(draft, self.confirmations.confirmed(draft.places[0]))
        self.carry_out(draft)
        return None

    def confirm(self, place: EmptyPlace) -> bool:
        """Asks the scheduler if need be. Returns whether pods may be evicted for this place."""
        state, claimant = self.state, place.claimant
        if claimant.pod_set is None:
            return True
        if pause := state.clearing.lessons.paused.get(claimant.pod_set.key):
            message = f"Nobody is evicted for such pods for a while, since {pause.message}."
            state.reports[claimant.service.key].add("Unbindable", message)
            return False
        self.confirmations.ask(place)
        may_preempt = claimant.pod_set.never_preempting < len(claimant.waiting)
        return may_preempt and bool(self.confirmations.confirmed(place))

    def in_order(self, candidates: Sequence[HeldRoom], place: EmptyPlace) -> list[HeldRoom]:
        """A pod that could not be evicted, or whose Job would fail, comes last."""
        state, refused = self.state, self.register.refused
        priority = place.claimant.pod_set.priority if place.claimant.pod_set else -math.inf
        allowed = (
            e for e in candidates if e.owner is not self.outside or e.pod.priority < priority
        )
        return sorted(
            (each for each in allowed if not self.confirmations.is_needed(each.pod, place)),
            reverse=True,
            key=lambda each: (
                not (each.pod.uid in refused or state.history.refusal_of(each.pod)),
                not state.snapshot.eviction_fails_job(each.pod),
                eviction_rank(each.pod),
            ),
        )

    def _add_the_places_of_movers(self, draft: Draft) -> bool:
        """A victim that the market only moves gets its new place in the same Preemption."""
        disturbed = self.state.clearing.places.disturbed
        for owner, pod, _ in draft.victims:
            if owner.pod_set and (owner.pod_set.key, pod.node) in disturbed:
                places = [p for p in owner.without_room() if p not in draft.places]
                found = (
                    draft.add(p, self.in_order(self.rooms[p.node].candidates, p)) for p in places
                )
                if places and not any(found):
                    return False
        return True

    def _judge(self, draft: Draft) -> Veto | None:
        for wait in self.vetoes.waits(draft):
            self.state.keep_waiting(*wait)
        if veto := self.vetoes.first(draft):
            self.heed(veto, draft)
        return veto

    def heed(self, veto: Veto, draft: Draft) -> None:
        """Tells both sides, and does what could end the veto."""
        state = self.state
        state.look_again_at(veto.until)
        if veto.pod and veto.probes:
            state.probe(veto.pod, veto.probes)
        if veto.reason == "OtherScheduler" and veto.message not in state.warnings:
            state.warnings.append(veto.message)
        holders = (each.owner for each in draft.victims + draft.companions if each.pod is veto.pod)
        for each in (draft.claimant, *holders) if veto.message else ():
            state.reports[each.service.key].add(veto.reason, veto.message)

    def carry_out(self, draft: Draft, *, evicts: bool = True) -> None:
        """Gives the places their room, and evicts on each node where a pod waits for that room.

        So a mover's new room is made only once its successor exists, and is known to fit there.
        """
        owed, due = self.vetoes.owed(draft), dict[str, Beneficiary]()
        for place in draft.places if draft.pods and evicts else ():
            self.confirmations.ask(place)
            if (pod := self.confirmations.confirmed(place)) or place.claimant.pod_set is None:
                due.setdefault(place.node, Beneficiary(place.claimant, pod))
        awaited = [p for p in draft.places if p.room is Readiness.NO_ROOM and p.claimant.unplaced]
        draft.commit()
        for place in awaited:
            self.confirmations.expect(place)
        if due and (action := self._evictions.action_for(draft, due, owed)).evictions:
            self.state.preempt(action)
