"""Gangs: workloads that run a least number of pods, or none.

A gang that could not start even in an empty cluster does not bid. Whether the others can afford to
is settled in `clearing/whole_gangs.py`, and `preemption/gang_pods.py` starts and ends them whole.
"""

from collections import defaultdict
from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fogmarket.api.status import Preemption
from fogmarket.bidding.bids import Bid
from fogmarket.bidding.pod_sets import PodSet, workload_of
from fogmarket.records.phrases import ConditionState, plural
from fogmarket.records.pods import PodRecord
from fogmarket.records.snapshot import Snapshot


@dataclass(frozen=True, eq=False)
class Gang:
    name: str
    sets: list[PodSet]
    min_pods: int
    """On traded nodes."""

    @property
    def key(self) -> str:
        return f"{self.sets[0].service.key} {self.name}"

    @cached_property
    def pods(self) -> list[PodRecord]:
        return [pod for each in self.sets for pod in each.pods if pod.live and not pod.gated]

    @cached_property
    def running(self) -> list[PodRecord]:
        return [pod for pod in self.pods if pod.node]

    @property
    def pods_to_come(self) -> int:
        """Where only its head exists, the others may be made once that runs. So it cannot wait."""
        return self.min_pods - 1 if [pod.is_head for pod in self.pods] == [True] else 0

    @property
    def has_started(self) -> bool:
        return not all(pod.is_head for pod in self.running)

    @property
    def created(self) -> float:
        return min((pod.created for pod in self.pods), default=0.0)

    def waits(self, why: str) -> ConditionState:
        message = f"It is a gang, which runs {plural(self.min_pods, 'pod')} or none, and {why}."
        return ConditionState(False, "GangWaits", message)


def find_gangs(sets: Sequence[PodSet], snapshot: Snapshot, traded: Container[str]) -> list[Gang]:
    """Among one service's pod sets."""
    members, gangs = defaultdict(list), []
    for each in sets:
        if each.id and (first := each.pods[0]).is_in_a_gang:
            members[gang_name(first)].append(each)
    for name, own in members.items():
        gang = Gang(name, own, 0)
        least = least_size(gang.pods, snapshot) if gang.pods else 0
        if gang.running and [pod.is_head for pod in gang.pods] != [True]:
            least = min(least, len(gang.pods))
        if least > 1 and not any(pod.node not in traded for pod in gang.running):
            gangs.append(replace(gang, min_pods=least))
    return gangs


def gang_name(pod: PodRecord) -> str:
    return pod.group or "{} {}".format(*workload_of(pod))


def least_size(pods: Sequence[PodRecord], snapshot: Snapshot) -> int:
    """Of the gang that has these live pods. Pods that have done their part are not waited for."""
    first, least = pods[0], float(max(pod.role.least for pod in pods))
    least = max(least, snapshot.pod_groups.get(f"{first.namespace}/{first.pod_group}", 0))
    of_jobs = snapshot.pods_of_grouped_jobs.get((first.namespace, first.role.group), 0)
    if not least and first.role.needs_all:
        return int(max(len(pods), of_jobs))
    to_go = least - first.application.finished if first.application else least
    job = snapshot.jobs.get(first.job)
    if job and not first.role.group and all(pod.job == first.job for pod in pods):
        to_go = job.pods_to_go
    return int(min(least, max(to_go, len(pods))))


def obstacle(
    gang: Gang, bids: Sequence[Bid], paused: Mapping[str, Preemption]
) -> ConditionState | None:
    """`bids` are the gang's."""
    if len(gang.running) >= gang.min_pods or gang.pods_to_come:
        return None
    if len(gang.pods) < gang.min_pods:
        return gang.waits(f"has only {len(gang.pods)}")
    for pause in (paused[each.key] for each in gang.sets if each.key in paused):
        return gang.waits(f"is paused for a while, since {pause.message}")
    if (places := sum(map(_most_places, bids))) < gang.min_pods:
        return gang.waits(f"its nodes could hold only {places:.0f}")
    return None


def _most_places(bid: Bid) -> float:
    most, supply = np.where(bid.eligible, bid.eligibility.most_pods, 0.0), bid.eligibility.supply
    for name, need in bid.demand.needs(bid.demand.step).items():
        fit = np.divide(supply.of(name), need, out=most.copy(), where=need > 0)
        most = np.minimum(most, np.floor(fit + 1e-9))
    return min(bid.max_pods, float(most.sum()))


def as_a_gang(gang: Gang, bids: list[Bid]) -> list[Bid]:
    """A service's bids, with those of the gang saying which pods make up its least number."""
    if to_come := gang.pods_to_come:
        return [replace(b, pods_to_come=to_come) if b.pod_set in gang.sets else b for b in bids]
    left, marked = float(gang.min_pods), list(bids)
    for index, bid in sorted(
        enumerate(bids), key=lambda each: (not each[1].is_of_heads, not each[1].running)
    ):
        if bid.pod_set in gang.sets:
            marked[index] = replace(bid, gang=gang.key, gang_pods=min(left, bid.max_pods))
            left -= marked[index].gang_pods
    return marked
