"""Why a pod waits.

The scheduler joins reasons with ", " and ends the list with ".", so neither occurs in one. It also
counts nodes per distinct reason, so none names a node or a node's own figures.
"""

from collections.abc import Iterable

from fogmarket.api.fogmarket import Bound
from fogmarket.records.pods import PodRecord, owner_key
from fogmarket.records.services import ServiceRecord
from fogmarket.records.verdicts import REASON_PREFIX


def reason(text: str) -> str:
    return REASON_PREFIX + text.replace(", ", " ").replace(". ", "; ").rstrip(".").replace(".", "_")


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


HELD_BACK = reason("quota on this node waits for other pods to leave")
HEADROOM = reason("only the FogMarket's headroomPercent keeps this pod off this node")
NODE_FULL = reason("the pods on this node leave too little of what this one requests")
UNKNOWN_NODE = reason("the extender has not seen this node yet")


def at_the_limit(bound: Bound) -> str:
    return reason(f"this pod would take {bound} over the limit that the FogMarket sets")


def no_room(pod: PodRecord, service: ServiceRecord) -> str:
    kind, _, name = owner_key(pod)
    state = service.status.state if service.has_status else "no status yet"
    for each in service.status.workloads or ():
        if (each.kind, each.name) == (kind, name) and each.message:
            state = each.reason
    about = f"FogService {service.name}" + (f": {state}" if state else "")
    return reason(f"no free room and no unused quota on this node ({about})")
