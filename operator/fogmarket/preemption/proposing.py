"""From empty places to Preemptions: drafting them, deciding, and going on with stored ones."""

from collections import Counter
from collections.abc import Sequence

from fogmarket.acting.actions import Evict, Preempt, Probe
from fogmarket.acting.round_state import RoundState
from fogmarket.api.status import Outcome, Preemption, PreemptionPlace, PreemptionVictim
from fogmarket.bidding.spending_order import eviction_rank
from fogmarket.preemption.companions import Companions
from fogmarket.preemption.confirming import Confirmations
from fogmarket.preemption.drafts import Draft
from fogmarket.preemption.evictions import Evictions
from fogmarket.preemption.register import Register
from fogmarket.preemption.rooms import Claimant, EmptyPlace, HeldRoom, Readiness, Rooms
from fogmarket.preemption.vetoes import Veto, Vetoes
from fogmarket.preemption.whole_pods import WholePods
from fogmarket.records.disruption_budgets import first_overrun
from fogmarket.records.pods import PodRecord
from fogmarket.records.resources import shortages


class Proposer:
    def __init__(
        self, state: RoundState, rooms: Rooms, register: Register, claimants: Sequence[Claimant]
    ) -> None:
        self.state, self.rooms, self.register = state, rooms, register
        self._by_id = {(c.service.key, c.pod_set and c.pod_set.id): c for c in claimants}
        self._sets = [each for each in claimants if isinstance(each, WholePods)]
        self.companions = Companions(state.clearing.bidding, self._sets)
        self.confirmations = Confirmations(state)
        self._vetoes, self._evictions = Vetoes(state, register), Evictions(state)

    def give_room(self, place: EmptyPlace, *, or_soon: bool = False) -> None:
        is_awaited = bool(place.claimant.unplaced)
        if self.rooms.give_room(place, or_soon=or_soon) and is_awaited:
            self.confirmations.expect(place)

    def resume(self) -> None:
        """Gives each Preemption under way its room, and evicts the victims that are left."""
        for each in sorted(self.register.under_way, key=lambda each: not each.freed_at):
            if outcome := self._resume(each):
                self.register.finish(each, outcome)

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
        candidates = self.rooms[place.node].candidates
        if not (candidates and self.may_claim(place)):
            return False
        return draft.add(place, self.in_order(candidates, place))

    def propose(self, draft: Draft, *, is_recorded: bool = False) -> Veto | None:
        """Starts it, unless there is a veto. One without victims needs no record, as a rule."""
        if not self._add_the_places_of_movers(draft):
            return Veto()
        companions = self.companions.of(each.pod for each in draft.victims)
        draft.companions = [each for each in companions if each.pod.key not in self.rooms.going]
        if draft.victims and not self.state.is_preview and (veto := self._judge(draft)):
            return veto
        if draft.victims or is_recorded:
            self.register.all.append(self._record(draft))
        self._carry_out(draft)
        return None

    def may_end(self, pods: Sequence[PodRecord]) -> bool:
        """For pods that go for no other's sake. If so, they count toward this round's limit."""
        state = self.state
        if refusal := self._vetoes.refusal(pods):
            state.probe(refusal.pod or pods[0])
        elif not state.may_disrupt(len(pods)):
            state.look_again_at(state.next_disruption_at)
        else:
            state.jobs.plan(pods)
            state.disruptions += len(pods)
            return True
        return False

    def may_claim(self, place: EmptyPlace) -> bool:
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
        return sorted(
            (each for each in candidates if not self.confirmations.is_needed(each.pod, place)),
            reverse=True,
            key=lambda each: (
                not (each.pod.uid in refused or state.history.refusal_of(each.pod)),
                not state.jobs.failed_by([each.pod]),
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
        state, vetoes = self.state, self._vetoes
        state.keep_waiting(draft.claimant.team)
        for wait in (*vetoes.waits(draft), *vetoes.bursts(draft)):
            state.keep_waiting(*wait)
        if veto := vetoes.first(draft):
            self._heed(veto, draft)
        return veto

    def _heed(self, veto: Veto, draft: Draft) -> None:
        state, told = self.state, [draft.claimant]
        state.look_again_at(veto.until)
        if veto.pod:
            told += [e.owner for e in draft.victims + draft.companions if e.pod is veto.pod]
            if veto.probes:
                state.probe(veto.pod)
            elif veto.until == float("inf"):
                state.enrolling[told[-1].team] = True
        for each in told if veto.message else ():
            state.reports[each.service.key].add(veto.reason, veto.message)

    def _record(self, draft: Draft) -> Preemption:
        state, claimant, swing = self.state, draft.claimant, None
        pod = self.confirmations.confirmed(draft.places[0])
        is_taken = any(each.owner.team != claimant.team for each in draft.victims)
        if pod and is_taken and draft.reason != "Loan":
            own = sum(each.claimant is claimant for each in draft.places)
            swing = self.register.next_swing(claimant.service.key, pod, own)
        places = Counter((each.claimant, each.node) for each in draft.places)
        return Preemption(
            reason=draft.reason,
            claimant=pod and pod.name,
            places=tuple(place_of(*where, pods) for where, pods in places.items()),
            victims=(
                *(_victim(each, None) for each in draft.victims),
                *(_victim(each, True) for each in draft.companions),
            ),
            created_at=state.now,
            situation=None if draft.reason == "Loan" else state.clearing.situation,
            swing=swing,
        )

    def _carry_out(self, draft: Draft, *, may_ask: bool = True) -> None:
        """A mover's new room is made only once its successor waits, and is known to fit there."""
        state, owed = self.state, [each.pod for each in self._vetoes.owed(draft) if each.pod.live]
        due: dict[str, tuple[Claimant, PodRecord | None]] = {}
        for place in draft.places if draft.pods and may_ask else ():
            self.confirmations.ask(place)
            if (pod := self.confirmations.confirmed(place)) or place.claimant.pod_set is None:
                due.setdefault(place.node, (place.claimant, pod))
        awaited = [p for p in draft.places if p.room is Readiness.NO_ROOM and p.claimant.unplaced]
        draft.commit()
        for place in awaited:
            self.confirmations.expect(place)
        if not (evictions := self._evictions.of(draft, due)):
            return
        pods = [each.pod for each in evictions]
        state.jobs.plan(pods)
        state.disruptions += len(pods)
        self._vetoes.evicted += pods
        checked = [*draft.pods, *{pod.disruption_group: pod for pod in owed}.values()]
        # A webhook may pass a dry run and deny the real request, so a retry makes no dry run.
        probes = checked if checked[1:] and not self._vetoes.refusal(pods) else ()
        claimant = next(iter(due.values()))[0] if due else draft.claimant
        promised = sum(place.room is Readiness.SOON for place in claimant.places)
        least = min(max(promised, 1), len(claimant.waiting))
        requests: list[Probe | Evict] = [*map(Probe, probes), *evictions]
        state.actions.append(Preempt(claimant.service, claimant.waiting, least, requests))

    def _resume(self, preemption: Preemption) -> Outcome | None:
        """Returns its outcome, if it cannot go on."""
        state, draft = self.state, Draft(self.rooms, preemption.reason)
        live = [(v, held) for v in preemption.victims if (held := self.companions.live(v.uid))]
        stuck, refusal = state.clearing.bidding.unreclaimable, self._vetoes.refusal
        victims = [held for v, held in live if not (v.companion or held.pod.key in stuck)]
        veto = refusal([held.pod for _, held in live])
        for stored in preemption.places:
            claimant = self._by_id.get((stored.service, stored.pod_set))
            places = claimant.without_room(stored.node) if claimant else []
            there = [each for each in victims if each.pod.node == stored.node]
            wanted = places[: stored.pods - stored.started]
            added = sum(draft.add(place, there, lambda _: len(victims)) for place in wanted)
            if stored is preemption.places[0] and not (added or stored.started):
                return "Refused" if veto else self._why_it_has_no_place(preemption, claimant)
        if not draft.places:
            return "Started"
        is_untouched = len(live) == len(preemption.victims)
        if draft.victims or not is_untouched:
            draft.companions = [held for v, held in live if v.companion]
        if is_untouched and self._is_refused(draft):
            return "Refused"
        if spared := {held.pod.uid for _, held in live} - {pod.uid for pod in draft.pods}:
            left = tuple(each for each in preemption.victims if each.uid not in spared)
            self.register.replace(preemption, preemption.model_copy(update={"victims": left}))
        retry_at = max(
            (b.retry_at for p in draft.pods if (b := state.refusal_to_evict(p))), default=0
        )
        if veto:
            self._heed(veto._replace(probes=False, until=max(retry_at, state.now + 1)), draft)
        is_allowed = bool(state.snapshot.settings.max_disruptions_per_round)
        self._carry_out(draft, may_ask=is_allowed and retry_at <= state.now)
        return None

    def _is_refused(self, draft: Draft) -> bool:
        """For one that has evicted nobody yet. It waits only for a victim that may be migrating."""
        history, owed = self.state.history, [each.pod for each in self._vetoes.owed(draft)]
        refusals = list(filter(None, map(history.refusal_of, draft.pods + owed * bool(draft.pods))))
        if refusals:
            return not any(each.may_be_migrating for each in refusals)
        return bool(first_overrun(draft.pods, self.state.snapshot.disruption_budgets))

    def _why_it_has_no_place(self, preemption: Preemption, claimant: Claimant | None) -> Outcome:
        node = preemption.places[0].node
        if claimant is None or self.state.node_state(node) is None:
            return "Cancelled"
        if claimant.pod_set is None:
            return "Started" if preemption.freed_at else "Cancelled"
        request = claimant.waiting[0].request if claimant.waiting else {}
        is_taken = preemption.freed_at and shortages(request, self.rooms.unheld(node))
        return "RoomTaken" if is_taken else "Cancelled"


def place_of(claimant: Claimant, node: str, pods: int) -> PreemptionPlace:
    service, pod_set = claimant.service.key, claimant.pod_set and claimant.pod_set.id
    return PreemptionPlace(
        service=service, pod_set=pod_set, node=node, pods=pods, running=claimant.live[node]
    )


def _victim(held: HeldRoom, companion: bool | None) -> PreemptionVictim:
    owner, pod, _ = held
    return PreemptionVictim(
        namespace=pod.namespace,
        name=pod.name,
        uid=pod.uid,
        node=pod.node,
        service=owner.service.key,
        pod_set=owner.pod_set.id if owner.pod_set else "",
        companion=companion,
    )
