"""What the market keeps of a Pod: its request, its state and its volumes."""

import re
import sys
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import wraps
from typing import Any, NamedTuple, TypeVar

from fogmarket.api import names
from fogmarket.api.names import API_VERSION, DEFAULT_SCHEDULERS, SCHEDULER_NAME
from fogmarket.api.selectors import Term
from fogmarket.records.applications.roles import NO_ROLE, TEMPLATE_HASHES, Role, read_role
from fogmarket.records.bodies import (
    NOTHING,
    Body,
    Labels,
    Resources,
    controller_of,
    dig,
    find_condition,
    parent_of,
    read_time,
    shared,
)
from fogmarket.records.constraints import (
    Constraints,
    read_constraints,
    read_node_terms,
    tolerated_preemptions,
)
from fogmarket.records.dra.devices import ClaimReference, claim_references
from fogmarket.records.requests import (
    effective_limits,
    effective_request,
    requesting_parts,
)
from fogmarket.records.resource_quotas import quota_scopes
from fogmarket.records.resources import SLOTS
from fogmarket.records.sized.sizing import Sizing, read_sizing
from fogmarket.records.verdicts import TurnedDown, Verdict, read_turned_down, read_verdict

T = TypeVar("T")

_MIRROR = "kubernetes.io/config.mirror"
_DO_NOT_DISRUPT = "karpenter.sh/do-not-disrupt"
_SAFE_TO_EVICT = "cluster-autoscaler.kubernetes.io/safe-to-evict"
_DELETION_COST = "controller.kubernetes.io/pod-deletion-cost"
_CRITICAL_CLASSES = ("system-cluster-critical", "system-node-critical")
_LEAST_CRITICAL_PRIORITY = 2_000_000_000
_BUILT_IN_CONTROLLERS = {
    "ReplicaSet": "apps/v1",
    "StatefulSet": "apps/v1",
    "Deployment": "apps/v1",  # In files, a Deployment stands for its ReplicaSets.
    "ReplicationController": "v1",
    "Job": "batch/v1",
}


class Application(NamedTuple):
    """Pods of one namespace that live and die together."""

    name: str
    created: float
    priority: int
    """The highest of its pods'."""
    runs: bool
    finished: int
    """How many of its pods have ended."""


@dataclass(frozen=True, slots=True)
class PodRecord:
    namespace: str
    name: str
    uid: str
    labels: Labels
    node: str
    """Empty while the pod waits."""
    request: Resources
    constraints: Constraints
    claims: tuple[str, ...]
    uses_our_scheduler: bool
    can_enroll: bool
    """It has the default scheduler, and is no DaemonSet, mirror or sized pod."""
    enrolled_as: str
    """What enrolment noted: "true", "nodeName" if it came with its node, or nothing."""
    made_by_us: bool
    """By its spec, which unlike its owner a tenant cannot edit."""
    has_local_data: bool
    owner_kind: str
    owner_name: str
    created: float
    gated: bool
    ready: bool
    finished: bool
    terminating: bool
    grace_period: tuple[float, float]
    """When a terminating pod was told to go, and by when it should have."""
    nominated: str
    """The node on which the scheduler is making room for it."""
    priority: int
    unschedulable: bool
    scheduler_says: str = field(compare=False)
    sizing: Sizing | None
    turned_down: TurnedDown | None = None
    verdict: Verdict | None = None
    """Both only while it waits for our scheduler."""
    woken: str = field(default="", compare=False)
    needs_reserving: bool = False
    """It has resource claims or a pod group, which only the scheduler can set up."""
    limits: Resources = field(default_factory=dict)
    scopes: Labels = field(default_factory=dict)
    """Both as a ResourceQuota sees the pod."""
    started: float = 0.0
    bound_at: float = 0.0
    """By the API server's clock, in whole seconds."""
    pod_group: str = ""
    role: Role = NO_ROLE
    parent: tuple[str, ...] = ()
    application: Application | None = None
    is_head: bool = False
    """Others depend on it."""
    is_owned_by_a_pod: bool = False
    """These three take other objects to know, so only a snapshot's pods have them."""
    device_claims: tuple[ClaimReference, ...] = ()
    """Once its devices are in its request, only those that it is charged for."""
    shared_claims: tuple[str, ...] = ()
    stated_request: Resources | None = None
    """Its request without its devices, if it has any."""
    unpriced: str = ""
    """Why some of its devices are outside the market."""
    holds_a_withdrawn_device: bool = False
    """It has a device that nobody else could be given."""
    may_preempt: bool = True
    is_critical: bool = False
    """It has one of Kubernetes' own two priority classes."""
    safe_to_evict: bool | None = None
    """What its annotations tell the node autoscalers, if anything."""
    deletion_cost: int = 0
    third_scheduler: str = ""
    """Its scheduler's name, if that is neither ours nor the default. Not for a DaemonSet's pod."""
    comes_back: bool = False
    """A built-in controller makes it again. Other owners may fail for want of their pod."""
    tolerated_preemptions: tuple[str, ...] = ()
    is_untracked: bool = False
    """We have taken off the finalizer by which its Job counts it."""
    parts: Body | None = field(default=None, compare=False)
    """What its spec requests, container by container. Kept only where files may be laid over it."""
    derived: dict[object, Any] = field(default_factory=dict, init=False, compare=False, repr=False)
    """For `once_for_each_pod`. A changed copy of the record starts without any."""

    @property
    def key(self) -> str:
        return f"{self.namespace}/{self.name}"

    @property
    def joins_with_its_namespace(self) -> bool:
        """It is charged to an enrolled team, although our scheduler does not place it."""
        return self.can_enroll or bool(self.third_scheduler and self.node)

    @property
    def is_left_to_the_default_scheduler(self) -> bool:
        """It waits for it, and enrolment cannot have it made again."""
        return self.can_enroll and self.pending and self.unschedulable and not self.comes_back

    @property
    def is_replaceable(self) -> bool:
        """A controller would make it again, and no data would be lost."""
        return bool(self.owner_kind) and not self.has_local_data

    @property
    def job(self) -> str:
        """The key of its Job, if it has one."""
        return (
            f"{self.namespace}/{self.owner_name}"
            if self.owner_kind == "Job" and self.comes_back
            else ""
        )

    @property
    def is_in_a_gang(self) -> bool:
        role = self.role
        return role.least > 1 or role.needs_all or bool(self.pod_group) or role.is_in_our_group

    @property
    def group(self) -> str:
        """The name of its gang, if that is not simply its owner's pods."""
        return f"PodGroup {self.pod_group}" if self.pod_group else self.role.group

    @property
    def family(self) -> str:
        """The name of its application, as far as the pod alone says."""
        owner = owner_key(self)
        return self.role.application or (f"{owner[0]} {owner[2]}" if owner[0] else self.key)

    @property
    def holding_priority(self) -> int:
        """A head that runs must outlast its dependents, so it ranks with the highest of them."""
        is_lifted = self.is_head and self.node
        return self.application.priority if self.application and is_lifted else self.priority

    @property
    def disruption_group(self) -> Hashable:
        """A disruption budget treats the pods of one group alike."""
        return self.namespace, frozenset(self.labels.items()), self.ready

    @property
    def live(self) -> bool:
        return not (self.finished or self.terminating)

    @property
    def pending(self) -> bool:
        return self.live and not (self.node or self.gated)


def read_pod(body: Body) -> PodRecord:
    metadata, spec = body["metadata"], body.get("spec") or NOTHING
    namespace = sys.intern(metadata["namespace"])
    labels = shared(metadata.get("labels"))
    owner = controller_of(body)
    scheduler = spec.get("schedulerName") or DEFAULT_SCHEDULERS[0]
    ours, has_the_default = scheduler == SCHEDULER_NAME, scheduler in DEFAULT_SCHEDULERS
    is_sized = owner.get("kind") == "FogService" and owner.get("apiVersion") == API_VERSION
    condition = find_condition(body, "PodScheduled")
    bound, scheduled = (condition, NOTHING) if spec.get("nodeName") else (NOTHING, condition)
    annotations, volumes = metadata.get("annotations") or NOTHING, spec.get("volumes") or ()
    made_by_us = any(volume.get("name") == names.UNITS_VOLUME for volume in volumes)
    deadline, request = read_time(metadata.get("deletionTimestamp")), effective_request(body)
    references = claim_references(body) if spec.get("resourceClaims") else ()
    is_exempt = is_sized or made_by_us or owner.get("kind") == "DaemonSet" or _MIRROR in annotations
    built_in = _BUILT_IN_CONTROLLERS.get(owner.get("kind") or "")
    return PodRecord(
        namespace=namespace,
        name=metadata["name"],
        uid=metadata.get("uid") or "",
        labels=labels,
        node=sys.intern(spec.get("nodeName") or ""),
        request=shared(request),
        constraints=read_constraints(spec, labels, namespace),
        claims=claims_of(metadata["name"], spec),
        uses_our_scheduler=ours,
        can_enroll=has_the_default and not is_exempt,
        third_scheduler="" if ours or has_the_default or is_exempt else sys.intern(scheduler),
        comes_back=bool(built_in) and owner.get("apiVersion") in (None, built_in),
        tolerated_preemptions=tolerated_preemptions(spec),
        is_untracked=names.UNTRACKED_ANNOTATION in annotations,
        enrolled_as=sys.intern(str(annotations.get(names.ENROLLED_ANNOTATION, ""))),
        made_by_us=made_by_us,
        has_local_data=any(map(_holds_local_data, volumes)),
        owner_kind=sys.intern(owner.get("kind") or ""),
        owner_name=sys.intern(owner.get("name") or ""),
        created=read_time(metadata.get("creationTimestamp")),
        gated=bool(spec.get("schedulingGates")),
        ready=find_condition(body, "Ready").get("status") == "True",
        finished=dig(body, "status", "phase") in ("Succeeded", "Failed"),
        terminating=bool(metadata.get("deletionTimestamp")),
        grace_period=(deadline - (metadata.get("deletionGracePeriodSeconds") or 0), deadline)
        if deadline
        else (0.0, 0.0),
        nominated=(dig(body, "status", "nominatedNodeName") or "") if scheduled else "",
        priority=spec.get("priority") or 0,
        unschedulable=scheduled.get("reason") in ("Unschedulable", "SchedulerError"),
        scheduler_says=sys.intern(scheduled.get("message") or ""),
        sizing=read_sizing(body, owner.get("uid") or "") if is_sized else None,
        turned_down=read_turned_down(scheduled) if ours else None,
        verdict=read_verdict(body) if ours and not spec.get("nodeName") else None,
        woken=str(annotations.get(names.WAKE_ANNOTATION, ""))[:32].strip(),
        needs_reserving=bool(spec.get("resourceClaims") or spec.get("schedulingGroup")),
        started=read_time(dig(body, "status", "startTime") or metadata.get("creationTimestamp")),
        bound_at=read_time(bound.get("lastTransitionTime")),
        role=read_role(metadata),
        parent=parent_of(body),
        pod_group=dig(spec, "schedulingGroup", "podGroupName") or "",
        device_claims=references,
        shared_claims=tuple(each.claim for each in references if not each.template),
        may_preempt=spec.get("preemptionPolicy") != "Never",
        is_critical=spec.get("priorityClassName") in _CRITICAL_CLASSES
        or (spec.get("priority") or 0) >= _LEAST_CRITICAL_PRIORITY,
        safe_to_evict=_safe_to_evict(annotations),
        deletion_cost=_deletion_cost(annotations.get(_DELETION_COST)),
        limits=shared(effective_limits(spec)),
        scopes=quota_scopes(spec, has_requests="cpu" in request or "memory" in request),
    )


def read_pod_with_parts(body: Body) -> PodRecord:
    return replace(read_pod(body), parts=requesting_parts(body.get("spec") or NOTHING))


def _safe_to_evict(annotations: Body) -> bool | None:
    """Karpenter's annotation may hold a duration, so any value but "false" is a mark."""
    if str(annotations.get(_DO_NOT_DISRUPT, "false")).strip().lower() != "false":
        return False
    return {"true": True, "false": False}.get(str(annotations.get(_SAFE_TO_EVICT)).strip().lower())


def _deletion_cost(annotation: object) -> int:
    """As in Kubernetes, a value that is no number counts as 0."""
    text = str(annotation or 0).strip()
    return int(text) if re.fullmatch(r"[-+]?[0-9]{1,10}", text) else 0


def _holds_local_data(volume: Body) -> bool:
    scratch = volume.get("emptyDir")
    return "hostPath" in volume or (isinstance(scratch, dict) and scratch.get("medium") != "Memory")


def claims_of(pod_name: str, spec: Body) -> tuple[str, ...]:
    names = (
        f"{pod_name}-{volume.get('name')}"
        if volume.get("ephemeral")
        else dig(volume, "persistentVolumeClaim", "claimName")
        for volume in spec.get("volumes") or ()
    )
    return tuple(name for name in names if name)


def once_for_each_pod(derive: Callable[[PodRecord], T]) -> Callable[[PodRecord], T]:
    """Keeps the answer with the record, since every round asks about every pod many times."""

    @wraps(derive)
    def remembered(pod: PodRecord) -> T:
        if derive not in pod.derived:
            pod.derived[derive] = derive(pod)
        answer: T = pod.derived[derive]
        return answer

    return remembered


def owner_key(pod: PodRecord) -> tuple[str, str, str]:
    """The kind, namespace and name of the workload that a user would say the pod belongs to."""
    if pod.role.workload and pod.owner_kind in ("ReplicaSet", "Deployment"):
        return pod.role.workload[0], pod.namespace, pod.role.workload[1]
    return maker_key(pod, TEMPLATE_HASHES)


def maker_key(pod: PodRecord, hashes: Mapping[str, str]) -> tuple[str, str, str]:
    """Its owner, or the owner of its ReplicaSet if the pod has one of these labels."""
    for label, kind in hashes.items() if pod.owner_kind == "ReplicaSet" else ():
        if revision := pod.labels.get(label):
            return kind, pod.namespace, pod.owner_name.removesuffix(f"-{revision}")
    return pod.owner_kind, pod.namespace, pod.owner_name


@dataclass(frozen=True, slots=True)
class ClaimRecord:
    volume: str
    node: str = ""
    """Where the scheduler has asked for its volume to be made."""


@dataclass(frozen=True, slots=True)
class VolumeRecord:
    """Only which nodes can reach it."""

    any_of: tuple[Term, ...] | None


def read_claim(body: Body) -> ClaimRecord:
    volume = dig(body, "spec", "volumeName") or ""
    node = dig(body, "metadata", "annotations", "volume.kubernetes.io/selected-node")
    return ClaimRecord(volume, "" if volume else str(node or ""))


def read_volume(body: Body) -> VolumeRecord:
    return VolumeRecord(read_node_terms(dig(body, "spec", "nodeAffinity", "required")))


def footprint(pod: PodRecord) -> Resources:
    """Its request, and its pod slot."""
    return {**pod.request, SLOTS: 1.0}
