"""A sized pod, written from its service's template and its grant on one node."""

import hashlib
from collections.abc import Mapping
from typing import Any

import orjson

from fogmarket.api import names
from fogmarket.api.fogservice import FogServiceSpec
from fogmarket.api.selectors import NODE_NAME
from fogmarket.records.bodies import NOTHING, Body, Resources, dig
from fogmarket.records.phrases import significant
from fogmarket.records.resources import quantities
from fogmarket.records.services import ServiceRecord
from fogmarket.records.templates import sized_container, sized_resources, unsized_pod_spec

UNITS_FOLDER = "/etc/fogmarket"
_REQUIRED = "requiredDuringSchedulingIgnoredDuringExecution"
_UNITS_FIELD = {"fieldPath": f"metadata.annotations['{names.UNITS_ANNOTATION}']"}


def _digest(*parts: object) -> str:
    return hashlib.sha256(orjson.dumps(parts, option=orjson.OPT_SORT_KEYS)).hexdigest()[:10]


def revision_of(spec: FogServiceSpec) -> str:
    """Changes when a running pod would no longer do, whatever its size."""
    tolerations = [each.model_dump() for each in spec.tolerations]
    return _digest(spec.template, tolerations, sized_container(spec), sorted(sized_resources(spec)))


def pod_name(service: ServiceRecord, node: str) -> str:
    """The same in every round and process, so that the API server refuses a second pod."""
    return f"{service.name[:50].rstrip('.-')}-{_digest(service.uid, node)}"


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


def pod_body(
    service: ServiceRecord, spec: FogServiceSpec, node: str, units: float, size: Resources
) -> Body:
    metadata = dig(spec.template or NOTHING, "metadata") or NOTHING
    annotations = size_annotations(units, size) | {
        names.NODE_ANNOTATION: node,
        names.CONTAINER_ANNOTATION: sized_container(spec),
        names.REVISION_ANNOTATION: revision_of(spec),
    }
    if names.BANDWIDTH in size:
        annotations[names.FIRST_BANDWIDTH_ANNOTATION] = annotations[names.BANDWIDTH_ANNOTATIONS[0]]
    owner = {"apiVersion": names.API_VERSION, "kind": "FogService", "controller": True}
    return {
        "apiVersion": "v1",
        "kind": "Pod",
        "metadata": {
            "name": pod_name(service, node),
            "namespace": service.namespace,
            "labels": {
                **(metadata.get("labels") or {}),
                names.SERVICE_LABEL: service.name[:63].rstrip(".-"),
            },
            "annotations": {**(metadata.get("annotations") or {}), **annotations},
            "ownerReferences": [owner | {"name": service.name, "uid": service.uid}],
        },
        "spec": _pod_spec(spec, node, size),
    }


def _pod_spec(spec: FogServiceSpec, node: str, size: Resources) -> Body:
    pod = dict(unsized_pod_spec(spec))
    amounts = quantities({name: each for name, each in size.items() if name != names.BANDWIDTH})
    pod["containers"] = [
        _with_size(each, amounts) if each["name"] == sized_container(spec) else each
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


def _with_size(container: Body, size: Mapping[str, str]) -> Body:
    resources = container["resources"]
    return {
        **container,
        "resources": resources | {part: resources[part] | size for part in ("requests", "limits")},
        "env": [
            {"name": "FOGMARKET_UNITS", "valueFrom": {"fieldRef": _UNITS_FIELD}},
            {"name": "FOGMARKET_UNITS_FILE", "value": f"{UNITS_FOLDER}/units"},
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
