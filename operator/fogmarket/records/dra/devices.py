"""What the market keeps of dynamic resource allocation: slices, classes and claims."""

from dataclasses import dataclass
from itertools import starmap
from typing import NamedTuple

from fogmarket.api.errors import FieldError
from fogmarket.api.quantity import QuantityError
from fogmarket.records.bodies import NOTHING, Body, dig, read_resources, read_time
from fogmarket.records.dra.device_selectors import device_facts, has_capacity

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
    slices_in_its_pool: int = 1


@dataclass(frozen=True, slots=True)
class TaintRuleRecord:
    selects: tuple[str, ...] | None
    """A driver, a pool and a name, each empty for any. None if the rule keeps no device out."""

    def taints(self, device: Device) -> bool:
        return self.selects is not None and all(
            wanted in ("", has) for wanted, has in zip(self.selects, device.id, strict=True)
        )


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
    reserved_for: tuple[str, ...] = ()
    """The names of pods."""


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
    generation, slices = (dig(spec, "pool", key) for key in ("generation", "resourceSliceCount"))
    return SliceRecord(pool, generation or 0, tuple(devices), slices or 1)


def read_taint_rule(body: Body) -> TaintRuleRecord:
    selector = dig(body, "spec", "deviceSelector")
    if selector is None or dig(body, "spec", "taint", "effect") == "None":
        return TaintRuleRecord(None)
    return TaintRuleRecord(tuple(selector.get(key) or "" for key in ("driver", "pool", "device")))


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
    pods = tuple(each.get("name", "") for each in dig(body, "status", "reservedFor") or ())
    return DeviceClaimRecord(body["metadata"]["namespace"], *_requests(body), allocated, pods)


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
            sizes = read_resources(dig(request, "capacity", "requests"), "capacity.requests")
            selectors = (*_selectors(request), *starmap(has_capacity, sorted(sizes.items())))
            selection = Selection(request.get("deviceClassName") or "", selectors)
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
