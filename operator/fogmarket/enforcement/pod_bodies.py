"""A sized pod, written from its service's template and its grant on one node."""

import math
from collections.abc import Sequence
from typing import Any

from fogmarket.api import names
from fogmarket.api.fogservice import FogServiceSpec
from fogmarket.api.selectors import NODE_NAME
from fogmarket.bidding.sized.fixed_costs import fixed_costs
from fogmarket.records.bodies import NOTHING, Body, Resources, dig
from fogmarket.records.phrases import significant
from fogmarket.records.requests import CONTAINER_GROUPS
from fogmarket.records.resource_quotas import LimitRangeRecord
from fogmarket.records.resources import piece_size, quantities
from fogmarket.records.services import ServiceRecord
from fogmarket.records.sized.sizing import RESIZABLE
from fogmarket.records.sized.templates import (
    digest,
    revision_of,
    sized_container,
    sized_resources,
    unsized_pod_spec,
)
from fogmarket.records.snapshot import Snapshot

UNITS_FOLDER = "/etc/fogmarket"
_REQUIRED = "requiredDuringSchedulingIgnoredDuringExecution"
_UNITS_FIELD = {"fieldPath": f"metadata.annotations['{names.UNITS_ANNOTATION}']"}


def pod_name(service: ServiceRecord, node: str) -> str:
    """The same in every round and process, so that the API server refuses a second pod."""
    return f"{service.name[:50].rstrip('.-')}-{digest(service.uid, node)}"


def size_annotations(units: float, size: Resources) -> dict[str, str]:
    """`units` is 0 for a private service, whose units we do not know."""
    annotations = {names.UNITS_ANNOTATION: str(significant(units, 12))} if units else {}
    if names.BANDWIDTH in size:
        rate = quantities(size)[names.BANDWIDTH]
        annotations |= dict.fromkeys(names.BANDWIDTH_ANNOTATIONS, rate)
    return annotations


def resize_patch(uid: str, container: str, size: Resources) -> Body:
    resources = dict.fromkeys(("requests", "limits"), quantities(size))
    return {
        "metadata": {"uid": uid},
        "spec": {"containers": [{"name": container, "resources": resources}]},
    }


def owner_reference(service: ServiceRecord) -> Body:
    head = {"apiVersion": names.API_VERSION, "kind": "FogService", "controller": True}
    return head | {"name": service.name, "uid": service.uid}


def pod_labels(service: ServiceRecord, spec: FogServiceSpec) -> dict[str, str]:
    stated = dig(spec.template or NOTHING, "metadata", "labels") or NOTHING
    # With another service's size class, the pod would get that one's requests.
    labels = {key: value for key, value in stated.items() if key != names.SIZE_CLASS_LABEL}
    return labels | {names.SERVICE_LABEL: service.name[:63].rstrip(".-")}


def pod_body(
    service: ServiceRecord,
    node: str,
    units: float,
    size: Resources,
    snapshot: Snapshot,
    priority_class: str | None,
) -> Body:
    spec = service.spec
    assert spec is not None
    pod = _pod_spec(spec, node, size) | (
        {"priorityClassName": priority_class} if priority_class else {}
    )
    if snapshot.settings.resource_quotas:
        pod |= _with_zero_requests(pod, snapshot.limit_ranges.get(service.namespace, ()))
    metadata = dig(spec.template or NOTHING, "metadata") or NOTHING
    annotations = size_annotations(units, size) | {
        names.NODE_ANNOTATION: node,
        names.CONTAINER_ANNOTATION: sized_container(spec),
        names.REVISION_ANNOTATION: revision_of(spec),
    }
    if names.BANDWIDTH in size:
        annotations[names.FIRST_BANDWIDTH_ANNOTATION] = annotations[names.BANDWIDTH_ANNOTATIONS[0]]
    return {
        "apiVersion": "v1",
        "kind": "Pod",
        "metadata": {
            "name": pod_name(service, node),
            "namespace": service.namespace,
            "labels": pod_labels(service, spec),
            "annotations": {**(metadata.get("annotations") or {}), **annotations},
            "ownerReferences": [owner_reference(service)],
        },
        "spec": pod,
    }


def _with_zero_requests(pod: Body, ranges: Sequence[LimitRangeRecord]) -> dict[str, list[Body]]:
    """Our ResourceQuota makes each container state its requests, so those that have none say 0."""
    zeros = {r: "0" for r in RESIZABLE if not any(r in each.default_requests for each in ranges)}

    def stating(container: Body) -> Body:
        resources = container.get("resources") or NOTHING
        unlimited = {r: zeros[r] for r in zeros if r not in (resources.get("limits") or NOTHING)}
        requests = {**unlimited, **(resources.get("requests") or NOTHING)}
        return {**container, "resources": {**resources, "requests": requests}}

    return {group: list(map(stating, pod[group])) for group in CONTAINER_GROUPS if pod.get(group)}


def _pod_spec(spec: FogServiceSpec, node: str, size: Resources) -> dict[str, Any]:
    pod = dict(unsized_pod_spec(spec))
    pod["containers"] = [
        _with_size(each, size) if each["name"] == sized_container(spec) else each
        for each in pod["containers"]
    ]
    units = {
        "name": names.UNITS_VOLUME,
        "downwardAPI": {"items": [{"path": "units", "fieldRef": _UNITS_FIELD}]},
    }
    pod["volumes"] = [*(pod.get("volumes") or ()), units]
    pod["tolerations"] = [
        *(pod.get("tolerations") or ()),
        *(each.model_dump(by_alias=True, exclude_defaults=True) for each in spec.tolerations),
    ]
    pod["affinity"] = _pinned(pod.get("affinity") or {}, node)
    # Our own scheduler places whole pods only; a sized pod already has its node's room.
    if pod.get("schedulerName") == names.SCHEDULER_NAME:
        del pod["schedulerName"]
    return pod


def _with_size(container: Body, size: Resources) -> Body:
    resources, amounts = container["resources"], quantities(size)
    rate = amounts.pop(names.BANDWIDTH, None)
    return {
        **container,
        "resources": resources
        | {part: resources[part] | amounts for part in ("requests", "limits")},
        "env": [
            {"name": "FOGMARKET_UNITS", "valueFrom": {"fieldRef": _UNITS_FIELD}},
            {"name": "FOGMARKET_UNITS_FILE", "value": f"{UNITS_FOLDER}/units"},
            *([{"name": names.FIRST_BANDWIDTH_VARIABLE, "value": rate}] if rate else []),
            *(container.get("env") or ()),
        ],
        "volumeMounts": [
            *(container.get("volumeMounts") or ()),
            {"name": names.UNITS_VOLUME, "mountPath": UNITS_FOLDER, "readOnly": True},
        ],
    }


def _pinned(affinity: Body, node: str) -> dict[str, Any]:
    """Pinned as a DaemonSet's pod is. The node was chosen from those that its own terms allow."""
    term = {"matchFields": [{"key": NODE_NAME, "operator": "In", "values": [node]}]}
    return {**affinity, "nodeAffinity": {_REQUIRED: {"nodeSelectorTerms": [term]}}}


def probe_body(service: ServiceRecord, snapshot: Snapshot, priority_class: str | None) -> Body:
    """For a dry run: the smallest pod, under a name that no real one has."""
    spec = service.spec
    assert spec is not None
    least, size = fixed_costs(service, spec, snapshot).least_size, {}
    for name in sized_resources(spec):
        piece = piece_size(name) or (0.001 if name == "cpu" else 1.0)
        size[name] = max(math.ceil(least.get(name, 0.0) / piece - 1e-9), 1) * piece
    node = next((each.name for each in snapshot.nodes), "node")
    body = pod_body(service, node, 1.0, size, snapshot, priority_class)
    return {**body, "metadata": body["metadata"] | {"name": pod_name(service, "(dry run)")}}
