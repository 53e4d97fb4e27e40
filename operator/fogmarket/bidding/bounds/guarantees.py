"""What each guarantee comes to, and which pods it covers."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from fogmarket.api.fogmarket import Bound, FogMarketSpec
from fogmarket.bidding.bounds.rationing import ration, unit_need
from fogmarket.bidding.budgets import Budgets
from fogmarket.bidding.spending_order import Rows
from fogmarket.records.bodies import Resources
from fogmarket.records.dra.device_goods import CLASS_PREFIX
from fogmarket.records.phrases import amount_of, some
from fogmarket.records.resources import SLOTS, comes_in_pieces

Name = tuple[str, str]
"""The kind and the name of a namespace or group."""
_CLUSTER: Name = "Cluster", ""


def guarantees_in_force(
    settings: FogMarketSpec, supply: Resources
) -> tuple[dict[Bound, dict[str, float]], list[str]]:
    """Those beyond the supply, or beyond their group's, shrink in proportion, with a warning."""
    stated = {(each.kind, each.name): each for each in settings.bounds if each.guarantee}
    children: dict[Name, list[Name]] = defaultdict(list)
    for group in settings.groups or ():
        children[("Group", group.parent) if group.parent else _CLUSTER] += [("Group", group.name)]
    for kind, name in (each for each in stated if each[0] == "Namespace"):
        home = settings.group_of.get(name)
        children[("Group", home) if home else _CLUSTER].append((kind, name))
    in_force, warnings = {each: dict(each.guarantee) for each in stated.values()}, list[str]()

    def asked(name: Name, resource: str) -> float:
        if name in stated and resource in stated[name].guarantee:
            return stated[name].guarantee[resource]
        return sum(asked(child, resource) for child in children.get(name, ()))

    def hand_down(name: Name, resource: str, amount: float, source: str) -> None:
        if name in stated and resource in stated[name].guarantee:
            in_force[stated[name]][resource] = amount
            source = f"{stated[name]} is guaranteed"
        wanted = {child: asked(child, resource) for child in children.get(name, ())}
        part = min(amount / (sum(wanted.values()) or 1.0), 1.0)
        if source and part < 1 - 1e-9:
            names = some([child[1] for child, each in wanted.items() if each], 10)
            warnings.append(
                f"The guarantees of {names} come to {amount_of(resource, sum(wanted.values()))}, "
                f"and {source} {amount_of(resource, amount)}. Each shrinks to {part:.0%}."
            )
        for child, each in wanted.items():
            hand_down(child, resource, each * part, "")

    for resource in sorted({name for each in stated.values() for name in each.guarantee}):
        hand_down(_CLUSTER, resource, supply.get(resource, 0.0), "the nodes supply")
    return in_force, warnings


def covered_units(
    rows: Rows, budgets: Budgets, guarantee: Resources, supply: Resources
) -> Mapping[int, float]:
    """By row. Of a resource that it leaves out, it covers the same part as of its largest."""
    parts = (amount / supply[name] for name, amount in guarantee.items() if supply.get(name))
    part = max(parts, default=0.0)
    implied = {name: part * amount for name, amount in supply.items() if amount < np.inf}
    covered = [(row, bid) for row, bid in rows if _may_cover(guarantee, unit_need(bid))]
    units = ration(covered, budgets, implied | dict(guarantee))
    return {
        row: units[row] for row, bid in covered if not bid.unreclaimable and units[row] < np.inf
    }


def _may_cover(guarantee: Resources, need: Resources) -> bool:
    devices = {name for name in need if name != SLOTS and comes_in_pieces(name)}
    # A claim takes every good that holds its device, and the guarantee need name only one.
    if devices & guarantee.keys():
        devices = {name for name in devices if not name.startswith(CLASS_PREFIX)}
    return not guarantee.keys().isdisjoint(need) and devices <= guarantee.keys()
