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

    def after(self, victims: Iterable[PodRecord]) -> list[PodRecord]:
        """Those that wait, and the victims whose successors will."""
        return [*self._waiting, *_one_of_each(filter(self._comes_back_as_a_rival, victims))]

    def on(self, node: str, rivals: Iterable[PodRecord]) -> bool:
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
        """Our own sized pods are made only for room that is theirs."""
        pods = reversed(self._snapshot.pods)
        return _one_of_each(p for p in pods if p.pending and not (p.uses_our_scheduler or p.sizing))

    def _comes_back_as_a_rival(self, victim: PodRecord) -> bool:
        gets_ours = self._snapshot.gives_our_scheduler(victim.namespace)
        if victim.uses_our_scheduler:
            return bool(victim.owner_kind and victim.enrolled_as) and not gets_ours
        return bool(victim.owner_kind) and not (victim.can_enroll and gets_ours)


def _one_of_each(pods: Iterable[PodRecord]) -> list[PodRecord]:
    alike = {(p.namespace, p.owner_name, id(p.constraints), id(p.request)): p for p in pods}
    return list(alike.values())


def _tolerates_the_taint(pod: PodRecord) -> bool:
    return any(each.tolerates(_ANY_TAINT) for each in pod.constraints.tolerations)
