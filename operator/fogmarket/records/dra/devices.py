"""What the market keeps of dynamic resource allocation: slices, classes and claims."""

from dataclasses import dataclass
from typing import NamedTuple

from fogmarket.api.errors import FieldError
from fogmarket.api.quantity import QuantityError
from fogmarket.records.bodies import NOTHING, Body, dig, read_time
from fogmarket.records.dra.device_selectors import device_facts

DeviceId = tuple[str, str, str]
"""The driver, the pool and the name."""


class Device(NamedTuple):
    id: DeviceId
    node: str
    facts: bytes
    is_tainted: bool
    problem: str
    """Why it cannot be counted as one piece of one node."""


@dataclass(frozen=True, slots=True, eq=False)
class SliceRecord:
    pool: tuple[str, str]
    generation: int
    devices: tuple[Device, ...]


@dataclass(frozen=True, slots=True)
class DeviceClassRecord:
    name: str
    selectors: tuple[str, ...]
    extended_resource: str
    created: float


class Selection(NamedTuple):
    device_class: str
    selectors: tuple[str, ...] = ()


@dataclass(frozen=True, slots=True)
class DeviceClaimRecord:
    """A ResourceClaim, or a template for them."""

    namespace: str
    requests: tuple[tuple[Selection, int], ...]
    problem: str
    """Why its devices cannot be counted in advance."""
    allocated: tuple[DeviceId, ...] = ()


class ClaimReference(NamedTuple):
    """Without a template, the claim may be shared with other pods."""

    template: str
    claim: str


def read_slice(body: Body) -> SliceRecord:
    spec, devices = body.get("spec") or NOTHING, []
    pool = spec.get("driver") or "", dig(spec, "pool", "name") or ""
    for index, entry in enumerate(spec.get("devices") or ()):
        # Before resource.k8s.io/v1, these fields were one level down.
        device = entry.get("basic") or entry
        node, problem = spec.get("nodeName") or device.get("nodeName") or "", ""
        if not node:
            problem = "may be given devices that belong to no one node"
        elif device.get("consumesCounters") or device.get("allowMultipleAllocations"):
            problem = "may be given devices that can be partitioned or shared"
        try:
            facts = device_facts(pool[0], device)
        except QuantityError as error:
            raise FieldError(f"spec.devices[{index}].capacity", str(error)) from None
        tainted = any(each.get("effect") != "None" for each in device.get("taints") or ())
        devices.append(Device((*pool, entry.get("name") or ""), node, facts, tainted, problem))
    return SliceRecord(pool, dig(spec, "pool", "generation") or 0, tuple(devices))


def read_device_class(body: Body) -> DeviceClassRecord:
    metadata, spec = body["metadata"], body.get("spec") or NOTHING
    created = read_time(metadata.get("creationTimestamp"))
    return DeviceClassRecord(
        metadata["name"], _selectors(spec), spec.get("extendedResourceName") or "", created
    )


def read_device_claim(body: Body) -> DeviceClaimRecord:
    results = dig(body, "status", "allocation", "devices", "results") or ()
    allocated = tuple(
        (each.get("driver", ""), each.get("pool", ""), each.get("device", ""))
        for each in results
        if not each.get("adminAccess")
    )
    return DeviceClaimRecord(body["metadata"]["namespace"], *_requests(body), allocated)


def read_claim_template(body: Body) -> DeviceClaimRecord:
    return DeviceClaimRecord(body["metadata"]["namespace"], *_requests(body.get("spec") or NOTHING))


def _requests(claim: Body) -> tuple[tuple[tuple[Selection, int], ...], str]:
    requests = []
    for entry in dig(claim, "spec", "devices", "requests") or ():
        request = entry.get("exactly") or entry
        if entry.get("firstAvailable"):
            return (), "asks for the first available of several kinds of device"
        if request.get("allocationMode") == "All":
            return (), "asks for all of a node's devices"
        if request.get("tolerations"):
            return (), "tolerates tainted devices"
        if not request.get("adminAccess"):
            selection = Selection(request.get("deviceClassName") or "", _selectors(request))
            requests.append((selection, max(request.get("count") or 1, 1)))
    return tuple(requests), ""


def _selectors(spec: Body) -> tuple[str, ...]:
    return tuple(dig(each, "cel", "expression") or "" for each in spec.get("selectors") or ())


def claim_references(pod: Body) -> tuple[ClaimReference, ...]:
    made = {
        each.get("name"): each.get("resourceClaimName")
        for each in dig(pod, "status", "resourceClaimStatuses") or ()
    }
    return tuple(
        ClaimReference(
            each.get("resourceClaimTemplateName") or "",
            each.get("resourceClaimName") or made.get(each.get("name")) or "",
        )
        for each in dig(pod, "spec", "resourceClaims") or ()
    )
