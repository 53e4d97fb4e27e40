"""What Kubernetes would accept or we would skip, but its author can hardly have meant."""

from collections.abc import Iterator

from fogmarket.api.errors import describe, printable
from fogmarket.api.quantity import QuantityError, is_bytes, parse_amount
from fogmarket.records.bodies import NOTHING, Body, dig
from fogmarket.records.requests import CONTAINER_GROUPS

API_VERSIONS = {
    **dict.fromkeys(("Node", "Pod", "Namespace", "PersistentVolume"), "v1"),
    "PersistentVolumeClaim": "v1",
    **dict.fromkeys(("Deployment", "StatefulSet", "ReplicaSet", "DaemonSet"), "apps/v1"),
    "Job": "batch/v1",
}
_LEAST_LIKELY_BYTES = 2**16
_SIGNS_OF_PODS = {
    "containers": list,
    "workloadRef": dict,
    "image": str,
    **dict.fromkeys(("replicas", "instances", "cores"), int),
}
_NO_WORKLOADS = ("CronJob", "Definition", "Policy", "Template", "Runtime")
_DEEPEST_TEMPLATE = 10


def doubts_about(body: Body) -> Iterator[str]:
    """For an object that has passed its checks. Each names the field."""
    if body["kind"] == "Node":
        yield from _amounts(dig(body, "status", "allocatable"), "status.allocatable")
        return
    if body["kind"] == "FogService":
        yield from _amounts(dig(body, "spec", "baseDemand"), "spec.baseDemand")
        for index, each in enumerate(dig(body, "spec", "nodeDemands") or ()):
            yield from _amounts(each.get("demand"), f"spec.nodeDemands[{index}].demand")
    field = "spec" if body["kind"] == "Pod" else "spec.template.spec"
    spec = dig(body, *field.split(".")) or NOTHING
    for group in CONTAINER_GROUPS:
        for index, container in enumerate(spec.get(group) or ()):
            path = f"{field}.{group}[{index}]"
            for name in sorted(container.keys() & {"requests", "limits"}):
                yield f"{path}.{name} asks for nothing; put it under resources"
            for name, value in (container.get("resources") or NOTHING).items():
                if name in ("requests", "limits"):
                    yield from _amounts(value, f"{path}.resources.{name}")
                elif name != "claims":
                    place = f"{path}.resources.{printable(name)}"
                    yield f"{place} asks for nothing; put it under resources.requests"


def _amounts(quantities: Body | None, field: str) -> Iterator[str]:
    for name, value in (quantities or NOTHING).items():
        try:
            amount = parse_amount(name, value)
        except QuantityError as error:
            yield f"{field}.{printable(name)}: {error}"
            continue
        if is_bytes(name) and 0 < amount < _LEAST_LIKELY_BYTES and str(value).isdecimal():
            meant = f"{value}{'Gi' if amount <= 64 else 'Mi'}"
            yield f"{field}.{printable(name)}: {describe(value)} is in bytes; did you mean {meant}?"


def why_ignored(body: Body) -> str:
    """For an object that is not read. Empty unless it looks as if it should have been."""
    version = str(body.get("apiVersion") or "")
    # A group without a dot is Kubernetes' own, or a slip.
    if (meant := API_VERSIONS.get(body["kind"])) and "." not in version.partition("/")[0]:
        return f"its apiVersion is {describe(version)}; did you mean {meant}?"
    return ""


def makes_pods(body: Body) -> bool:
    """Whether an object of an unknown kind looks like a workload that has pods now."""
    if body["kind"].endswith(_NO_WORKLOADS):
        return False
    level, seen = [body.get("spec")], set()
    for _ in range(_DEEPEST_TEMPLATE):
        inner: list[object] = []
        # YAML aliases let a small file name one part very many times.
        for value in (each for each in level if id(each) not in seen):
            seen.add(id(value))
            if isinstance(value, dict):
                if any(type(value.get(key)) is kind for key, kind in _SIGNS_OF_PODS.items()):
                    return True
                inner += value.values()
            elif isinstance(value, list):
                inner += value
        level = list(inner)
    return False


def template_of(body: Body) -> Body | None:
    """The pod template of a workload of any kind. Nothing is known of the body's shape."""
    for path in ("spec", "template"), ("spec", "jobTemplate", "spec", "template"):
        template = mapping_at(body, *path)
        if "containers" in mapping_at(template, "spec"):
            return template
    return None


def mapping_at(body: Body, *path: str) -> Body:
    for key in path:
        body = inner if isinstance(inner := body.get(key), dict) else NOTHING
    return body
