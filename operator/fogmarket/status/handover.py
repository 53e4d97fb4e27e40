"""The order in which to write statuses, so that no room is ever granted twice."""

from collections.abc import Mapping

from fogmarket.api.quantity import parse_quantity
from fogmarket.records.bodies import NOTHING, Body


def _exceeds(one: Body, other: Body) -> bool:
    """Whether the first allocation has more of anything than the second."""
    if one == other:
        return False
    theirs = other.get("resources") or NOTHING
    return one.get("pods", 0) > other.get("pods", 0) or any(
        parse_quantity(amount) > parse_quantity(theirs.get(name, 0))
        for name, amount in (one.get("resources") or NOTHING).items()
    )


def _by_node(status: Body) -> dict[str, Body]:
    return {each["node"]: each for each in status.get("allocations") or ()}


def nodes_gained(old: Body, new: Body) -> set[str]:
    """Where the new status grants more of anything than the old."""
    before = _by_node(old)
    return {
        node for node, each in _by_node(new).items() if _exceeds(each, before.get(node, NOTHING))
    }


def giving_way(published: Mapping[str, Body], wanted: Mapping[str, Body]) -> dict[str, Body]:
    """The statuses to write first: those that give up room which another service is to get.

    One that also gains somewhere is written twice, first without the gain.
    """
    gains = {key: nodes_gained(published[key], status) for key, status in wanted.items()}
    contested = set().union(*gains.values())
    first: dict[str, Body] = {}
    for key, status in wanted.items():
        old = published[key]
        losses = nodes_gained(status, old)
        if not losses & contested:
            continue
        first[key] = status
        if gains[key]:
            before, after = _by_node(old), _by_node(status)
            kept = [
                before[node] if node in gains[key] else after[node]
                for node in after
                if node in before and not (node in gains[key] and node in losses)
            ]
            first[key] = {**old, "allocations": kept}
    return first
