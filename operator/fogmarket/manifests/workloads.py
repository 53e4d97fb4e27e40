"""Workloads in files stand for their pods."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import count, islice

from fogmarket.api.errors import FieldError
from fogmarket.manifests.admitted import admitted_request
from fogmarket.records.bodies import (
    NOTHING,
    Body,
    Labels,
    Resources,
    controller_of,
    dig,
    find_condition,
    shared,
)
from fogmarket.records.constraints import PodToleration
from fogmarket.records.node_index import NodeIndex
from fogmarket.records.pods import PodRecord, read_pod
from fogmarket.records.requests import effective_request

WORKLOAD_KINDS = ("Deployment", "StatefulSet", "ReplicaSet", "DaemonSet", "Job")

_JOB_LABELS = frozenset({"job-name", "batch.kubernetes.io/job-name"})
# The DaemonSet controller adds these to each of its pods.
_DAEMON_TOLERATIONS = tuple(
    PodToleration(f"node.kubernetes.io/{name}-pressure", "Exists", "", "NoSchedule")
    for name in ("disk", "memory", "pid")
)


def speaks_for_its_pods(workload: Body) -> bool:
    return controller_of(workload).get("kind") != "Deployment"


def replicas_of(workload: Body, existing: int = 0) -> int:
    """A manifest leaves `replicas` out so that an autoscaler's number stands."""
    spec, is_job = workload.get("spec") or NOTHING, workload["kind"] == "Job"
    field = "parallelism" if is_job else "replicas"
    unstated = 1 if is_job else existing or 1
    replicas: int = unstated if spec.get(field) is None else spec[field]
    if replicas < 0:
        raise FieldError(f"spec.{field}", "must not be negative")
    if not is_job:
        return replicas
    over = any(
        find_condition(workload, end).get("status") == "True" for end in ("Complete", "Failed")
    )
    if completions := spec.get("completions"):
        replicas = min(replicas, max(0, completions - (dig(workload, "status", "succeeded") or 0)))
    return 0 if over or spec.get("suspend") else replicas


def pods_of(
    workload: Body, existing: Sequence[PodRecord], nodes: NodeIndex, templates: Mapping[str, Body]
) -> list[PodRecord]:
    """The pods once the workload has settled: `existing` ones keep their names and nodes.

    `templates` are the pod specs of the ReplicaSets that were read, by key.
    """
    model, template = _model_pod(workload), workload["spec"]["template"]["spec"]
    requests: dict[tuple[int, str], tuple[Resources, Resources]] = {}

    def successor(pod: PodRecord) -> PodRecord:
        """What the template makes in this pod's place: the pod itself, if nothing has changed."""
        parts = pod.parts or NOTHING
        if (key := (id(parts), pod.owner_name)) not in requests:
            made_from = templates.get(f"{pod.namespace}/{pod.owner_name}")
            wanted = shared(admitted_request(template, parts, made_from))
            requests[key] = wanted, effective_request({"spec": parts})
        wanted, has = requests[key]
        if wanted == has and _is_placed_alike(pod, model, template):
            return pod
        return replace(
            model,
            name=pod.name,
            uid=pod.uid,
            node=pod.node,
            claims=pod.claims,
            ready=pod.ready,
            role=pod.role if pod.role.group and not model.role.group else model.role,
            request=wanted,
            priority=template.get("priority") or pod.priority,
            labels=_labels(workload, model, pod.name),
        )

    in_order = sorted(existing, key=lambda pod: (not pod.node, len(pod.name), pod.name))
    kept = [successor(pod) for pod in in_order]
    like = successor(max(existing, key=lambda pod: pod.created)) if existing else model
    model = replace(model, request=like.request, priority=like.priority)
    if workload["kind"] == "DaemonSet":
        return kept + _daemons(model, {pod.node for pod in kept}, nodes)
    # A daemon is held to its one node, but a replica's constraints go for its siblings too.
    model = replace(model, constraints=like.constraints)
    replicas = replicas_of(workload, len(existing))
    fresh = _replicas(workload, model, {pod.name for pod in kept})
    return kept[:replicas] + list(islice(fresh, max(0, replicas - len(kept))))


def _is_placed_alike(pod: PodRecord, model: PodRecord, template: Body) -> bool:
    labels = {key: model.labels[key] for key in model.labels.keys() - _JOB_LABELS}
    given_ours = bool(pod.enrolled_as) and model.can_enroll
    selected = set(pod.constraints.required)
    return (
        (pod.uses_our_scheduler == model.uses_our_scheduler or given_ours)
        and labels.items() <= pod.labels.items()
        and (pod.role.least == model.role.least or bool(pod.role.group and not model.role.group))
        and [each.template or each.claim for each in pod.device_claims]
        == [each.template or each.claim for each in model.device_claims]
        # A RuntimeClass adds a node selector of its own.
        and (
            selected >= set(model.constraints.required)
            if template.get("runtimeClassName")
            else selected == set(model.constraints.required)
        )
    )


def _labels(workload: Body, model: PodRecord, name: str) -> Labels:
    """With those that a controller gives to one pod."""
    index = name.rpartition("-")[2]
    if workload["kind"] == "StatefulSet":
        own = {"statefulset.kubernetes.io/pod-name": name, "apps.kubernetes.io/pod-index": index}
        return shared({**model.labels, **own})
    if dig(workload, "spec", "completionMode") == "Indexed":
        return shared({**model.labels, "batch.kubernetes.io/job-completion-index": index})
    return model.labels


def _model_pod(workload: Body) -> PodRecord:
    template = dig(workload, "spec", "template")
    if not dig(template or NOTHING, "spec", "containers"):
        raise FieldError("spec.template.spec.containers", "is missing")
    effective_request(template, "spec.template.spec")
    metadata, labels = workload["metadata"], dig(template, "metadata", "labels") or NOTHING
    if workload["kind"] == "Job" and not workload["spec"].get("manualSelector"):
        labels = {**dict.fromkeys(_JOB_LABELS, metadata["name"]), **labels}
    return read_pod(
        {
            "metadata": {
                "name": metadata["name"],
                "namespace": metadata["namespace"],
                "labels": labels,
                "annotations": dig(template, "metadata", "annotations"),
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
            labels = _labels(workload, model, name)
            yield replace(model, name=name, claims=model.claims + claims, labels=labels)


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
