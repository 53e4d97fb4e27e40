"""What keeps a workload's pods waiting, going by its FogService's status and by the pods."""

from collections.abc import Sequence
from enum import StrEnum
from typing import NamedTuple

from fogmarket.api.status import Condition, FogServiceStatus, WorkloadStatus
from fogmarket.records.pods import PodRecord
from fogmarket.records.verdicts import TurnedDown


class Obstacle(StrEnum):
    BUDGET = "the budget"
    LIMIT = "a limit"
    QUEUE = "its team's queue"
    DISRUPTION_BUDGET = "a disruption budget"
    KEPT_ROOM = "room that is kept for another team"
    SCHEDULER = "the scheduler"
    OTHER_PODS = "pods that have yet to leave"
    NODES = "a lack of suitable nodes"
    ROLLOUT = "its own rollout"
    SETTINGS = "a setting"

    @property
    def word(self) -> str:
        return self.name.title().replace("_", "")


class Cause(NamedTuple):
    obstacle: Obstacle
    message: str


_ALLOCATED = {
    Obstacle.BUDGET: (
        *("BudgetLimited", "SchemeLimited", "Unaffordable", "GangWaits", "ShareTooSmall"),
        *("NoNamespaceBudget", "Paused"),
    ),
    Obstacle.LIMIT: ("TeamLimited", "NamespaceLimited", "Capped", "ZeroCap"),
    Obstacle.QUEUE: ("Queued",),
    Obstacle.KEPT_ROOM: ("RoomKept",),
    Obstacle.SCHEDULER: ("Unbindable",),
    Obstacle.ROLLOUT: ("RollingOut",),
    Obstacle.NODES: (
        *("Fragmented", "NodeLimited", "NoNodes", "NoMatchingNode", "UntoleratedTaint"),
        *("NodesUnavailable", "MissingResource", "DoesNotFit"),
    ),
}
_ENFORCED = {
    "DisruptionBudget": Obstacle.DISRUPTION_BUDGET,
    **dict.fromkeys(("SchedulerDown", "OtherScheduler", "Unbindable"), Obstacle.SCHEDULER),
    **dict.fromkeys(
        ("EvictionRefused", "NotReclaimable", "JobGrace", "WaitingForRoom"), Obstacle.OTHER_PODS
    ),
    "RolloutBlocked": Obstacle.ROLLOUT,
    **dict.fromkeys(("InvalidSpec", "PodRefused", "PodFailed"), Obstacle.SETTINGS),
}
_FOR_GRANTED_PODS = ("WaitingForRoom", "JobGrace")


def condition_of(status: FogServiceStatus, kind: str) -> Condition | None:
    return next((each for each in status.conditions if each.type == kind), None)


def obstacle_of(reason: str) -> Obstacle:
    return next((each for each, own in _ALLOCATED.items() if reason in own), Obstacle.SETTINGS)


def causes(
    status: FogServiceStatus, workload: WorkloadStatus, waiting: Sequence[PodRecord]
) -> list[Cause]:
    """The one to remove first comes first. Empty if none of its pods waits."""
    found: list[Cause] = []
    if workload.running >= workload.wanted:
        return found
    if pod := next((each for each in waiting if each.turned_down is TurnedDown.BY_SCHEDULER), None):
        words = f"It would run pod {pod.name} on no node, whatever the room: {pod.scheduler_says}"
        found.append(Cause(Obstacle.SCHEDULER, words))
    own = obstacle_of(workload.reason) if workload.granted < workload.wanted else None
    has_empty_places = workload.running < workload.granted
    enforced = condition_of(status, "Enforced")
    if enforced and enforced.status == "False" and enforced.reason in _ENFORCED:
        # Room that cannot be reclaimed raises the prices, and so looks like a want of budget.
        may_be_the_cause = own in (Obstacle.BUDGET, Obstacle.NODES, Obstacle.ROLLOUT)
        if has_empty_places or (may_be_the_cause and enforced.reason not in _FOR_GRANTED_PODS):
            found.append(Cause(_ENFORCED[enforced.reason], enforced.message))
    if own:
        found.append(Cause(own, workload.message or workload.reason))
    if not found:
        said = next(
            (f" It says: {pod.scheduler_says}" for pod in waiting if pod.scheduler_says), ""
        )
        found.append(Cause(Obstacle.SCHEDULER, f"Its pods have places, and are yet to bind.{said}"))
    return found
