"""Starting and ending gangs whole.

One Preemption makes the room for all the pods that a gang needs. Its places open only once they all
have room, and the extender lets its pods into no other room.
"""

from collections.abc import Sequence

from fogmarket.acting.actions import Evict, Preempt, Probe
from fogmarket.acting.history import IN_VAIN_AFTER_SECONDS
from fogmarket.bidding.gangs import Gang
from fogmarket.preemption.confirming import tried_pods
from fogmarket.preemption.drafts import Draft
from fogmarket.preemption.proposing import Proposer
from fogmarket.preemption.rooms import Readiness
from fogmarket.preemption.vetoes import Veto
from fogmarket.preemption.whole_pods import WholePods

_PATIENCE_SECONDS = 10.0
_FIRST_PAUSE_SECONDS = 60.0


class GangPods:
    def __init__(self, proposer: Proposer, gang: Gang, sets: Sequence[WholePods]) -> None:
        self._proposer, self._state, self._gang, self.sets = proposer, proposer.state, gang, sets
        self._missing = gang.min_pods - len(gang.running)
        self._veto: Veto | None = None

    def claim(self) -> bool:
        """Returns whether its least number of pods have room, now or soon."""
        places = [p for s in self.sets for p in s.places if p.room is not Readiness.NO_ROOM]
        if len(places) >= self._missing:
            return True
        draft = Draft(self._proposer.rooms, places=places)
        for each in self.sets:
            most = len(draft.places) + each.unplaced
            for place in each.without_room():
                if len(draft.places) < min(most, self._missing):
                    self._proposer.add(draft, place)
        self._veto = self._proposer.propose(draft) if len(draft.places) >= self._missing else Veto()
        return self._veto is None

    def finish(self) -> None:
        if self._missing <= 0 or self._state.is_preview:
            return
        usable = sum(
            min(sum(place.room is Readiness.NOW for place in each.places), len(each.waiting))
            for each in self.sets
            if each.live or tried_pods(each)
        )
        for each in self.sets:
            each.is_closed = usable < self._missing
        # A head that waits for the rest has no place, and goes when somebody needs its room.
        if self._gang.has_started:
            self._end_if_broken()
        else:
            self._pause_if_stalled()

    def _end_if_broken(self) -> None:
        """Some of its pods run and too few, as when the scheduler has no node for the last."""
        state, gang, service = self._state, self._gang, self.sets[0].service
        has_places = any(each.quota for each in self.sets)
        seconds = IN_VAIN_AFTER_SECONDS if has_places else _PATIENCE_SECONDS
        if any(map(fails_job := state.snapshot.eviction_fails_job, gang.running)):
            seconds += state.snapshot.settings.job_grace_seconds
        state.keep_waiting(what := ("broken gang", gang.key), seconds)
        pods = [pod for pod in gang.running if pod.key not in state.clearing.bidding.unreclaimable]
        if not (pods and state.has_waited(what, seconds)):
            return
        if refusal := self._proposer.vetoes.refusal(pods):
            state.probe(refusal.pod or pods[0])
        elif not state.may_disrupt(len(pods)):
            state.look_again_at(state.next_disruption_at)
        else:
            why = f"is one of a gang that cannot have its {gang.min_pods} pods"
            evictions = [
                Evict(service, pod, "Companion", why, fails_its_job=fails_job(pod)) for pod in pods
            ]
            state.preempt(
                Preempt(service, (), 0, [*map(Probe, pods if pods[1:] else ()), *evictions])
            )
            self._pause("only some of them started last time")

    def _pause_if_stalled(self) -> None:
        """It has places, no room is on its way, and yet it does not start."""
        state, veto = self._state, self._veto or Veto()
        is_on_its_way = any(p.room is Readiness.SOON for each in self.sets for p in each.places)
        if is_on_its_way or veto.reason == "JobGrace" or not any(s.quota for s in self.sets):
            return
        seconds = 3 * _PATIENCE_SECONDS if veto.cause else IN_VAIN_AFTER_SECONDS
        state.keep_waiting(what := ("stalled gang", self._gang.key), seconds)
        if state.has_waited(what, seconds):
            self._pause(veto.cause or "it did not start in the places that it had")

    def _pause(self, cause: str) -> None:
        """It stops bidding for a while, so that others can have its places."""
        first = self.sets[0]
        node = next(iter({**first.quota, **first.bound}), "")
        self._proposer.register.pause(first, node, self._missing, cause, _FIRST_PAUSE_SECONDS)
        self._state.look_again_at(self._state.now)
