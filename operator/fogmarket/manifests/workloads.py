"""Workloads in files stand for their pods."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import count, islice

from fogmarket.api.errors import FieldError
from fogmarket.records.bodies import NOTHING, Body, dig, find_condition
from fogmarket.records.constraints import PodToleration
from fogmarket.records.node_index import NodeIndex
from fogmarket.records.pods import PodRecord, controller_of, read_pod
from fogmarket.records.requests import effective_request

WORKLOAD_KINDS = ("Deployment", "StatefulSet", "ReplicaSet", "DaemonSet", "Job")

# The DaemonSet controller adds these to each of its pods.
_DAEMON_TOLERATIONS = tuple(
    PodToleration(f"node.kubernetes.io/{name}-pressure", "Exists", "", "NoSchedule")
    for name in ("disk", "memory", "pid")
)


def speaks_for_its_pods(workload: Body) -> bool:
    return controller_of(workload).get("kind") != "Deployment"


def replicas_of(workload: Body) -> int:
    spec = workload.get("spec") or NOTHING
    field = "parallelism" if workload["kind"] == "Job" else "replicas"
    replicas: int = 1 if spec.get(field) is None else spec[field]
    if replicas < 0:
        raise FieldError(f"spec.{field}", "must not be negative")
    if workload["kind"] != "Job":
        return replicas
    over = any(
        find_condition(workload, end).get("status") == "True" for end in ("Complete", "Failed")
    )
    return 0 if over or spec.get("suspend") else min(replicas, spec.get("completions") or replicas)


def pods_of(workload: Body, existing: Sequence[PodRecord], nodes: NodeIndex) -> list[PodRecord]:
    """The pods once the workload has settled: `existing` ones keep their names and nodes."""
    model = _model_pod(workload)
    kept = [
        replace(
            model, name=pod.name, uid=pod.uid, node=pod.node, claims=pod.claims, ready=pod.ready
        )
        if _outdated(pod, model)
        else pod
        for pod in sorted(existing, key=lambda pod: (not pod.node, len(pod.name), pod.name))
    ]
    if workload["kind"] == "DaemonSet":
        return kept + _daemons(model, {pod.node for pod in kept}, nodes)
    replicas = replicas_of(workload)
    fresh = _replicas(workload, model, {pod.name for pod in kept})
    return kept[:replicas] + list(islice(fresh, max(0, replicas - len(kept))))


def _outdated(pod: PodRecord, model: PodRecord) -> bool:
    # Admission adds to a pod (default requests, sidecars), so only what the template says counts.
    return (
        pod.uses_our_scheduler != model.uses_our_scheduler
        or not model.labels.items() <= pod.labels.items()
        or not model.request.items() <= pod.request.items()
        or model.constraints.required != pod.constraints.required
    )


def _model_pod(workload: Body) -> PodRecord:
    template = dig(workload, "spec", "template")
    if not dig(template or NOTHING, "spec", "containers"):
        raise FieldError("spec.template.spec.containers", "is missing")
    effective_request(template, "spec.template.spec")
    metadata = workload["metadata"]
    return read_pod(
        {
            "metadata": {
                "name": metadata["name"],
                "namespace": metadata["namespace"],
                "labels": dig(template, "metadata", "labels"),
                "ownerReferences": [
                    {"kind": workload["kind"], "name": metadata["name"], "controller": True}
                ],
            },
            "spec": template["spec"],
        }
    )


def _replicas(workload: Body, model: PodRecord, taken: set[str]) -> Iterator[PodRecord]:
    templates = dig(workload, "spec", "volumeClaimTemplates") or ()
    # Only a StatefulSet's pods have names that can be known; `~` keeps the others from clashing.
    infix = "-" if workload["kind"] == "StatefulSet" else f"~{workload['kind'].lower()}-"
    for ordinal in count():
        name = f"{model.name}{infix}{ordinal}"
        if name not in taken:
            claims = tuple(f"{dig(claim, 'metadata', 'name')}-{name}" for claim in templates)
            yield replace(model, name=name, claims=model.claims + claims)


def _daemons(model: PodRecord, served: set[str], nodes: NodeIndex) -> list[PodRecord]:
    constraints = model.constraints
    allowed = (
        nodes.matching(constraints.required)
        & nodes.matching_any(constraints.any_of)
        & nodes.tolerated(constraints.tolerations + _DAEMON_TOLERATIONS)
    )
    return [
        replace(model, name=f"{model.name}~{node.name}", node=node.name)
        for node, runs in zip(nodes.nodes, allowed, strict=True)
        if runs and node.name not in served
    ]
