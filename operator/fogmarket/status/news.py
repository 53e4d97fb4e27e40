"""Which changes of a status are worth an Event."""

from fogmarket.api.status import FogServiceStatus
from fogmarket.records.conditions import ConditionState
from fogmarket.records.phrases import number, plural

_UNREMARKABLE = ("Paused", "ZeroCap", "DryRun")
"""False, but on purpose, so their Events are no warnings."""
_UNANNOUNCED = ("Advisory", "Starting", "Resizing", "WaitingForRoom", "WithinQuota", "PodsSized")
_REMARKABLE_CHANGE = 0.05


def news(old: FogServiceStatus, new: FogServiceStatus) -> list[ConditionState]:
    reasons = {each.type: each.reason for each in old.conditions}
    found = [
        ConditionState(
            each.status == "True" or each.reason in _UNREMARKABLE, each.reason, each.message
        )
        for each in new.conditions
        if reasons.get(each.type) != each.reason and each.reason not in _UNANNOUNCED
    ]
    before, after = old.granted_units or 0, new.granted_units or 0
    if abs(after - before) > _REMARKABLE_CHANGE * before:
        message = (
            f"The quota went from {number(before)} to {number(after)} units, "
            f"on {plural(new.nodes or 0, 'node')}."
        )
        found.append(ConditionState(True, "ShareChanged", message))
    return found
