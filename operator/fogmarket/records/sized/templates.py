"""The parts of a pod template that the market sizes, and the parts that it pays for."""

import hashlib

import orjson

from fogmarket.api.errors import FieldError, nearest, printable
from fogmarket.api.fogservice import FogServiceSpec
from fogmarket.records.bodies import NOTHING, Body, dig
from fogmarket.records.requests import effective_request
from fogmarket.records.shapes import check_pod_template

_DEEPEST = 50
_NOT_THE_TENANTS = {
    "nodeName": "the market chooses the nodes; narrow them with spec.nodeSelector",
    "resources": "pod-level resources would override the pod's size; set them on containers",
    **dict.fromkeys(
        ("priorityClassName", "priority", "preemptionPolicy"),
        "the market sets the priority of sized pods; raise spec.budget instead",
    ),
}


def check_template(spec: FogServiceSpec) -> None:
    """The API server does not look inside a template, so this is ours to do."""
    if _is_deeper(spec.template, _DEEPEST):
        raise FieldError("spec.template", f"is nested more than {_DEEPEST} levels deep")
    check_pod_template(spec.template, "spec.template")
    pod = pod_spec_of(spec)
    effective_request({"spec": pod}, "spec.template.spec")
    names = [container.get("name") or "" for container in pod.get("containers") or ()]
    if not names or not all(names):
        raise FieldError("spec.template.spec.containers", "needs containers, each with a name")
    if spec.sized_container not in (None, *names):
        meant = nearest(spec.sized_container or "", names, cutoff=0) or ""
        raise FieldError(
            "spec.sizedContainer", f"is not in the template; did you mean {printable(meant)}?"
        )
    for name, problem in _NOT_THE_TENANTS.items():
        if pod.get(name):
            raise FieldError(f"spec.template.spec.{name}", problem)


def _is_deeper(value: object, levels: int) -> bool:
    inside = value.values() if isinstance(value, dict) else value if isinstance(value, list) else ()
    return any(levels == 0 or _is_deeper(each, levels - 1) for each in inside)


def pod_spec_of(spec: FogServiceSpec) -> Body:
    return dig(spec.template or NOTHING, "spec") or NOTHING


def sized_container(spec: FogServiceSpec) -> str:
    return spec.sized_container or str(pod_spec_of(spec)["containers"][0]["name"])


def sized_resources(spec: FogServiceSpec) -> set[str]:
    if spec.private:
        return {"cpu", "memory"}
    demands = [spec.base_demand or {}, *(entry.demand for entry in spec.node_demands)]
    return {name for demand in demands for name, amount in demand.items() if amount > 0}


def digest(*parts: object) -> str:
    return hashlib.sha256(orjson.dumps(parts, option=orjson.OPT_SORT_KEYS)).hexdigest()[:10]


def revision_of(spec: FogServiceSpec) -> str:
    """Changes when a running pod would no longer do, whatever its size."""
    tolerations = [each.model_dump() for each in spec.tolerations]
    return digest(spec.template, tolerations, sized_container(spec), sorted(sized_resources(spec)))


def unsized_pod_spec(spec: FogServiceSpec) -> Body:
    """The pod spec, less whatever its sized container says about the sized resources."""
    pod, sized, chosen = pod_spec_of(spec), sized_resources(spec), sized_container(spec)

    def stripped(container: Body) -> Body:
        resources = dict(container.get("resources") or {})
        for part in ("requests", "limits"):
            stated = resources.get(part) or {}
            resources[part] = {name: each for name, each in stated.items() if name not in sized}
        return {**container, "resources": resources}

    containers = [stripped(each) if each["name"] == chosen else each for each in pod["containers"]]
    return {**pod, "containers": containers}
