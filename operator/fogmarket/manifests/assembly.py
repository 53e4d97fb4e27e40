"""Objects from files, and perhaps from a cluster beneath them, as one snapshot."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from fogmarket.api.errors import FieldError, printable
from fogmarket.api.names import GROUP, MARKET_NAME
from fogmarket.manifests.doubts import doubts_about, mapping_at, template_of
from fogmarket.manifests.inventory import Inventory
from fogmarket.manifests.workloads import WORKLOAD_KINDS, pods_of, replicas_of, speaks_for_its_pods
from fogmarket.records.bodies import Body, controller_of, key_of
from fogmarket.records.node_index import NodeIndex
from fogmarket.records.pods import maker_key
from fogmarket.records.requests import effective_request
from fogmarket.records.shapes import check_object
from fogmarket.records.snapshot import (
    MAX_NODES,
    MAX_PODS,
    ONE_LOOK_READERS,
    READERS,
    Records,
    Snapshot,
    max_services,
)

_CLUSTER_SCOPED = (
    "Node",
    "Namespace",
    "FogMarket",
    "PersistentVolume",
    "ResourceSlice",
    "DeviceClass",
    "DeviceTaintRule",
)
# Other projects reuse names such as Node and Job.
_GROUPS = ("", "apps", "batch", "policy", "resource.k8s.io", "scheduling.k8s.io", GROUP)


class InputError(Exception):
    """Its message names the file, the object and the field."""


def assemble(
    documents: Iterable[tuple[str, Body]],
    beneath: Records,
    now: float,
    inventory: Inventory | None = None,
) -> Snapshot:
    """`documents` are (source, body). As with `kubectl apply`, the last of one name stands."""
    inventory = inventory or Inventory()
    records: dict[str, dict[str, Any]] = {kind: dict(beneath.get(kind, {})) for kind in READERS}
    workloads: dict[tuple[str, str], tuple[str, Body]] = {}
    seen = set()
    for source, body in documents:
        kind = body["kind"]
        if not _is_ours(body):
            inventory.ignore(source, body)
            continue
        with _blaming(source, body):
            body = _normalised(body)
            if kind in READERS:
                _add(records[kind], body)
        if kind in WORKLOAD_KINDS:
            workloads[kind, key_of(body)] = source, body
        # A Namespace is often stated twice, the second time to label it.
        inventory.read[kind] += kind != "Namespace" or (kind, key_of(body)) not in seen
        seen.add((kind, key_of(body)))
        # What a controller made has its owner's mistakes, which are told of once.
        if kind in ("Node", "Pod", "FogService", *WORKLOAD_KINDS) and not controller_of(body):
            inventory.warnings += (f"{source}: {_subject(body)}: {d}" for d in doubts_about(body))
    inventory.replaced = inventory.read.total() - len(seen)
    _check_size(records)
    _expand(records, list(workloads.values()), inventory)
    return Snapshot.of(records, now)


def _is_ours(body: Body) -> bool:
    group = str(body.get("apiVersion") or "").rpartition("/")[0]
    return group in _GROUPS and (body["kind"] in READERS or body["kind"] in WORKLOAD_KINDS)


@contextmanager
def _blaming(source: str, body: Body) -> Iterator[None]:
    try:
        yield
    except FieldError as error:
        problem = f"{printable(error.field, 200)}: {error.problem}"
        raise InputError(f"{source}: {_subject(body)}: {problem}") from None


def _subject(body: Body) -> str:
    named = mapping_at(body, "metadata").get("name")
    return f"{body['kind']} {printable(key_of(body), 320) if named else 'without a name'}"


def _normalised(body: Body) -> Body:
    check_object(body, body["kind"])
    metadata = dict(body.get("metadata") or {})
    if not metadata.setdefault("name", metadata.get("generateName")):
        raise FieldError("metadata.name", "is missing")
    if body["kind"] == "FogMarket" and metadata["name"] != MARKET_NAME:
        raise FieldError("metadata.name", f'must be "{MARKET_NAME}"')
    namespaced = body["kind"] not in _CLUSTER_SCOPED
    metadata["namespace"] = (metadata.get("namespace") or "default") if namespaced else None
    return {**body, "metadata": metadata}


def _add(table: dict[str, Any], body: Body) -> None:
    kind, key = body["kind"], key_of(body)
    record = ONE_LOOK_READERS[kind](body)
    if isinstance(getattr(record, "problem", None), FieldError):
        raise record.problem
    if earlier := table.get(key):
        # Applying a file leaves the object's identity and status as they are.
        if kind == "FogService" and not record.has_status:
            kept = ("uid", "created", "status", "grants")
            record = replace(record, **{name: getattr(earlier, name) for name in kept})
        if kind == "Node" and not body.get("status"):
            record = replace(
                record,
                allocatable={**earlier.allocatable, **record.allocatable},
                labels={**earlier.labels, **record.labels},
            )
    table[key] = record


def _check_size(records: Records) -> None:
    nodes = len(records["Node"])
    for kind, most in ("Node", MAX_NODES), ("Pod", MAX_PODS), ("FogService", max_services(nodes)):
        if len(records[kind]) > most:
            raise InputError(
                f"the market is too large: {len(records[kind]):,} {kind}s, and the limit"
                f"{f' with {nodes:,} nodes' if kind == 'FogService' else ''} is {most:,}"
            )


def _expand(
    records: dict[str, dict[str, Any]], workloads: list[tuple[str, Body]], inventory: Inventory
) -> None:
    pods, nodes = records["Pod"], NodeIndex(list(records["Node"].values()))
    owned = defaultdict(list)
    for pod in pods.values():
        if pod.live:
            owned[maker_key(pod, {"pod-template-hash": "Deployment"})].append(pod)
    templates = {}
    for source, body in workloads:
        if body["kind"] == "ReplicaSet" and (template := template_of(body)):
            with _blaming(source, body):
                effective_request(template, "spec.template.spec")
            templates[key_of(body)] = template["spec"]
    for source, body in workloads:
        if not speaks_for_its_pods(body):
            continue
        metadata = body["metadata"]
        existing = owned[body["kind"], metadata["namespace"], metadata["name"]]
        for pod in existing:
            del pods[pod.key]
        with _blaming(source, body):
            wanted = len(nodes.nodes) if body["kind"] == "DaemonSet" else replicas_of(body)
            if len(pods) + wanted > MAX_PODS:
                raise FieldError("spec.replicas", f"takes the market past {MAX_PODS:,} pods")
            made = pods_of(body, existing, nodes, templates)
        pods.update((pod.key, pod) for pod in made)
        if not existing:
            inventory.without_pods += [pod for pod in made[:1] if not pod.node]
