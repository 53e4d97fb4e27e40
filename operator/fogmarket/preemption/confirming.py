"""Whether a waiting pod would run on a node once room is made. Nobody is evicted without that.

The scheduler's verdict says so for one more pod, as things stood when it last tried. For most pods
that is enough. One with ties to other pods or to volumes needs more:

- A verdict from after the last change among those. We ask by an annotation, which makes the
  scheduler try the pod again, and which the verdict repeats.
- That no pod which is about to start could rule the node out. So replicas that must keep apart get
  their room one topology domain at a time.
"""

from functools import cache

from fogmarket.acting.actions import Annotate
from fogmarket.acting.round_state import RoundState
from fogmarket.api.names import WAKE_ANNOTATION
from fogmarket.bidding.ties import needs_beside_it
from fogmarket.preemption.rooms import Claimant, EmptyPlace
from fogmarket.records.nodes import NodeRecord
from fogmarket.records.pods import PodRecord
from fogmarket.records.verdicts import TurnedDown

_ASK_AGAIN_SECONDS = 5.0


def tried_pods(claimant: Claimant) -> list[PodRecord]:
    """The waiting pods that can say where their like would run."""
    for_room = [pod for pod in claimant.waiting if pod.turned_down is TurnedDown.FOR_ROOM]
    return [pod for pod in claimant.waiting if pod.verdict] + for_room[:1]


class Confirmations:
    def __init__(self, state: RoundState) -> None:
        self._state, self._ties = state, state.clearing.filters.ties
        self._earlier, state.history.questions = state.history.questions, {}
        self._starting: list[tuple[PodRecord, NodeRecord]] = []
        self._tried = cache(tried_pods)

    def expect(self, place: EmptyPlace) -> None:
        """Notes that a waiting pod has room there, now or soon."""
        for pod in filter(self._ties.is_tied, place.claimant.waiting[:1]):
            self._starting.append((pod, self._node(place)))

    def is_needed(self, victim: PodRecord, place: EmptyPlace) -> bool:
        pods = [*(pod for pod, _ in self._starting), *place.claimant.waiting[:1]]
        return any(needs_beside_it(pod, victim) for pod in pods)

    def confirmed(self, place: EmptyPlace) -> PodRecord | None:
        """A waiting pod that would run in this place."""
        if self._state.is_preview:
            return next(iter(place.claimant.waiting), None)
        if (pod := self._unobstructed(place)) is None or not self._must_be_asked(pod):
            return pod
        question = self._state.history.questions.get(pod.uid)
        return pod if question and pod.verdict and pod.verdict.asked == question[1] else None

    def ask(self, place: EmptyPlace) -> None:
        """Has the scheduler try the pod again, if its verdict may be out of date."""
        state, pod, questions = (
            self._state,
            self._unobstructed(place),
            self._state.history.questions,
        )
        if pod is None or pod.uid in questions or not self._must_be_asked(pod):
            return
        answered, situation = pod.verdict and pod.verdict.asked, self._ties.situation(pod)
        about, stamp, at = self._earlier.get(pod.uid, (None, "", 0.0))
        if about != situation or (answered != stamp and state.now >= at + _ASK_AGAIN_SECONDS):
            stamp, at = f"{state.now:.3f}", state.now
            state.actions.append(Annotate(pod, {WAKE_ANNOTATION: stamp}))
        questions[pod.uid] = situation, stamp, at
        state.look_again_at(state.now + _ASK_AGAIN_SECONDS)

    def _unobstructed(self, place: EmptyPlace) -> PodRecord | None:
        pod = next((p for p in self._tried(place.claimant) if _may_run(p, place.node)), None)
        others = self._starting if pod and self._ties.is_tied(pod) else ()
        is_obstructed = pod and any(
            self._ties.may_obstruct(pod, self._node(place), *o) for o in others
        )
        return None if is_obstructed else pod

    def _must_be_asked(self, pod: PodRecord) -> bool:
        return self._ties.is_tied(pod) and pod.turned_down is not TurnedDown.FOR_ROOM

    def _node(self, place: EmptyPlace) -> NodeRecord:
        index = self._state.supply.index
        return index.nodes[index.position[place.node]]


def _may_run(pod: PodRecord, node: str) -> bool:
    """A scheduler that checks resources itself cannot say, which leaves it to the market."""
    if pod.turned_down is TurnedDown.BY_EXTENDER:
        return bool(pod.verdict and pod.verdict.allows(node))
    return pod.turned_down is TurnedDown.FOR_ROOM
