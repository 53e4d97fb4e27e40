"""What the market keeps of a pod that it sizes, beyond what it keeps of any pod."""

from dataclasses import dataclass
from enum import StrEnum

from fogmarket.api import names
from fogmarket.api.quantity import QuantityError, parse_quantity
from fogmarket.records.bodies import NOTHING, Body, Resources, dig, find_condition, read_resources
from fogmarket.records.requests import stated_request


class Resize(StrEnum):
    DONE = "Done"
    IN_PROGRESS = "InProgress"
    DEFERRED = "Deferred"
    INFEASIBLE = "Infeasible"
    ERROR = "Error"


@dataclass(frozen=True, slots=True)
class Sizing:
    owner_uid: str
    node: str
    """The node that the pod was made for, bound to it or not."""
    container: str
    revision: str
    units: float
    size: Resources
    """What the sized container's spec requests."""
    bandwidth: float
    first_bandwidth: float
    overhead: Resources
    resize: Resize


def read_sizing(body: Body, owner_uid: str) -> Sizing:
    annotations = dig(body, "metadata", "annotations") or NOTHING
    name = annotations.get(names.CONTAINER_ANNOTATION, "")
    container = _named(dig(body, "spec", "containers"), name)
    size = stated_request(container.get("resources"), "resources")
    return Sizing(
        owner_uid=owner_uid,
        node=dig(body, "spec", "nodeName") or annotations.get(names.NODE_ANNOTATION, ""),
        container=name,
        revision=annotations.get(names.REVISION_ANNOTATION, ""),
        units=_number(annotations.get(names.UNITS_ANNOTATION)),
        size=size,
        bandwidth=_number(annotations.get(names.BANDWIDTH_ANNOTATIONS[0])),
        first_bandwidth=_number(annotations.get(names.FIRST_BANDWIDTH_ANNOTATION)),
        overhead=read_resources(dig(body, "spec", "overhead"), "spec.overhead"),
        resize=_resize(body, name, size),
    )


def _named(items: list[Body] | None, name: str) -> Body:
    return next((item for item in items or () if item.get("name") == name), NOTHING)


def _number(text: object) -> float:
    try:
        return parse_quantity(text or 0)
    except QuantityError:
        return 0.0


def _resize(body: Body, container: str, size: Resources) -> Resize:
    if pending := find_condition(body, "PodResizePending"):
        return Resize.INFEASIBLE if pending.get("reason") == "Infeasible" else Resize.DEFERRED
    if under_way := find_condition(body, "PodResizeInProgress"):
        return Resize.ERROR if under_way.get("reason") == "Error" else Resize.IN_PROGRESS
    status = _named(dig(body, "status", "containerStatuses"), container)
    shown = read_resources(dig(status, "resources", "requests"), "status.resources.requests")
    lags = any(shown[name] != size.get(name) for name in ("cpu", "memory") if name in shown)
    return Resize.IN_PROGRESS if lags else Resize.DONE
