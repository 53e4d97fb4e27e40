"""Whether a waiting pod would run on a node once room is made. Nobody is evicted without that.

The scheduler's verdict says so for one more pod, as things stood when it last tried. For most pods
that is enough. One with ties to other pods or to volumes needs more:

- A verdict from after the last change among those. We ask by an annotation, which makes the
  scheduler try the pod again, and which the verdict repeats.
- That no pod which is about to start could rule the node out. So replicas that must keep apart get
  their room one topology domain at a time.
"""

from collections.abc import Sequence

from fogmarket.api.names import WAKE_ANNOTATION
from fogmarket.bidding.ties import needs_beside_it
from fogmarket.clearing.solving import Clearing
from fogmarket.enforcement.actions import Annotate
from fogmarket.enforcement.history import History
from fogmarket.records.nodes import NodeRecord
from fogmarket.records.pods import PodRecord
from fogmarket.records.verdicts import TurnedDown

ASK_AGAIN_SECONDS = 5.0


class Confirmations:
    def __init__(self, clearing: Clearing, history: History) -> None:
        self._ties, self._index = clearing.filters.ties, clearing.auction.supply.index
        self._now, self._history = clearing.snapshot.now, history
        self._earlier, history.questions = history.questions, {}
        self._starting: list[tuple[PodRecord, NodeRecord]] = []
        self.questions: list[Annotate] = []

    def expect(self, pod: PodRecord, node: str) -> None:
        """Notes a waiting pod that has room there, now or promised."""
        if self._ties.is_tied(pod):
            self._starting.append((pod, self._node(node)))

    def is_needed(self, victim: PodRecord, claimant: PodRecord | None) -> bool:
        pods = [*(pod for pod, _ in self._starting), *filter(None, [claimant])]
        return any(needs_beside_it(pod, victim) for pod in pods)

    def confirmed(self, tried: Sequence[PodRecord], node: str) -> PodRecord | None:
        """One of these like pods that would run there."""
        pod = next((each for each in tried if _may_run(each, node)), None)
        if pod is None or not self._ties.is_tied(pod):
            return pod
        here = self._node(node)
        if any(self._ties.may_obstruct(pod, here, *other) for other in self._starting):
            return None
        return pod if pod.turned_down is TurnedDown.FOR_ROOM or self._is_current(pod) else None

    def _node(self, name: str) -> NodeRecord:
        return self._index.nodes[self._index.position[name]]

    def _is_current(self, pod: PodRecord) -> bool:
        answered, questions = pod.verdict and pod.verdict.asked, self._history.questions
        if pod.uid not in questions:
            situation = self._ties.situation(pod)
            about, stamp, at = self._earlier.get(pod.uid, (None, "", 0.0))
            if about != situation or (answered != stamp and self._now >= at + ASK_AGAIN_SECONDS):
                stamp, at = f"{self._now:.3f}", self._now
                self.questions.append(Annotate(pod, {WAKE_ANNOTATION: stamp}))
            questions[pod.uid] = situation, stamp, at
        return answered == questions[pod.uid][1]


def _may_run(pod: PodRecord, node: str) -> bool:
    """A scheduler that checks resources itself cannot say, which leaves it to the market."""
    if pod.turned_down is TurnedDown.BY_EXTENDER:
        return bool(pod.verdict and pod.verdict.allows(node))
    return pod.turned_down is TurnedDown.FOR_ROOM
