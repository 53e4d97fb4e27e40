"""One service's grants, set against its pods."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from fogmarket.records.bodies import Resources
from fogmarket.records.pods import PodRecord
from fogmarket.records.resources import total
from fogmarket.records.services import Grant, ServiceRecord
from fogmarket.scheduler import reasons


@dataclass(slots=True)
class Usage:
    """One service's pods on one node."""

    requests: dict[str, Resources] = field(default_factory=dict)
    total: Resources = field(default_factory=dict)

    def add(self, uid: str, request: Resources) -> None:
        self.requests[uid] = request
        self.total = total([self.total, request])

    def remove(self, uid: str) -> None:
        del self.requests[uid]
        self.total = total(self.requests.values())


UNUSED = Usage()


class Assignment(NamedTuple):
    """A pod that is bound to a node, or is being bound."""

    pod: PodRecord
    node: str


class Account:
    """Replicas ask the same question, so each node's answer is kept until that node changes."""

    def __init__(self, service: ServiceRecord) -> None:
        self.service = service
        self._grants: Mapping[str, Grant] = {}
        self._granted = 0
        self._read_from: ServiceRecord | None = None
        self._uses: dict[str, Usage] = {}
        self._placed = 0
        self._request: Resources = {}
        self._changed: set[str] = set()
        self._obstacles: dict[str, str | None] = {}
        self._free: dict[str, int] = {}

    def clear(self) -> None:
        self._changed.update(self._uses)
        self._uses, self._placed = {}, 0

    def add(self, assignment: Assignment) -> None:
        self._uses.setdefault(assignment.node, Usage()).add(
            assignment.pod.uid, assignment.pod.request
        )
        self._placed += 1
        self._changed.add(assignment.node)

    def remove(self, assignment: Assignment) -> None:
        use = self._uses[assignment.node]
        use.remove(assignment.pod.uid)
        if not use.requests:
            del self._uses[assignment.node]
        self._placed -= 1
        self._changed.add(assignment.node)

    def free_places(self, nodes: Iterable[str]) -> list[int]:
        self._refresh(self._request)
        return [self._free.get(node, 0) for node in nodes]

    def refusals(self, pod: PodRecord, nodes: Iterable[str]) -> dict[str, str]:
        if not self.service.has_status:
            return dict.fromkeys(nodes, reasons.unpublished(self.service.name))
        self._refresh(pod.request)
        wordings = {
            obstacle: reasons.over_quota(self.service.name, self._placed, self._granted, obstacle)
            for obstacle in {reasons.NO_QUOTA, *self._obstacles.values()}
            if obstacle
        }
        obstacle_on = self._obstacles.get
        return {n: wordings[found] for n in nodes if (found := obstacle_on(n, reasons.NO_QUOTA))}

    def _refresh(self, request: Resources) -> None:
        if self._read_from is not self.service:
            self._read_from = self.service
            self._grants = {grant.node: grant for grant in self.service.grants if grant.pods > 0}
            self._granted = sum(grant.pods for grant in self._grants.values())
            self._obstacles, self._free, self._changed = {}, {}, set(self._grants)
        if request != self._request:
            self._request, self._changed = request, set(self._grants)
        for node in self._changed:
            if grant := self._grants.get(node):
                use = self._uses.get(node, UNUSED)
                self._obstacles[node] = _obstacle(grant, use, request)
                self._free[node] = _free_places(grant, use)
        self._changed.clear()


def _free_places(grant: Grant, usage: Usage) -> int:
    return max(grant.pods - grant.held_back - len(usage.requests), 0)


def _obstacle(grant: Grant, usage: Usage, request: Resources) -> str | None:
    """What keeps one more pod off the node, if anything does."""
    if not _free_places(grant, usage):
        return reasons.FULL if len(usage.requests) >= grant.pods else reasons.HELD_BACK
    for name, amount in request.items() if grant.resources else ():
        # Grants are published rounded down, to millicores and to whole bytes.
        slack = 1e-6 if name == "cpu" else 0.999
        if usage.total.get(name, 0.0) + amount > grant.resources.get(name, 0.0) + slack:
            return reasons.too_big(name)
    return None
