"""Pods that go together: those of a gang, and those that share a claim to a device."""

from collections import defaultdict
from collections.abc import Iterable
from functools import cached_property

from fogmarket.bidding.collecting import Bidding
from fogmarket.records.pods import PodRecord
from fogmarket.records.services import ServiceRecord


class Companions:
    def __init__(self, bidding: Bidding) -> None:
        self._bidding = bidding
        self._gang_of = {pod.key: gang for gang in bidding.gangs for pod in gang.running}

    def of(self, victims: Iterable[PodRecord]) -> list[PodRecord]:
        """The other pods that could not run on without these, or would keep their devices."""
        victims = list(victims)
        keys, found = {pod.key for pod in victims}, list[PodRecord]()
        for gang in {self._gang_of[key] for key in keys & self._gang_of.keys()}:
            if len(left := [pod for pod in gang.running if pod.key not in keys]) < gang.min_pods:
                found += left
        for pod in victims:
            for paid in (each for each in pod.device_claims if not each.template):
                found += self._sharing[pod.namespace, paid.claim]
        stuck = self._bidding.unreclaimable
        return list({p.key: p for p in found if p.key not in keys and p.key not in stuck}.values())

    def service_of(self, pod: PodRecord) -> ServiceRecord:
        return self._services[pod.key]

    @cached_property
    def _services(self) -> dict[str, ServiceRecord]:
        sets = (each for own in self._bidding.pod_sets.values() for each in own)
        return {pod.key: each.service for each in sets for pod in each.pods}

    @cached_property
    def _sharing(self) -> dict[tuple[str, str], list[PodRecord]]:
        found = defaultdict(list)
        for pod in self._bidding.filters.snapshot.pods:
            for claim in (
                pod.shared_claims if pod.node and pod.live and pod.key in self._services else ()
            ):
                found[pod.namespace, claim].append(pod)
        return found
