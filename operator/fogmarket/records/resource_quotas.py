"""What a namespace lets its pods use: ResourceQuotas and LimitRanges."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from fogmarket.api.selectors import Requirement, Term
from fogmarket.records.bodies import (
    NOTHING,
    Body,
    Labels,
    Resources,
    controller_of,
    dig,
    read_resources,
    shared,
)
from fogmarket.records.requests import CONTAINER_GROUPS
from fogmarket.records.resources import SLOTS

QUOTA_NAME = "fogmarket"
_REQUIRED = "requiredDuringSchedulingIgnoredDuringExecution"


@dataclass(frozen=True, slots=True)
class QuotaRecord:
    namespace: str
    name: str
    uid: str
    ours: bool
    hard: Resources
    scopes: Term
    """Selects pods by their `quota_scopes`."""


def read_quota(body: Body) -> QuotaRecord:
    metadata, spec = body["metadata"], body.get("spec") or NOTHING
    scopes = [Requirement(name, "Exists") for name in spec.get("scopes") or ()] + [
        Requirement(e.get("scopeName", ""), e.get("operator", ""), tuple(e.get("values") or ()))
        for e in dig(spec, "scopeSelector", "matchExpressions") or ()
    ]
    return QuotaRecord(
        namespace=metadata["namespace"],
        name=metadata["name"],
        uid=metadata.get("uid") or "",
        ours=metadata["name"] == QUOTA_NAME and controller_of(body).get("kind") == "FogMarket",
        hard=read_resources(spec.get("hard"), "spec.hard"),
        scopes=tuple(scopes),
    )


def quota_scopes(spec: Body, *, has_requests: bool) -> Labels:
    """The scopes that a pod is in, as labels."""
    scopes = {
        "NotBestEffort" if has_requests else "BestEffort": "",
        "NotTerminating" if spec.get("activeDeadlineSeconds") is None else "Terminating": "",
    }
    if priority_class := spec.get("priorityClassName"):
        scopes["PriorityClass"] = str(priority_class)
    for kind in ("podAffinity", "podAntiAffinity") if spec.get("affinity") else ():
        for term in dig(spec, "affinity", kind, _REQUIRED) or ():
            if term.get("namespaces") or term.get("namespaceSelector") is not None:
                scopes["CrossNamespacePodAffinity"] = ""
    return shared(scopes)


def counted_as(entry: str) -> tuple[str, str]:
    """For an entry of a quota: "requests" or "limits", and the resource."""
    part, _, resource = entry.partition(".")
    if part in ("requests", "limits"):
        return part, resource
    return "requests", SLOTS if entry == "count/pods" else entry


class Bounds(NamedTuple):
    least: Resources
    most: Resources


@dataclass(frozen=True, slots=True)
class LimitRangeRecord:
    namespace: str
    name: str
    container: Bounds
    pod: Bounds
    default_requests: Resources
    default_limits: Resources


def read_limit_range(body: Body) -> LimitRangeRecord:
    items = list(enumerate(dig(body, "spec", "limits") or ()))

    def stated(kind: str, field: str) -> dict[str, float]:
        return {
            name: amount
            for index, item in items
            if item.get("type") == kind
            for name, amount in read_resources(
                item.get(field), f"spec.limits[{index}].{field}"
            ).items()
        }

    container, pod = (Bounds(stated(k, "min"), stated(k, "max")) for k in ("Container", "Pod"))
    # The API server fills these in, but a file has not been through it.
    limits = {**container.most, **stated("Container", "default")}
    requests = {**container.least, **limits, **stated("Container", "defaultRequest")}
    metadata = body["metadata"]
    return LimitRangeRecord(
        metadata["namespace"], metadata["name"], container, pod, requests, limits
    )


def with_defaults(spec: Body, ranges: Iterable[LimitRangeRecord]) -> Body:
    """A pod spec as the LimitRanges would fill it in."""

    def filled(container: Body, defaults: LimitRangeRecord) -> Body:
        limits, requests = (
            dig(container, "resources", part) or NOTHING for part in ("limits", "requests")
        )
        resources = {
            "limits": {**defaults.default_limits, **limits},
            "requests": {**defaults.default_requests, **limits, **requests},
        }
        return {**container, "resources": resources}

    for each in ranges:
        groups = {g: [filled(c, each) for c in spec.get(g) or ()] for g in CONTAINER_GROUPS}
        spec = {**spec, **groups}
    return spec
