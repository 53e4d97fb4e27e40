"""What each team gains by a change, and which kind of node would serve the teams best."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from fogmarket.analysis.what_if import WhatIf, changed
from fogmarket.bidding.budgets import Team
from fogmarket.clearing.plan import Plan, TeamPlan, make_plan
from fogmarket.clearing.solving import clear
from fogmarket.market.model import SolveError
from fogmarket.market.values import dominant_shares
from fogmarket.records.bodies import Resources
from fogmarket.records.nodes import NodeRecord
from fogmarket.records.resources import less

MOST_KINDS = 8
"""Each takes a clearing."""
_NOISE = 1e-3

Lacks = dict[tuple[object, ...], tuple[float, float]]
"""By bid: the units that it lacks, and the part of the cluster that one takes."""


@dataclass(frozen=True)
class Gain:
    before: TeamPlan
    after: TeamPlan

    @property
    def pods(self) -> int:
        return sum(w.granted for w in self.after.workloads) - sum(
            w.granted for w in self.before.workloads
        )

    @property
    def resources(self) -> Resources:
        """Below 0 where it loses."""
        had = self.before.quota
        change = less(self.after.quota, had)
        return {r: change[r] for r in sorted(change) if abs(change[r]) > _NOISE * had.get(r, 0.0)}


@dataclass(frozen=True)
class NodeKind:
    like: NodeRecord
    count: int
    """How many such nodes the cluster has."""
    gains: list[Gain]
    relief: float
    """The part of what the teams lack that one more would give them, weighted by their budgets."""


def gains(before: Plan, after: Plan) -> list[Gain]:
    """Of the teams whose budget or grants change."""
    later = {(each.team.kind, each.team.name): each for each in after.teams}
    pairs = ((each, later.get((each.team.kind, each.team.name))) for each in before.teams)
    found = (Gain(old, new) for old, new in pairs if new)
    return [e for e in found if e.pods or e.resources or e.before.team != e.after.team]


def kinds_of_node(plan: Plan) -> list[NodeKind]:
    """The best first. Empty if no team lacks anything."""
    clearing, lacking = plan.clearing, _lacking(plan)
    alike, supply = defaultdict(list), clearing.auction.supply
    allowed = np.array([bid.eligibility.nodes for bid in clearing.auction.bids if not bid.stays])
    for index, each in enumerate(plan.nodes if lacking else ()):
        size = tuple(float(f"{amounts[index]:.2g}") for amounts in supply.allocatable.values())
        alike[size, allowed[..., index].tobytes() if allowed.size else b""].append(each)
    dearest = sorted(alike.values(), key=lambda own: -max(each.worth() for each in own))
    found = []
    for own in dearest[:MOST_KINDS]:
        try:
            after = make_plan(clear(changed(plan, WhatIf(more_nodes={own[0].node.name: 1}))))
        except SolveError:
            continue
        relief = _relief(plan, after, lacking)
        found.append(NodeKind(own[0].node, len(own), gains(plan, after), relief))
    return sorted(found, key=lambda each: -round(each.relief, 4))


def _lacking(plan: Plan) -> dict[Team, Lacks]:
    """A service without a cap is taken to lack as much again as it has."""
    clearing, found = plan.clearing, defaultdict[Team, Lacks](dict)
    sizes = dominant_shares(clearing.solved.asked) if clearing.auction.bids else np.zeros(0)
    for bid, granted, size in zip(clearing.auction.bids, clearing.granted, sizes, strict=True):
        has = float(granted.sum())
        lacks = bid.cap - has if bid.cap < np.inf else has or 1.0
        if lacks > _NOISE * has:
            found[clearing.bidding.budgets.team_of[bid.service.key]][bid.identity] = lacks, size
    return dict(found)


def _relief(before: Plan, after: Plan, lacking: dict[Team, Lacks]) -> float:
    more = defaultdict[tuple[object, ...], float](float)
    for sign, clearing in (-1, before.clearing), (1, after.clearing):
        for bid, granted in zip(clearing.auction.bids, clearing.granted, strict=True):
            more[bid.identity] += sign * float(granted.sum())
    relief = 0.0
    for team, own in lacking.items():
        given = sum(min(more[bid], units) * size for bid, (units, size) in own.items())
        relief += team.budget * given / (sum(units * size for units, size in own.values()) or 1.0)
    return max(relief / (sum(team.budget for team in lacking) or 1.0), 0.0)
