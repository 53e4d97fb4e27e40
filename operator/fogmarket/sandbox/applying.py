"""Server-side apply of a set of objects, in an order and at a pace that the cluster accepts."""

import time
from collections.abc import Iterable
from functools import partial

from fogmarket.sandbox.connection import APPLY_PATCH, Object
from fogmarket.sandbox.errors import ApiRefusal, SandboxError
from fogmarket.sandbox.kwok import UNMANAGED_LABEL, offer_again, with_usual_labels
from fogmarket.sandbox.objects import Objects
from fogmarket.sandbox.processes import wait_until

_QUERY = "?fieldManager=fogmarket-sandbox&force=true&fieldValidation=Strict"
_SET_BY_SERVER = ("uid", "resourceVersion", "managedFields", "creationTimestamp", "selfLink")
_NOT_READY_TAINTS = ("node.kubernetes.io/not-ready", "node.kubernetes.io/unreachable")
_CRD = "CustomResourceDefinition"
_STALLED_SECONDS = 5.0


def apply(api: Objects, objects: Iterable[Object]) -> None:
    first: dict[str, list[Object]] = {"Namespace": [], _CRD: [], "Node": []}
    rest: list[Object] = []
    for number, item in enumerate(objects, start=1):
        if not (item.get("apiVersion") and item.get("kind") and _metadata(item).get("name")):
            raise SandboxError(f"Object {number} needs apiVersion, kind and metadata.name.")
        first.get(item["kind"], rest).append(item)

    for item in first["Namespace"] + first[_CRD]:
        _send(api, item)
    for name in map(_name, first["Namespace"]):
        wait_until(partial(api.get, "ServiceAccount", "default", name), f"namespace {name}")
    for name in map(_name, first[_CRD]):
        wait_until(partial(_is_served, api, name), f"{name} to be established")
    _apply_nodes(api, first["Node"])
    for item in rest:
        _send(api, item)


def _metadata(item: Object) -> Object:
    return item.get("metadata") or {}


def _name(item: Object) -> str:
    return str(item["metadata"]["name"])


def _send(api: Objects, item: Object) -> Object:
    metadata = {k: v for k, v in item["metadata"].items() if k not in _SET_BY_SERVER}
    resource = api.resource(item["kind"], item["apiVersion"])
    path = resource.path(_name(item), metadata.get("namespace"))
    try:
        return api.request("PATCH", path + _QUERY, item | {"metadata": metadata}, APPLY_PATCH)
    except ApiRefusal as refusal:
        message = f"{item['kind']} {_name(item)}: {refusal.message}"
        raise ApiRefusal(refusal.status, message) from None


def _holds(item: Object, condition: str) -> bool:
    conditions = item.get("status", {}).get("conditions") or []
    return any(c["type"] == condition and c["status"] == "True" for c in conditions)


def _is_served(api: Objects, name: str) -> bool:
    definition = api.get(_CRD, name)
    if definition is None or not _holds(definition, "Established"):
        return False
    spec = definition["spec"]
    versions = [f"{spec['group']}/{v['name']}" for v in spec["versions"] if v["served"]]
    return all(api.find_resource(spec["names"]["kind"], version) for version in versions)


def _apply_nodes(api: Objects, nodes: list[Object]) -> None:
    for node in nodes:
        _apply_node(api, with_usual_labels(node))
    waiting = {_name(node) for node in nodes if _is_simulated(node)}
    progressed = time.monotonic()

    def all_ready() -> bool:
        nonlocal progressed
        stored = [node for node in api.list("Node") if _name(node) in waiting]
        if ready := [_name(node) for node in stored if _takes_pods(node)]:
            waiting.difference_update(ready)
            progressed = time.monotonic()
        elif time.monotonic() > progressed + _STALLED_SECONDS:
            for node in stored:
                if not _holds(node, "Ready"):
                    offer_again(api, node)
            progressed = time.monotonic()
        return not waiting

    if waiting:
        try:
            wait_until(all_ready, "nodes to be Ready", timeout=60 + len(waiting) / 5)
        except SandboxError as error:
            raise SandboxError(f"{error} Not yet: {', '.join(sorted(waiting)[:5])}.") from error


def _apply_node(api: Objects, node: Object) -> None:
    status = dict(node.get("status") or {})
    if _is_simulated(node):
        status.pop("conditions", None)  # KWOK reports these.
    sizes = {}
    if allocatable := status.get("allocatable") or status.get("capacity"):
        sizes = {"allocatable": allocatable, "capacity": status.get("capacity") or allocatable}
    stored = _send(api, node | {"status": status | sizes})["status"]
    # Status is accepted with a new Node, but an existing one needs its subresource.
    if any(stored.get(field) != size for field, size in sizes.items()):
        exact = {f: dict.fromkeys(stored.get(f, {})) | size for f, size in sizes.items()}
        api.patch("Node", _name(node), {"status": exact}, subresource="status")


def _is_simulated(node: Object) -> bool:
    return (_metadata(node).get("labels") or {}).get(UNMANAGED_LABEL) != "true"


def _takes_pods(node: Object) -> bool:
    taints = node["spec"].get("taints", [])
    return _holds(node, "Ready") and not any(t["key"] in _NOT_READY_TAINTS for t in taints)
