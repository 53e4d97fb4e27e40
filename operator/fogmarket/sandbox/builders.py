"""Healthy objects with defaults, so that an example or a test states only what matters to it."""

from collections.abc import Iterable, Mapping
from typing import Any

from fogmarket.api.names import (
    API_VERSION,
    BANDWIDTH,
    BANDWIDTH_KEY,
    ENROLL_LABEL,
    MARKET_NAME,
    SCHEDULER_NAME,
)
from fogmarket.market.model import Market
from fogmarket.sandbox.connection import Object

IMAGE = "registry.k8s.io/pause:3.10"
_BUILT_IN_NAMESPACES = {None, "default", "kube-system", "kube-public", "kube-node-lease"}


def _object(api_version: str, kind: str, key: str, **fields: Any) -> Object:
    namespace, _, name = key.rpartition("/")
    metadata = {"name": name} | ({"namespace": namespace} if namespace else {})
    return {"apiVersion": api_version, "kind": kind, "metadata": metadata, **fields}


def node(
    name: str,
    cpu: object = 8,
    memory: object = "64Gi",
    *,
    labels: Mapping[str, str] | None = None,
    bandwidth: str | None = None,
    extra: Mapping[str, object] | None = None,
    **spec: Any,
) -> Object:
    amounts = {"cpu": cpu, "memory": memory, "pods": 110, **(extra or {})}
    allocatable = {resource: str(amount) for resource, amount in amounts.items()}
    result = _object("v1", "Node", name, spec=spec, status={"allocatable": allocatable})
    result["metadata"]["labels"] = {"kubernetes.io/hostname": name, **(labels or {})}
    if bandwidth:
        result["metadata"]["annotations"] = {BANDWIDTH_KEY: bandwidth}
    return result


def namespace(name: str, *, enrolled: bool = False) -> Object:
    result = _object("v1", "Namespace", name)
    result["metadata"]["labels"] = {ENROLL_LABEL: "true"} if enrolled else {}
    return result


def service(key: str, **spec: Any) -> Object:
    return _object(API_VERSION, "FogService", key, spec=spec)


def fog_market(**spec: Any) -> Object:
    return _object(API_VERSION, "FogMarket", MARKET_NAME, spec=spec)


def pod_spec(cpu: object = 1, memory: object = "1Gi", **spec: Any) -> Object:
    resources = {"requests": {"cpu": str(cpu), "memory": str(memory)}}
    return {"containers": [{"name": "main", "image": IMAGE, "resources": resources}], **spec}


def pod(key: str, *size: object, labels: Mapping[str, str] | None = None, **spec: Any) -> Object:
    result = _object("v1", "Pod", key, spec=pod_spec(*size, **spec))
    result["metadata"]["labels"] = dict(labels or {})
    return result


def deployment(key: str, replicas: int, *size: object, **spec: Any) -> Object:
    """Its pods are labelled `app: NAME`, and use the market's scheduler unless told otherwise."""
    labels = {"app": key.rpartition("/")[2]}
    template = {
        "metadata": {"labels": labels},
        "spec": pod_spec(*size, **{"schedulerName": SCHEDULER_NAME, **spec}),
    }
    workload = {"replicas": replicas, "selector": {"matchLabels": labels}, "template": template}
    return _object("apps/v1", "Deployment", key, spec=workload)


def service_of_pods(key: str, **spec: Any) -> Object:
    """The FogService for `deployment(key, ...)`."""
    return service(key, podSelector={"matchLabels": {"app": key.rpartition("/")[2]}}, **spec)


def with_namespaces(objects: Iterable[Object]) -> list[Object]:
    objects = list(objects)
    stated = {each["metadata"]["name"] for each in objects if each["kind"] == "Namespace"}
    used = {each["metadata"].get("namespace") for each in objects}
    missing = sorted(used - stated - _BUILT_IN_NAMESPACES)
    return [_object("v1", "Namespace", name) for name in missing] + objects


def objects_of(market: Market, namespace: str = "default") -> list[Object]:
    """Nodes and advisory services for a market in cores, GiB and Mbit/s, with demand (N,R)."""
    objects = [
        node(f"node-{j + 1:04}", f"{cpu:.3f}", f"{gib * 1024:.0f}Mi", bandwidth=f"{mbit:.0f}M")
        for j, (cpu, gib, mbit) in enumerate(market.capacity.tolist())
    ]
    for i, (cpu, gib, mbit) in enumerate(market.demand.tolist()):
        demand = {"cpu": round(cpu, 6), "memory": round(gib * 2**30), BANDWIDTH: round(mbit * 1e6)}
        spec = {"budget": float(market.budget[i]), "baseDemand": demand}
        if market.max_units[i] < float("inf"):
            spec["maxUnits"] = float(market.max_units[i])
        objects.append(service(f"{namespace}/service-{i + 1:03}", **spec))
    return objects
