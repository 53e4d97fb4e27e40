"""Pods that go together: those of a gang, and those that share a claim to a device."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import cached_property

from fogmarket.bidding.collecting import Bidding
from fogmarket.preemption.rooms import HeldRoom
from fogmarket.preemption.whole_pods import WholePods
from fogmarket.records.pods import PodRecord


class Companions:
    def __init__(self, bidding: Bidding, sets: Sequence[WholePods]) -> None:
        self._bidding, self._sets = bidding, sets
        self._gang_of = {pod.key: gang for gang in bidding.gangs for pod in gang.running}

    def of(self, victims: Iterable[PodRecord]) -> list[HeldRoom]:
        """The other pods that could not run on without these, or would keep their devices."""
        victims = list(victims)
        keys, found = {pod.key for pod in victims}, list[PodRecord]()
        for gang in dict.fromkeys(self._gang_of[p.key] for p in victims if p.key in self._gang_of):
            if len(left := [pod for pod in gang.running if pod.key not in keys]) < gang.min_pods:
                found += left
        for pod in victims:
            for paid in (each for each in pod.device_claims if not each.template):
                found += self._sharing[pod.namespace, paid.claim]
        stuck = self._bidding.unreclaimable
        others = {p.key: p for p in found if p.key not in keys and p.key not in stuck}
        return [self._running[pod.key].held(pod) for pod in others.values()]

    def live(self, uid: str) -> HeldRoom | None:
        """The whole pod with this UID, unless it is stopping or gone."""
        pod = self._by_uid.get(uid)
        return self._running[pod.key].held(pod) if pod else None

    @cached_property
    def _pods(self) -> list[tuple[WholePods, PodRecord]]:
        return [(each, p) for each in self._sets for p in each.pod_set.pods if p.node and p.live]

    @cached_property
    def _running(self) -> dict[str, WholePods]:
        return {pod.key: each for each, pod in self._pods}

    @cached_property
    def _by_uid(self) -> dict[str, PodRecord]:
        return {pod.uid: pod for _, pod in self._pods}

    @cached_property
    def _sharing(self) -> dict[tuple[str, str], list[PodRecord]]:
        found = defaultdict(list)
        for _, pod in self._pods:
            for claim in pod.shared_claims:
                found[pod.namespace, claim].append(pod)
        return found
