"""Finding what a user has named, or what they probably meant."""

from collections.abc import Collection
from difflib import get_close_matches

from fogmarket.api.errors import printable
from fogmarket.records.services import ServiceRecord
from fogmarket.records.snapshot import Snapshot


class UnknownName(Exception):
    pass


def require_known(kind: str, name: str, known: Collection[str]) -> str:
    if name in known:
        return name
    nearest = get_close_matches(name[:400].lower(), known, n=3, cutoff=0)
    hint = f"the nearest names are {', '.join(nearest)}" if nearest else "there are none at all"
    raise UnknownName(f"there is no {kind} {printable(name)}; {hint}")


def find_service(snapshot: Snapshot, name: str) -> ServiceRecord:
    """By `namespace/name`, or by a name that only one namespace has."""
    namesakes = [service for service in snapshot.services if service.name == name]
    if len(namesakes) == 1:
        return namesakes[0]
    services = {service.key: service for service in namesakes or snapshot.services}
    if namesakes:
        raise UnknownName(f"{name} could be any of {', '.join(services)}")
    return services[require_known("FogService", name, services)]


def find_node(snapshot: Snapshot, name: str) -> str:
    return require_known("node", name, [node.name for node in snapshot.nodes])
