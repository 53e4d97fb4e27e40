"""Why a pod waits.

The scheduler joins reasons with ", " and ends the list with ".", so neither occurs in one. It also
counts nodes per distinct reason, so none names a node or a node's own figures.
"""

from collections.abc import Iterable

from fogmarket.records.pods import PodRecord, owner_key
from fogmarket.records.services import ServiceRecord


def reason(text: str) -> str:
    return "fogmarket: " + text.replace(", ", " ").replace(". ", "; ").rstrip(".").replace(".", "_")


class Refusal(Exception):
    """The request is not served. Its text is fit for the scheduler's message."""

    def __init__(self, text: str) -> None:
        super().__init__(reason(text))


def unclaimed(neighbours: Iterable[ServiceRecord]) -> str:
    broken = [s.name for s in neighbours if s.spec is None and s.mode.selects_pods]
    if broken:
        return reason(
            f"no readable FogService selects this pod; correct the spec of {min(broken)} "
            "(its status names the field) or create another"
        )
    return reason(
        "no FogService selects this pod; create one with a podSelector in its namespace "
        "or remove the pod's schedulerName"
    )


def unpublished(service: str) -> str:
    return reason(
        f"FogService {service} has no quota yet; if this lasts check that the operator is running"
    )


def over_quota(service: str, placed: int, granted: int, obstacle: str) -> str:
    return reason(
        f"{obstacle} (FogService {service} has placed {placed} of {granted} granted pods)"
    )


NO_QUOTA = "no quota on this node"
FULL = "quota on this node is used up"
HELD_BACK = "quota on this node waits for other pods to leave"


def too_big(resource: str) -> str:
    return f"the pod asks for more {resource} than is left of the quota on this node"


def no_place(pod: PodRecord, service: ServiceRecord) -> str:
    """For a pod that has no quota on any node."""
    kind, _, name = owner_key(pod)
    for each in service.status.workloads or ():
        if (each.kind, each.name) == (kind or "Pod", name or pod.name) and each.message:
            return f"{NO_QUOTA} or any other: {each.reason}"
    return NO_QUOTA
