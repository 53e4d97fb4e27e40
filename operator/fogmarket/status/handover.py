"""The order in which to write statuses, so that no room is ever granted twice.

Statuses are written one by one, and the extender acts on each as it arrives. If a service that
gains on a node were written before the one that loses there, both could fill the same room. So
the losers are written first. One that loses on one node and gains on another is written twice,
first without the gain.
"""

from collections.abc import Mapping

from fogmarket.api.quantity import parse_quantity
from fogmarket.api.status import Allocation, FogServiceStatus

_NO_GRANT = Allocation(node="")


def _exceeds(one: Allocation, other: Allocation) -> bool:
    """Whether the first has more of anything than the second."""
    if one == other:
        return False
    theirs = other.resources or {}
    return (one.pods or 0) > (other.pods or 0) or any(
        parse_quantity(amount) > parse_quantity(theirs.get(name, 0))
        for name, amount in (one.resources or {}).items()
    )


def _by_node(status: FogServiceStatus) -> dict[str, Allocation]:
    return {each.node: each for each in status.allocations}


def nodes_gained(old: FogServiceStatus, new: FogServiceStatus) -> set[str]:
    """Where the new status grants more of anything than the old."""
    before = _by_node(old)
    return {
        each.node for each in new.allocations if _exceeds(each, before.get(each.node, _NO_GRANT))
    }


def giving_way(
    published: Mapping[str, FogServiceStatus], wanted: Mapping[str, FogServiceStatus]
) -> dict[str, FogServiceStatus]:
    """The statuses to write first: those that give up room which another service is to get."""
    gains = {key: nodes_gained(published[key], status) for key, status in wanted.items()}
    contested = set().union(*gains.values())
    first: dict[str, FogServiceStatus] = {}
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
            first[key] = old.model_copy(update={"allocations": tuple(kept)})
    return first
