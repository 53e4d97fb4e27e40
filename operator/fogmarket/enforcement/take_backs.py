"""Keeping two workloads from swapping one place back and forth.

A pod that must stay on its node pays that node's price, while one that waits may be priced on a
cheaper node, where in the end it does not fit. So whichever of the two waits can seem the one that
is due the place. A pod set therefore does not evict on a node where it has itself lost a pod, while
nothing else has changed. If other things do change, it may once, but not again and again.
"""

from fogmarket.bidding.situation import Situation
from fogmarket.enforcement.history import History, Loss

_MEMORY_SECONDS = 600.0


class TakeBacks:
    def __init__(self, situation: Situation, history: History, now: float) -> None:
        self._situation, self._now = situation, now
        self._losses = history.losses

    def note_loss(self, pod_set: str, node: str) -> None:
        earlier = self._losses.get((pod_set, node))
        times = earlier.times + earlier.took_back if earlier else 1
        self._losses[pod_set, node] = Loss(self._situation, self._now, times)

    def forbids(self, pod_set: str, node: str) -> bool:
        """If so, the pod set's next bids leave the node out."""
        if loss := self._losses.get((pod_set, node)):
            loss.is_final = loss.times > 1 or loss.situation == self._situation
            loss.took_back |= not loss.is_final
        return bool(loss and loss.is_final)

    def review(self) -> bool:
        """Forgets what no longer holds. Returns whether that changes the bids."""
        changed = False
        for key, loss in list(self._losses.items()):
            is_same = loss.situation == self._situation
            is_over = loss.situation.terms != self._situation.terms or (
                not is_same and self._now > loss.at + _MEMORY_SECONDS
            )
            if is_over:
                del self._losses[key]
            if loss.is_final and (is_over or not (is_same or loss.times > 1)):
                loss.is_final, changed = False, True
        return changed
