"""The scheduler's word on where a waiting pod could run, if there were room.

Our scheduler leaves the check of resources to the extender, so the extender is offered every node
that passes all other filters. When it refuses them all, it notes them in a condition on the pod,
where the operator reads them. Tenants cannot write conditions. One pod speaks for its replicas.
"""

from enum import Enum
from typing import NamedTuple

from fogmarket.api.names import PLACEABLE_CONDITION
from fogmarket.records.bodies import Body, find_condition, format_time

REASON_PREFIX = "fogmarket: "
"""It starts each of the extender's reasons, and so shows that the scheduler got that far."""
_OUT_OF_ROOM = ("Insufficient ", "Too many pods")
_ASKED = "Asked at "


class TurnedDown(Enum):
    """By whom, at the scheduler's last try."""

    BY_EXTENDER = "for want of room or quota"
    BY_SCHEDULER = "on every node, whatever its room"
    FOR_ROOM = "by a scheduler that checks resources itself, and so says nothing of full nodes"


class Verdict(NamedTuple):
    only_on: bool
    """If not, it could run on all that its selectors and tolerations allow, except `nodes`."""
    nodes: frozenset[str]
    asked: str = ""
    """The pod's annotation `fogmarket.io/woken`, as the scheduler saw it."""

    def allows(self, node: str) -> bool:
        return (node in self.nodes) == self.only_on


def condition_for(verdict: Verdict | None, now: float) -> Body:
    condition = {"type": PLACEABLE_CONDITION, "lastProbeTime": format_time(now)}
    if verdict is None:
        return condition | {"status": "Unknown", "reason": "Asking", "message": ""}
    reason = "OnlyOn" if verdict.only_on else "NotOn" if verdict.nodes else "Anywhere"
    lines = [" ".join(sorted(verdict.nodes)), verdict.asked and _ASKED + verdict.asked]
    return condition | {"status": "True", "reason": reason, "message": "\n".join(lines).rstrip()}


def read_verdict(body: Body) -> Verdict | None:
    if (condition := find_condition(body, PLACEABLE_CONDITION)).get("status") != "True":
        return None
    nodes, _, asked = (condition.get("message") or "").partition("\n")
    only_on = condition.get("reason") == "OnlyOn"
    return Verdict(only_on, frozenset(nodes.split()), asked.removeprefix(_ASKED))


def read_turned_down(scheduled: Body) -> TurnedDown | None:
    """From the pod's PodScheduled condition. None before the first try, and after an error."""
    if scheduled.get("reason") != "Unschedulable":
        return None
    message = scheduled.get("message") or ""
    if any(words in message for words in _OUT_OF_ROOM):
        return TurnedDown.FOR_ROOM
    return TurnedDown.BY_EXTENDER if REASON_PREFIX in message else TurnedDown.BY_SCHEDULER
