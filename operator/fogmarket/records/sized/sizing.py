"""What the market keeps of a sized pod.

A tenant can edit a pod's labels and annotations. So what it is charged, and whether it must shrink,
follow from its spec alone.
"""

from collections.abc import Container
from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

from fogmarket.api import names
from fogmarket.api.quantity import QuantityError, parse_quantity
from fogmarket.records.bodies import (
    NOTHING,
    Body,
    Labels,
    Resources,
    dig,
    find_condition,
    read_resources,
    shared,
)
from fogmarket.records.requests import effective_request, only_limits, stated_request
from fogmarket.records.resource_quotas import quota_scopes
from fogmarket.records.resources import total

RESIZABLE = ("cpu", "memory")
_MOST_CORES_REPORTED = 256.0
"""The kubelet reads a request back from the cgroup's CPU shares, which end here."""


class Resize(StrEnum):
    DONE = "Done"
    IN_PROGRESS = "InProgress"
    DEFERRED = "Deferred"
    INFEASIBLE = "Infeasible"
    ERROR = "Error"


class PodParts(NamedTuple):
    """A pod's requests, or its limits."""

    size: Resources
    """The sized container's."""
    others: Resources
    """Those of all that runs beside it, with the overhead."""
    init_peak: Resources
    """The whole pod's, were the sized container to need nothing."""

    def fixed(self, sized: Container[str]) -> dict[str, float]:
        """All but the sized resources of the sized container."""
        running = total([self.others, {r: a for r, a in self.size.items() if r not in sized and a}])
        peaks = {
            r: max(a, running.get(r, 0.0)) for r, a in self.init_peak.items() if r not in sized
        }
        return running | peaks


class PodShape(NamedTuple):
    requests: PodParts
    limits: PodParts
    scopes: Labels


class DryRun(NamedTuple):
    """What the API server would make of a service's sized pod."""

    shape: PodShape | None = None
    """None if it has not said, as when a ResourceQuota has no room for one more pod."""
    refusal: str = ""
    is_awaited: bool = False


def read_shape(spec: Body, container: str) -> PodShape:
    scopes = quota_scopes(spec, has_requests=True)
    return PodShape(_parts(spec, container), _parts(only_limits(spec), container), scopes)


def _parts(spec: Body, container: str) -> PodParts:
    containers, first = spec.get("containers") or [], spec.get("initContainers") or ()
    rest = {**spec, "containers": [each for each in containers if each.get("name") != container]}
    sidecars = [each for each in first if each.get("restartPolicy") == "Always"]
    return PodParts(
        stated_request(_named(containers, container).get("resources"), "resources"),
        shared(effective_request({"spec": {**rest, "initContainers": sidecars}})),
        shared(effective_request({"spec": rest})),
    )


@dataclass(frozen=True, slots=True)
class Sizing:
    owner_uid: str
    node: str
    """The node that the pod was made for, bound to it or not."""
    container: str
    shape: PodShape
    cores: float
    """What the sized container can use now, which lags while it grows."""
    first_bandwidth: float
    resize: Resize
    # These are annotations.
    revision: str
    units: float
    bandwidths: tuple[float, ...]
    replicas: str

    @property
    def size(self) -> Resources:
        """What the sized container's spec requests."""
        return self.shape.requests.size

    def bandwidth_within(self, granted: float) -> float:
        """An annotation limits a pod and reserves nothing, so only what was bought is held."""
        return min(max(self.bandwidths), granted)


def read_sizing(body: Body, owner_uid: str) -> Sizing:
    annotations, spec = dig(body, "metadata", "annotations") or NOTHING, body.get("spec") or NOTHING
    container = _sized_container(spec, annotations.get(names.CONTAINER_ANNOTATION))
    shape = read_shape(spec, name := container.get("name") or "")
    status = _named(dig(body, "status", "containerStatuses"), name)
    shown = read_resources(dig(status, "resources", "requests"), "status.resources.requests")
    size = shape.requests.size
    if min(shown.get("cpu", 0.0), size.get("cpu", 0.0)) >= _MOST_CORES_REPORTED:
        del shown["cpu"]
    variable = _named(container.get("env"), names.FIRST_BANDWIDTH_VARIABLE)
    return Sizing(
        owner_uid=owner_uid,
        node=spec.get("nodeName") or annotations.get(names.NODE_ANNOTATION, ""),
        container=name,
        shape=shape,
        cores=min(size.get("cpu", 0.0), shown.get("cpu", float("inf"))),
        # Pods of the first release have only the annotation.
        first_bandwidth=_number(
            variable.get("value") or annotations.get(names.FIRST_BANDWIDTH_ANNOTATION)
        ),
        resize=_resize(body, size, shown),
        revision=annotations.get(names.REVISION_ANNOTATION, ""),
        units=_number(annotations.get(names.UNITS_ANNOTATION)),
        bandwidths=tuple(_number(annotations.get(key)) for key in names.BANDWIDTH_ANNOTATIONS),
        replicas=annotations.get(names.REPLICAS_ANNOTATION, ""),
    )


def _sized_container(spec: Body, annotated: object) -> Body:
    """It mounts the units. The annotation only decides where several containers do."""
    mounting = [
        each
        for each in spec.get("containers") or ()
        if _named(each.get("volumeMounts"), names.UNITS_VOLUME)
    ]
    return _named(mounting, annotated) or next(iter(mounting), NOTHING)


def _named(items: list[Body] | None, name: object) -> Body:
    return next((item for item in items or () if item.get("name") == name), NOTHING)


def _number(text: object) -> float:
    try:
        return parse_quantity(text or 0)
    except QuantityError:
        return 0.0


def _resize(body: Body, size: Resources, shown: Resources) -> Resize:
    if pending := find_condition(body, "PodResizePending"):
        return Resize.INFEASIBLE if pending.get("reason") == "Infeasible" else Resize.DEFERRED
    if under_way := find_condition(body, "PodResizeInProgress"):
        return Resize.ERROR if under_way.get("reason") == "Error" else Resize.IN_PROGRESS
    lags = any(shown[name] != size.get(name) for name in RESIZABLE if name in shown)
    return Resize.IN_PROGRESS if lags else Resize.DONE
