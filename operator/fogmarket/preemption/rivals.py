"""The pods of other schedulers that could take the room that a Preemption makes."""

from collections.abc import Iterable
from functools import cached_property

from fogmarket.api.names import PREEMPTION_TAINT
from fogmarket.bidding.supply import Supply
from fogmarket.records.constraints import Taint
from fogmarket.records.pods import PodRecord
from fogmarket.records.resources import shortages
from fogmarket.records.snapshot import Snapshot

_ANY_TAINT = Taint(PREEMPTION_TAINT, "any value", "NoSchedule")


class Rivals:
    def __init__(self, snapshot: Snapshot, supply: Supply) -> None:
        self._snapshot, self._index = snapshot, supply.index

    def on(self, node: str, victims: Iterable[PodRecord]) -> bool:
        """Whether one waits, or the successor of one of these victims will."""
        rivals = (*self._waiting, *filter(self._comes_back_as_a_rival, victims))
        return any(self._could_run(pod, node) for pod in rivals)

    def undeterred(self, victims: list[PodRecord]) -> list[PodRecord]:
        """The rivals for these victims' room that no taint keeps out."""
        successors = filter(_tolerates_the_taint, filter(self._comes_back_as_a_rival, victims))
        nodes = {pod.node for pod in victims}
        rivals = (*self.waiting_undeterred, *successors)
        return [pod for pod in rivals if any(self._could_run(pod, node) for node in nodes)]

    @cached_property
    def waiting_undeterred(self) -> list[PodRecord]:
        return list(filter(_tolerates_the_taint, self._waiting))

    def _could_run(self, pod: PodRecord, node: str) -> bool:
        at = self._index.position.get(node)
        if at is None or shortages(pod.request, self._index.nodes[at].allocatable):
            return False
        return bool(self._index.allowed_by(pod.constraints)[at])

    @cached_property
    def _waiting(self) -> list[PodRecord]:
        """One for all that are alike. Our own sized pods are made only for room that is theirs."""
        alike = {
            (pod.namespace, pod.owner_name, id(pod.constraints), id(pod.request)): pod
            for pod in reversed(self._snapshot.pods)
            if pod.pending and not (pod.uses_our_scheduler or pod.sizing)
        }
        return list(alike.values())

    def _comes_back_as_a_rival(self, victim: PodRecord) -> bool:
        gets_ours = self._snapshot.gives_our_scheduler(victim.namespace)
        if victim.uses_our_scheduler:
            return bool(victim.owner_kind and victim.enrolled_as) and not gets_ours
        return bool(victim.owner_kind) and not (victim.can_enroll and gets_ours)


def _tolerates_the_taint(pod: PodRecord) -> bool:
    return any(each.tolerates(_ANY_TAINT) for each in pod.constraints.tolerations)
