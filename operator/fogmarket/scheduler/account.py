"""One service's grants, set against its pods."""

import logging
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from fogmarket.api.errors import FieldError
from fogmarket.records.bodies import Resources, read_resources
from fogmarket.records.pods import PodRecord
from fogmarket.records.resources import total
from fogmarket.records.services import ServiceRecord
from fogmarket.scheduler import reasons

logger = logging.getLogger(__name__)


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


@dataclass(frozen=True, slots=True)
class Grant:
    pods: int
    held_back: int
    resources: Resources | None

    def free(self, use: Usage) -> int:
        return max(self.pods - self.held_back - len(use.requests), 0)

    def obstacle(self, use: Usage, request: Resources) -> str | None:
        """What keeps one more pod off the node, if anything does."""
        if not self.free(use):
            return reasons.FULL if len(use.requests) >= self.pods else reasons.HELD_BACK
        if self.resources is not None:
            for name, amount in request.items():
                # Quotas are published rounded down, to millicores and to whole bytes.
                slack = 1e-6 if name == "cpu" else 0.999
                if use.total.get(name, 0.0) + amount > self.resources.get(name, 0.0) + slack:
                    return reasons.too_big(name)
        return None


def read_grants(service: ServiceRecord) -> Mapping[str, Grant]:
    grants = {}
    for index, allocation in enumerate(service.allocations):
        pods, quantities = allocation.get("pods") or 0, allocation.get("resources")
        try:
            resources = read_resources(quantities, f"status.allocations[{index}].resources")
        except FieldError as error:
            logger.warning("FogService %s: %s; that share is left out", service.key, error)
            continue
        if pods > 0:
            held_back = max(allocation.get("heldBack") or 0, 0)
            grants[allocation["node"]] = Grant(pods, held_back, resources or None)
    return grants


class Assignment(NamedTuple):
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
        if not self.service.status:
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
            self._read_from, self._grants = self.service, read_grants(self.service)
            self._granted = sum(grant.pods for grant in self._grants.values())
            self._obstacles, self._free, self._changed = {}, {}, set(self._grants)
        if request != self._request:
            self._request, self._changed = request, set(self._grants)
        for node in self._changed:
            if grant := self._grants.get(node):
                use = self._uses.get(node, UNUSED)
                self._obstacles[node] = grant.obstacle(use, request)
                self._free[node] = grant.free(use)
        self._changed.clear()
