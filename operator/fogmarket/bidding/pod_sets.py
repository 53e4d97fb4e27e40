"""A service's pods, grouped so that those of one set can take one another's places.

As a rule a set is the pods of one workload that have the same revision, request, priority,
constraints and volumes. Each set bids on its own, so a service with very many is grouped more
coarsely, step by step, until it has few enough.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from typing import NamedTuple

from fogmarket.bidding.eligibility import NodeFilters
from fogmarket.records.applications.roles import ROLLING_KINDS
from fogmarket.records.pod_set_ids import pod_set_ids
from fogmarket.records.pods import Application, PodRecord, once_for_each_pod, owner_key
from fogmarket.records.services import ServiceRecord
from fogmarket.records.snapshot import max_services

MAX_POD_SETS = 200
"""For one service; fewer if its namespace or the market could not otherwise hold all sets."""
MAX_POD_SETS_IN_A_NAMESPACE = 500


class Workload(NamedTuple):
    kind: str
    name: str
    """For bare pods, the id of their shape."""
    is_a_part: bool = False
    """A pod owns it, or it belongs to a group."""

    @property
    def is_long_running(self) -> bool:
        return self.kind in (*ROLLING_KINDS, "StatefulSet", "ReplicaSet") and not self.is_a_part


@once_for_each_pod
def workload_of(pod: PodRecord) -> Workload:
    kind, _, name = owner_key(pod)
    if not kind:
        return Workload("Pod", pod_set_ids(pod).of_shape)
    return Workload(kind, name, pod.is_owned_by_a_pod or bool(pod.role.group))


def pod_set_key(service: str, pod_set: str | None) -> str:
    return f"{service}#{pod_set}"


@dataclass(frozen=True, eq=False)
class PodSet:
    service: ServiceRecord
    id: str
    """Empty if it holds all of the service's pods, which then count as the largest."""
    pods: list[PodRecord]
    is_merged: bool = False
    """There were too many sets, so it may hold the pods of several workloads."""

    @property
    def key(self) -> str:
        return pod_set_key(self.service.key, self.id)

    @cached_property
    def workloads(self) -> list[Workload]:
        one_of_each = {(pod.owner_kind, pod.owner_name): pod for pod in self.pods}
        return sorted(set(map(workload_of, one_of_each.values())))

    @cached_property
    def never_preempting(self) -> int:
        """How many of its waiting pods have `preemptionPolicy: Never`."""
        return sum(not pod.may_preempt and not pod.node for pod in self.pods)

    @cached_property
    def priority(self) -> int:
        return max((pod.holding_priority for pod in self.pods), default=0)

    @cached_property
    def application(self) -> Application | None:
        """If all its pods are of one."""
        applications = {pod.application for pod in self.pods}
        return applications.pop() if len(applications) == 1 else None

    @cached_property
    def is_of_heads(self) -> bool:
        return all(pod.is_head for pod in self.pods)


def group_pods(services: Sequence[ServiceRecord], filters: NodeFilters) -> dict[str, list[PodSet]]:
    """For each service that selects pods, its sets, those of higher priority first."""
    selecting = [each for each in services if each.pod_selector is not None]
    sets = {each.key: _sets_of(each, filters, MAX_POD_SETS) for each in selecting}

    def coarsen(own: Sequence[ServiceRecord], room: int) -> None:
        """Those with most sets give up theirs first."""
        counts, most = [len(sets[each.key]) for each in own], MAX_POD_SETS
        while most > 1 and sum(min(count, most) for count in counts) > room:
            most -= 1
        sets.update({s.key: _sets_of(s, filters, most) for s in own if len(sets[s.key]) > most})

    for _, own in groupby(sorted(selecting, key=lambda s: s.namespace), lambda s: s.namespace):
        coarsen(list(own), MAX_POD_SETS_IN_A_NAMESPACE)
    coarsen(selecting, max_services(len(filters.supply.nodes)) - len(services) + len(selecting))
    return sets


def _sets_of(service: ServiceRecord, filters: NodeFilters, most: int) -> list[PodSet]:
    pods = filters.members[service.key].pods
    # An agent bids for one kind of unit, so its bundle is for one kind of pod.
    for coarseness in range(0 if service.is_private else 4):
        groups = defaultdict(list)
        for pod in pods:
            ids = pod_set_ids(pod)
            if coarseness == 3 or (coarseness and (pod.owner_kind == "Job" or pod.role.is_head)):
                groups[ids.of_shape].append(pod)
            elif coarseness < 2 and pod.claims and filters.has_volumes_of_its_own(pod):
                groups[ids.with_volumes].append(pod)
            else:
                groups[ids.of_workload].append(pod)
        if len(groups) <= most:
            sets = [
                filters.memo.call(PodSet, service, name, alike, coarseness == 3)
                for name, alike in groups.items()
            ]
            return sorted(sets, key=lambda each: (-each.priority, each.workloads, each.id))
    return [PodSet(service, "", pods, not service.is_private)]
