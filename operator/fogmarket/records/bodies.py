"""Reading the JSON bodies of Kubernetes objects, where any field may be missing or null."""

from collections.abc import Mapping
from datetime import UTC, datetime
from functools import lru_cache
from typing import Any

from fogmarket.api.errors import FieldError
from fogmarket.api.names import BANDWIDTH, BANDWIDTH_KEY
from fogmarket.api.quantity import QuantityError, parse_quantity

Body = Mapping[str, Any]
Labels = Mapping[str, str]
Resources = Mapping[str, float]

NOTHING: Body = {}


def dig(body: Body, *path: str) -> Any:
    """The value at a path of keys, or None where the path ends early."""
    value: Any = body
    for key in path:
        if not value:
            return None
        value = value.get(key)
    return value


def key_of(body: Body) -> str:
    """`namespace/name`, or the name alone for an object outside any namespace."""
    metadata = body["metadata"]
    namespace = metadata.get("namespace")
    return f"{namespace}/{metadata['name']}" if namespace else str(metadata["name"])


def find_condition(body: Body, kind: str) -> Body:
    conditions: list[Body] = dig(body, "status", "conditions") or []
    return next((each for each in conditions if each.get("type") == kind), NOTHING)


def controller_of(body: Body) -> Body:
    owners = dig(body, "metadata", "ownerReferences") or ()
    return next((owner for owner in owners if owner.get("controller")), NOTHING)


def parent_of(body: Body) -> tuple[str, ...]:
    """The kind and name of its controller, or else of a pod that owns it. Empty without either."""
    owners = dig(body, "metadata", "ownerReferences") or ()
    owner = controller_of(body) or next((o for o in owners if o.get("kind") == "Pod"), NOTHING)
    return _shared_name(owner.get("kind") or "", owner.get("name") or "") if owner else ()


@lru_cache(maxsize=8192)
def _shared_name(*parts: str) -> tuple[str, ...]:
    return parts


def read_resources(quantities: Body | None, field: str) -> dict[str, float]:
    amounts = {}
    for name, quantity in (quantities or NOTHING).items():
        try:
            amounts[BANDWIDTH if name == BANDWIDTH_KEY else name] = parse_quantity(quantity)
        except QuantityError as error:
            raise FieldError(f"{field}.{name}", str(error)) from None
    return amounts


@lru_cache(maxsize=4096)
def read_time(text: str | None) -> float:
    """Seconds since the epoch; 0 for a time that is missing or unreadable."""
    try:
        return datetime.fromisoformat(text).timestamp() if text else 0.0
    except ValueError:
        return 0.0


def format_time(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


@lru_cache(maxsize=8192)
def _shared(items: tuple[tuple[str, Any], ...]) -> Mapping[str, Any]:
    return dict(items)


def shared(mapping: Mapping[str, Any] | None) -> Mapping[str, Any]:
    """One copy for all equal mappings: the replicas of a workload differ in little."""
    return _shared(tuple(sorted(mapping.items()))) if mapping else NOTHING
