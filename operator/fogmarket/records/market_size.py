"""How large a market may be."""

from collections import Counter
from collections.abc import Sequence

from fogmarket.records.services import ServiceRecord

MAX_NODES = 50_000
MAX_PODS = 1_000_000
MAX_SERVICES = 10_000
MAX_PAIRS = 25_000_000
"""Services times nodes."""


def max_services(nodes: int) -> int:
    return min(MAX_SERVICES, MAX_PAIRS // max(nodes, 1))


def turned_away(services: Sequence[ServiceRecord], nodes: int) -> set[str]:
    """The services that a full market has no room for: the newest of the largest namespaces."""
    if len(services) <= max_services(nodes):
        return set()
    seen: Counter[str] = Counter()
    turns = []
    for service in sorted(services, key=lambda service: (service.created, service.key)):
        seen[service.namespace] += 1
        turns.append((seen[service.namespace], service.created, service.key))
    return {key for _, _, key in sorted(turns)[max_services(nodes) :]}
