"""The list of Preemptions during one round, which ends as the FogMarket's `status.preemptions`."""

import math
from collections import Counter
from collections.abc import Callable
from functools import cached_property

from fogmarket.acting.history import IN_VAIN_AFTER_SECONDS
from fogmarket.acting.round_state import RoundState
from fogmarket.api.status import (
    MAX_PREEMPTION_ENTRIES,
    MAX_PREEMPTIONS,
    MAX_RIVALS,
    Outcome,
    Preemption,
    PreemptionPlace,
    PreemptionVictim,
    Swing,
)
from fogmarket.bidding.budgets import Team
from fogmarket.bidding.pod_sets import workload_of
from fogmarket.placement.kept_room import FLAPPING_SECONDS, kind_of_swing, pods_that_swing
from fogmarket.preemption.drafts import Draft
from fogmarket.preemption.following import KEPT_SECONDS, RESERVED_SECONDS, finished, paused
from fogmarket.preemption.rivals import Rivals
from fogmarket.preemption.rooms import Claimant, HeldRoom
from fogmarket.records.pod_set_ids import pod_set_ids
from fogmarket.records.pods import PodRecord
from fogmarket.records.resources import quantities
from fogmarket.records.services import OUTSIDE

_MOST_FINISHED = 200


class Register:
    def __init__(self, state: RoundState) -> None:
        self._state, self.all = state, list(state.clearing.lessons.preemptions)
        self._stored, self.rivals = list(self.all), Rivals(state.snapshot, state.supply)

    @property
    def under_way(self) -> list[Preemption]:
        return [each for each in self.all if not each.outcome]

    def team_of(self, service: str) -> Team | None:
        return self._state.clearing.bidding.budgets.team_of.get(service)

    def replace(self, old: Preemption, new: Preemption) -> None:
        self.all = [new if each is old else each for each in self.all]

    def finish(self, preemption: Preemption, outcome: Outcome) -> None:
        self.replace(preemption, finished(preemption, outcome, self._state.now, self.all))

    def has_room_for(self, entries: int) -> bool:
        under_way = self.under_way
        is_short = entries + sum(map(_size, under_way)) <= MAX_PREEMPTION_ENTRIES
        return is_short and len(under_way) < MAX_PREEMPTIONS

    def unused_room(self, team: Team, is_closed: Callable[[Team], bool]) -> int:
        """For how many pods room has been made that stands empty, unless we have closed it.

        Another team's counts only while our scheduler has given no sign of life since. Otherwise
        the fault is with that team's pods, and must not stop this team.
        """
        return sum(
            place.pods - place.started
            for each in self._stored
            if each.freed_at and not each.outcome
            for place in each.places
            if (owner := self.team_of(place.service)) and not is_closed(owner)
            if owner == team or each.freed_at >= self._scheduler_seen
        )

    @cached_property
    def _scheduler_seen(self) -> float:
        ours = (pod for pod in self._state.snapshot.pods if pod.uses_our_scheduler)
        return max((pod.created if pod.turned_down else pod.bound_at for pod in ours), default=0.0)

    @cached_property
    def refused(self) -> set[str]:
        """The UIDs of the victims of Preemptions that were refused."""
        return {v.uid for each in self._stored if each.outcome == "Refused" for v in each.victims}

    def add(self, draft: Draft, pod: PodRecord | None) -> None:
        """`pod` waits for its first place, unless that is for a sized pod."""
        claimant, is_a_loan, swing = draft.claimant, draft.reason == "Loan", None
        losers = {each.owner.team for each in draft.victims if each.owner.service is not OUTSIDE}
        if pod and not is_a_loan and losers - {claimant.team}:
            own = sum(each.claimant is claimant for each in draft.places)
            swing = self._next_swing(claimant.service.key, pod, own)
        places = Counter((each.claimant, each.node) for each in draft.places)
        victims = [_victim(each, None) for each in draft.victims]
        preemption = Preemption(
            reason=draft.reason,
            claimant=pod and pod.name,
            places=tuple(_place(*where, pods) for where, pods in places.items()),
            victims=(*victims, *(_victim(each, True) for each in draft.companions)),
            created_at=self._state.now,
            situation=None if is_a_loan else self._state.clearing.situation,
            swing=swing,
            rivals=tuple(p.key for p in self.rivals.undeterred(draft.pods)[:MAX_RIVALS]) or None,
        )
        self.all.append(preemption)

    def pause(self, claimant: Claimant, node: str, pods: int, cause: str, seconds: float) -> None:
        """Records that places went unused although nobody had to be evicted for them."""
        now, places = self._state.now, (_place(claimant, node, pods),)
        failure = Preemption(
            reason="OverQuota",
            places=places,
            created_at=now,
            finished_at=now,
            outcome="StillWaiting",
        )
        self.all.append(paused(failure, cause, seconds, self.all))

    def _next_swing(self, service: str, pod: PodRecord, places: int) -> Swing:
        """For room that the service is about to take from another team, for pods like this one."""
        shape, queued = pod_set_ids(pod).of_shape, not workload_of(pod).is_long_running
        request = {name: amount for name, amount in pod.request.items() if amount}
        swing = Swing(queued=queued, shape=shape, resources=quantities(request), pods=0)
        kind = kind_of_swing(swing)
        earlier = [
            (each, each.swing)
            for each in self.all
            if each.swing and (each.places[0].service, kind_of_swing(each.swing)) == (service, kind)
        ]
        own = pods_that_swing(self._state.clearing.filters.members[service].pods, kind)
        arriving = (p.pods - p.started for e, _ in earlier if not e.outcome for p in e.places[:1])
        pods = sum(bool(each.node) for each in own) + sum(arriving) + places
        flaps = any(each.given_up_at and each.pods >= pods for _, each in earlier)
        return swing.model_copy(update={"pods": min(pods, len(own)), "flaps": flaps})

    def close(self) -> tuple[Preemption, ...]:
        """Returns those to store, and asks for a round when time alone will change one."""
        state, kept, entries = self._state, set[int](), 0
        most = min(MAX_PREEMPTIONS, len(self.under_way) + _MOST_FINISHED)
        # Of too many, those that still have an effect stay, and then the newest.
        for each in sorted(
            self.all, key=lambda e: (_has_an_effect(e), self._kept_until(e)), reverse=True
        ):
            entries += _size(each)
            if len(kept) < most and entries <= MAX_PREEMPTION_ENTRIES and self._is_kept(each):
                kept.add(id(each))
        for moment in (moment for each in self.all for moment in _moments(each)):
            state.look_again_at(moment if moment > state.now else math.inf)
        return tuple(each for each in self.all if id(each) in kept)

    def _is_kept(self, preemption: Preemption) -> bool:
        is_current = preemption.freed_at and preemption.situation == self._state.clearing.situation
        is_a_warning = lost_to_a_rival(preemption) and self.rivals.waiting_undeterred
        return bool(is_current or is_a_warning) or self._state.now < self._kept_until(preemption)

    def _kept_until(self, preemption: Preemption) -> float:
        if preemption.finished_at is None:
            return math.inf
        keeps_room = preemption.swing and preemption.swing.flaps
        in_effect = self._state.now if keeps_room else preemption.paused_until or 0.0
        return max(preemption.finished_at, in_effect) + KEPT_SECONDS


def lost_to_a_rival(preemption: Preemption) -> bool:
    is_in_vain = preemption.freed_at and preemption.outcome not in (None, "Started")
    return bool(preemption.rivals and is_in_vain)


def _place(claimant: Claimant, node: str, pods: int) -> PreemptionPlace:
    service, pod_set = claimant.service.key, claimant.pod_set and claimant.pod_set.id
    running = claimant.live[node]
    return PreemptionPlace(service=service, pod_set=pod_set, node=node, pods=pods, running=running)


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


def _has_an_effect(preemption: Preemption) -> bool:
    if lost_to_a_rival(preemption):
        return True
    keeps_room = preemption.swing and preemption.swing.flaps
    is_paused = preemption.paused_until or preemption.reason == "Loan"
    return bool(keeps_room or is_paused or not preemption.outcome)


def _size(preemption: Preemption) -> int:
    return len(preemption.places) + len(preemption.victims)


def _moments(preemption: Preemption) -> list[float]:
    moments = [preemption.paused_until or 0.0]
    if preemption.swing and preemption.swing.given_up_at:
        moments.append(preemption.swing.given_up_at + FLAPPING_SECONDS)
    if preemption.freed_at and not preemption.outcome:
        since = preemption.opened_at or preemption.freed_at
        moments += [since + RESERVED_SECONDS, since + IN_VAIN_AFTER_SECONDS]
    return moments
