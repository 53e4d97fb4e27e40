"""What the market keeps of a Pod."""

import sys
from dataclasses import dataclass, field

from fogmarket.api.names import API_VERSION, SCHEDULER_NAME
from fogmarket.records.bodies import (
    NOTHING,
    Body,
    Labels,
    Resources,
    dig,
    find_condition,
    read_time,
    shared,
)
from fogmarket.records.constraints import Constraints, read_constraints
from fogmarket.records.requests import effective_request
from fogmarket.records.sizing import Sizing, read_sizing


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
    owner_kind: str
    owner_name: str
    created: float
    gated: bool
    ready: bool
    finished: bool
    terminating: bool
    nominated: str
    """The node on which the scheduler is making room for it."""
    priority: int
    unschedulable: bool
    scheduler_says: str = field(compare=False)
    sizing: Sizing | None

    @property
    def key(self) -> str:
        return f"{self.namespace}/{self.name}"

    @property
    def dispensability(self) -> tuple[bool, int, float, int, str]:
        """The highest is evicted first: unready, of low priority, new, and of a high ordinal."""
        return not self.ready, -self.priority, self.created, len(self.name), self.name

    @property
    def live(self) -> bool:
        return not (self.finished or self.terminating)


def controller_of(body: Body) -> Body:
    owners = dig(body, "metadata", "ownerReferences") or ()
    return next((owner for owner in owners if owner.get("controller")), NOTHING)


def read_pod(body: Body) -> PodRecord:
    metadata, spec = body["metadata"], body.get("spec") or NOTHING
    namespace = sys.intern(metadata["namespace"])
    labels = shared(metadata.get("labels"))
    owner = controller_of(body)
    ours = spec.get("schedulerName") == SCHEDULER_NAME
    is_sized = owner.get("kind") == "FogService" and owner.get("apiVersion") == API_VERSION
    scheduled = NOTHING if spec.get("nodeName") else find_condition(body, "PodScheduled")
    return PodRecord(
        namespace=namespace,
        name=metadata["name"],
        uid=metadata.get("uid") or "",
        labels=labels,
        node=sys.intern(spec.get("nodeName") or ""),
        request=shared(effective_request(body)),
        constraints=read_constraints(spec, labels, namespace),
        claims=claims_of(metadata["name"], spec) if ours else (),
        uses_our_scheduler=ours,
        owner_kind=sys.intern(owner.get("kind") or ""),
        owner_name=sys.intern(owner.get("name") or ""),
        created=read_time(metadata.get("creationTimestamp")),
        gated=bool(spec.get("schedulingGates")),
        ready=(ours or is_sized) and find_condition(body, "Ready").get("status") == "True",
        finished=dig(body, "status", "phase") in ("Succeeded", "Failed"),
        terminating=bool(metadata.get("deletionTimestamp")),
        nominated=(dig(body, "status", "nominatedNodeName") or "") if scheduled else "",
        priority=spec.get("priority") or 0,
        unschedulable=scheduled.get("reason") in ("Unschedulable", "SchedulerError"),
        scheduler_says=sys.intern(scheduled.get("message") or ""),
        sizing=read_sizing(body, owner.get("uid") or "") if is_sized else None,
    )


def claims_of(pod_name: str, spec: Body) -> tuple[str, ...]:
    names = (
        f"{pod_name}-{volume.get('name')}"
        if volume.get("ephemeral")
        else dig(volume, "persistentVolumeClaim", "claimName")
        for volume in spec.get("volumes") or ()
    )
    return tuple(name for name in names if name)
