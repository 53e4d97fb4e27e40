"""One service's grants, set against its pods."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from fogmarket.records.bodies import Resources
from fogmarket.records.pod_set_ids import PodSetIds, pod_set_ids
from fogmarket.records.pods import PodRecord
from fogmarket.records.resources import total
from fogmarket.records.services import Grant, ServiceRecord
from fogmarket.scheduler import reasons

_REMEMBERED_KINDS = 32


@dataclass(slots=True)
class Usage:
    """One service's pods on one node."""

    pods: dict[str, PodRecord] = field(default_factory=dict)
    total: Resources = field(default_factory=dict)
    by_id: Counter[PodSetIds] = field(default_factory=Counter)

    def add(self, pod: PodRecord) -> None:
        self.pods[pod.uid] = pod
        self.total = total([self.total, pod.request])
        self.by_id[pod_set_ids(pod)] += 1

    def remove(self, uid: str) -> None:
        self.by_id -= Counter([pod_set_ids(self.pods.pop(uid))])
        self.total = total(pod.request for pod in self.pods.values())


UNUSED = Usage()


class Assignment(NamedTuple):
    """A pod that is bound to a node, or is being bound."""

    pod: PodRecord
    node: str


@dataclass(slots=True)
class Answers:
    """For pods of one kind, on each node where they have places."""

    changed: set[str]
    """The nodes whose answer is out of date."""
    obstacles: dict[str, str | None] = field(default_factory=dict)
    free: dict[str, int] = field(default_factory=dict)


class Account:
    """Replicas ask the same question, so each node's answer is kept until that node changes."""

    def __init__(self, service: ServiceRecord) -> None:
        self.service = service
        self._grants: Mapping[str, Grant] = {}
        self._known_sets: set[str] = set()
        self._granted = 0
        self._read_from: ServiceRecord | None = None
        self._uses: dict[str, Usage] = {}
        self._placed = 0
        self._answers: dict[PodSetIds, Answers] = {}

    def clear(self) -> None:
        self._uses, self._placed, self._answers = {}, 0, {}

    def add(self, assignment: Assignment) -> None:
        self._uses.setdefault(assignment.node, Usage()).add(assignment.pod)
        self._count(assignment.node, 1)

    def remove(self, assignment: Assignment) -> None:
        use = self._uses[assignment.node]
        use.remove(assignment.pod.uid)
        if not use.pods:
            del self._uses[assignment.node]
        self._count(assignment.node, -1)

    def free_places(self, pod: PodRecord, nodes: Iterable[str]) -> list[int]:
        free = self._answers_for(pod).free
        return [free.get(node, 0) for node in nodes]

    def refusals(self, pod: PodRecord, nodes: Iterable[str]) -> dict[str, str]:
        if not self.service.has_status:
            return dict.fromkeys(nodes, reasons.unpublished(self.service.name))
        obstacles = self._answers_for(pod).obstacles
        elsewhere = reasons.NO_QUOTA if obstacles else reasons.no_place(pod, self.service)
        wordings = {
            obstacle: reasons.over_quota(self.service.name, self._placed, self._granted, obstacle)
            for obstacle in {elsewhere, *obstacles.values()}
            if obstacle
        }
        obstacle_on = obstacles.get
        return {n: wordings[found] for n in nodes if (found := obstacle_on(n, elsewhere))}

    def _count(self, node: str, pods: int) -> None:
        self._placed += pods
        for each in self._answers.values():
            each.changed.add(node)

    def _pod_set(self, ids: PodSetIds) -> str:
        return next((each for each in ids if each in self._known_sets), "")

    def _answers_for(self, pod: PodRecord) -> Answers:
        if self._read_from is not self.service:
            self._read_from, self._answers = self.service, {}
            self._grants = {grant.node: grant for grant in self.service.grants if grant.pods > 0}
            self._granted = sum(grant.pods for grant in self._grants.values())
            self._known_sets = set(self.service.status.pod_sets or ())
        if (ids := pod_set_ids(pod)) not in self._answers:
            if len(self._answers) >= _REMEMBERED_KINDS:
                self._answers.clear()
            self._answers[ids] = Answers(set(self._grants))
        answers, pod_set = self._answers[ids], self._pod_set(ids)
        for node in answers.changed & self._grants.keys():
            grant, use = self._grants[node], self._uses.get(node, UNUSED)
            if not (places := grant.places_for(pod_set)).pods:
                continue
            if grant.pod_sets is None:
                taken, obstacle = len(use.pods), _too_big(grant, use, pod.request)
            else:
                taken = sum(n for each, n in use.by_id.items() if self._pod_set(each) == pod_set)
                obstacle = None
            answers.free[node] = max(places.pods - places.held_back - taken, 0)
            if not answers.free[node]:
                obstacle = reasons.FULL if taken >= places.pods else reasons.HELD_BACK
            answers.obstacles[node] = obstacle
        answers.changed.clear()
        return answers


def _too_big(grant: Grant, usage: Usage, request: Resources) -> str | None:
    """Where places are for any of a service's pods, their requests must fit the grant as well."""
    for name, amount in request.items() if grant.resources else ():
        # Grants are published rounded down, to millicores and to whole bytes.
        slack = 1e-6 if name == "cpu" else 0.999
        if usage.total.get(name, 0.0) + amount > grant.resources.get(name, 0.0) + slack:
            return reasons.too_big(name)
    return None
