"""What a FogService's status allows on each node, and what its pods have taken of that."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, field

from fogmarket.api.errors import FieldError
from fogmarket.records.bodies import Resources, read_resources
from fogmarket.records.requests import total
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
