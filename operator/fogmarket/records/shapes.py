"""The shape of the fields that we read from built-in kinds.

The API server guarantees it for what it serves; files and pod templates guarantee nothing.
Fields that we do not read are left alone, so that newer versions of Kubernetes still load.
"""

from difflib import get_close_matches
from typing import Any

from fogmarket.api.errors import FieldError

# A shape is a type, [shape] for a list, {str: shape} for a map, or {"field": shape} for an object.
Shape = Any

_LABELS = {str: str}
_QUANTITIES = {str: object}
_RESOURCES = {"requests": _QUANTITIES, "limits": _QUANTITIES}
_EXPRESSIONS = [{"key": str, "operator": str, "values": [str]}]
_SELECTOR = {"matchLabels": _LABELS, "matchExpressions": _EXPRESSIONS}
_NODE_TERM = {"matchExpressions": _EXPRESSIONS, "matchFields": _EXPRESSIONS}
_NODE_SELECTOR = {"nodeSelectorTerms": [_NODE_TERM]}
_REQUIRED = "requiredDuringSchedulingIgnoredDuringExecution"
_PREFERRED = "preferredDuringSchedulingIgnoredDuringExecution"
_POD_TERM = {"labelSelector": _SELECTOR, "topologyKey": str, "namespaces": [str]}
_POD_AFFINITY = {
    _REQUIRED: [_POD_TERM],
    _PREFERRED: [{"weight": int, "podAffinityTerm": _POD_TERM}],
}
_METADATA = {
    "name": str,
    "namespace": str,
    "uid": str,
    "generation": int,
    "generateName": str,
    "creationTimestamp": str,
    "deletionTimestamp": str,
    "deletionGracePeriodSeconds": int,
    "labels": _LABELS,
    "annotations": {str: object},
    "ownerReferences": [{"kind": str, "name": str, "uid": str, "controller": bool}],
}
_CONTAINERS = [
    {
        "name": str,
        "resources": _RESOURCES,
        "restartPolicy": str,
        "restartPolicyRules": object,
        "resizePolicy": [{"resourceName": str, "restartPolicy": str}],
        "env": [{"name": str}],
        "volumeMounts": [{"name": str}],
        "ports": [{"protocol": str, "hostPort": int, "containerPort": int}],
    }
]
_POD_SPEC = {
    "nodeName": str,
    "schedulerName": str,
    "priority": int,
    "hostNetwork": bool,
    "nodeSelector": _LABELS,
    "containers": _CONTAINERS,
    "initContainers": _CONTAINERS,
    "resources": _RESOURCES,
    "overhead": _QUANTITIES,
    "schedulingGates": [dict],
    "schedulingGroup": {"podGroupName": str},
    "resourceClaims": [{"name": str, "resourceClaimName": str, "resourceClaimTemplateName": str}],
    "tolerations": [{"key": str, "operator": str, "value": str, "effect": str}],
    "volumes": [{"name": str, "persistentVolumeClaim": {"claimName": str}}],
    "affinity": {
        "nodeAffinity": {
            _REQUIRED: _NODE_SELECTOR,
            _PREFERRED: [{"weight": int, "preference": _NODE_TERM}],
        },
        "podAffinity": _POD_AFFINITY,
        "podAntiAffinity": _POD_AFFINITY,
    },
    "topologySpreadConstraints": [
        {"labelSelector": _SELECTOR, "topologyKey": str, "maxSkew": int, "whenUnsatisfiable": str}
    ],
}
_TEMPLATE = {"metadata": _METADATA, "spec": _POD_SPEC}
_CONDITIONS = [{"type": str, "reason": str, "message": str, "lastTransitionTime": str}]
_STATUSES = [
    {
        "name": str,
        "resources": _RESOURCES,
        "allocatedResources": _QUANTITIES,
        "allocatedResourcesStatus": object,
    }
]
_FAILURE_RULE = {
    "action": str,
    "onPodConditions": [{"type": str}],
    "onExitCodes": {"operator": str, "values": [int]},
}
_WORKLOAD = {
    "spec": {
        "replicas": int,
        "parallelism": int,
        "completions": int,
        "suspend": bool,
        "backoffLimit": int,
        "backoffLimitPerIndex": int,
        "podFailurePolicy": {"rules": [_FAILURE_RULE]},
        "selector": _SELECTOR,
        "template": _TEMPLATE,
        "updateStrategy": {"type": str, "rollingUpdate": dict},
        "volumeClaimTemplates": [{"metadata": _METADATA}],
    },
    "status": {
        "conditions": _CONDITIONS,
        "availableReplicas": int,
        "updateRevision": str,
        "succeeded": int,
        "failed": int,
        "uncountedTerminatedPods": {"succeeded": [str], "failed": [str]},
    },
}
_DEVICE_SELECTORS = [{"cel": {"expression": str}}]
_DEVICE_REQUEST = {
    "deviceClassName": str,
    "selectors": _DEVICE_SELECTORS,
    "allocationMode": str,
    "count": int,
    "capacity": {"requests": _QUANTITIES},
}
_DEVICE_CLAIM = {"devices": {"requests": [{"exactly": _DEVICE_REQUEST, **_DEVICE_REQUEST}]}}
_DEVICE = {
    "name": str,
    "nodeName": str,
    "attributes": {
        str: {
            "int": int,
            "bool": bool,
            "string": str,
            "version": str,
            "ints": list,
            "bools": list,
            "strings": list,
            "versions": list,
        }
    },
    "capacity": {str: dict},
    "taints": [{"effect": str}],
}
_KINDS: dict[str, dict[str, Shape]] = {
    "Node": {
        "spec": {"unschedulable": bool, "taints": [{"key": str, "value": str, "effect": str}]},
        "status": {"allocatable": _QUANTITIES, "capacity": _QUANTITIES, "conditions": _CONDITIONS},
    },
    "Pod": {
        "spec": _POD_SPEC,
        "status": {
            "phase": str,
            "resources": _RESOURCES,
            "allocatedResources": _QUANTITIES,
            "startTime": str,
            "resourceClaimStatuses": [{"name": str, "resourceClaimName": str}],
            "nominatedNodeName": str,
            "conditions": _CONDITIONS,
            "containerStatuses": _STATUSES,
            "initContainerStatuses": _STATUSES,
        },
    },
    "PersistentVolumeClaim": {"spec": {"volumeName": str, "volumeMode": str}},
    "PersistentVolume": {"spec": {"nodeAffinity": {"required": _NODE_SELECTOR}}},
    "Namespace": {},
    "PodGroup": {"spec": {"schedulingPolicy": {"gang": {"minCount": int}}}},
    "ResourceSlice": {
        "spec": {
            "driver": str,
            "nodeName": str,
            "pool": {"name": str, "generation": int, "resourceSliceCount": int},
            "devices": [{"basic": _DEVICE, **_DEVICE}],
        }
    },
    "DeviceClass": {"spec": {"selectors": _DEVICE_SELECTORS, "extendedResourceName": str}},
    "DeviceTaintRule": {
        "spec": {
            "deviceSelector": {"driver": str, "pool": str, "device": str},
            "taint": {"effect": str},
        }
    },
    "ResourceClaim": {
        "spec": _DEVICE_CLAIM,
        "status": {
            "allocation": {"devices": {"results": [{"driver": str, "pool": str, "device": str}]}},
            "reservedFor": [{"name": str}],
        },
    },
    "ResourceClaimTemplate": {"spec": {"spec": _DEVICE_CLAIM}},
    "ResourceQuota": {
        "spec": {
            "hard": _QUANTITIES,
            "scopes": [str],
            "scopeSelector": {
                "matchExpressions": [{"scopeName": str, "operator": str, "values": [str]}]
            },
        }
    },
    "LimitRange": {
        "spec": {
            "limits": [
                {
                    "type": str,
                    **dict.fromkeys(("min", "max", "default", "defaultRequest"), _QUANTITIES),
                }
            ]
        }
    },
    "PodDisruptionBudget": {
        "spec": {"selector": _SELECTOR},
        "status": {"disruptionsAllowed": int, "conditions": _CONDITIONS},
    },
    "FogService": {},
    "FogMarket": {},
    **dict.fromkeys(("Deployment", "StatefulSet", "ReplicaSet", "DaemonSet", "Job"), _WORKLOAD),
}
_OBJECTS = {kind: {"metadata": _METADATA, **shape} for kind, shape in _KINDS.items()}
_WORDS = {
    str: "text (put it in quotes)",
    int: "a whole number",
    bool: "true or false",
    list: "a list",
    dict: "a mapping",
}


def check_object(body: object, kind: str) -> None:
    _check(body, _OBJECTS[kind], "")


def check_pod_template(template: object, field: str) -> None:
    _check(template, _TEMPLATE, field)


def _check(value: Any, shape: Shape, field: str) -> None:
    wanted = shape if isinstance(shape, type) else type(shape)
    if wanted is not object and type(value) is not wanted:
        raise FieldError(field, f"must be {_WORDS[wanted]}")
    if isinstance(shape, list):
        for index, item in enumerate(value):
            _check(item, shape[0], f"{field}[{index}]")
    elif isinstance(shape, dict):
        for key, item in value.items():
            if not isinstance(key, str):
                raise FieldError(field, f"the key {key!r} must be {_WORDS[str]}")
            inner = shape.get(str) or shape.get(key)
            if inner is None:
                _refuse_misspelling(key, shape, field)
            elif item is not None or str in shape:
                _check(item, inner, f"{field}.{key}" if field else key)


_unrelated: set[tuple[str, int]] = set()
_LOOKALIKES = frozenset(
    {"resourceClaims", "hostIP", "completionMode", "message", "resize", "unavailableReplicas"}
)


def _refuse_misspelling(key: str, shape: dict[str, Shape], field: str) -> None:
    if (key, id(shape)) in _unrelated or key in _LOOKALIKES:
        return
    names = {name.lower(): name for name in shape if abs(len(name) - len(key)) <= 2}
    for meant in get_close_matches(key.lower(), names, n=1, cutoff=0.82):
        raise FieldError(
            f"{field}.{key}" if field else key, f"unknown field; did you mean {names[meant]}?"
        )
    if len(_unrelated) < 10_000:
        _unrelated.add((key, id(shape)))
