"""Where more capacity would be worth most. A price is the marginal value of a resource."""

from collections import defaultdict
from dataclasses import dataclass
from heapq import nlargest

import numpy as np

from fogmarket.analysis.gains import NodeKind
from fogmarket.clearing.plan import Plan
from fogmarket.records.nodes import NodeRecord
from fogmarket.records.phrases import amounts_text, plural, some
from fogmarket.records.resources import is_cpu_memory_or_extended

GROWTH = 0.1
_MOST = 10


@dataclass(frozen=True)
class Addition:
    node: str
    resource: str
    amount: float
    price: float
    credits: float
    buyers: list[str]
    """Those who take most of this resource on this node come first."""


def best_additions(plan: Plan) -> list[Addition]:
    offers = [
        (index, node, name)
        for index, node in enumerate(plan.nodes)
        for name in node.prices
        if node.worth(name) > 0
    ]
    return [
        Addition(
            node.node.name,
            name,
            amount=GROWTH * node.supply[name],
            price=node.prices[name],
            credits=GROWTH * node.worth(name),
            buyers=_buyers(plan, index, name),
        )
        for index, node, name in nlargest(_MOST, offers, key=lambda offer: offer[1].worth(offer[2]))
    ]


def equals_of(best: Addition, plan: Plan) -> int:
    """On how many other nodes more of the same resource is worth as much."""
    least = best.credits / GROWTH * (1 - 1e-3)
    return sum(node.worth(best.resource) >= least for node in plan.nodes) - 1


def size_of(node: NodeRecord) -> str:
    shown = (name for name in node.allocatable if is_cpu_memory_or_extended(name))
    return amounts_text({name: node.allocatable[name] for name in shown if node.allocatable[name]})


def who_gains(kind: NodeKind) -> str:
    said = []
    for each in kind.gains:
        if gained := amounts_text({r: a for r, a in each.resources.items() if a > 0}):
            pods = f"{plural(each.pods, 'more pod')}, " if each.pods > 0 else ""
            said.append(f"{each.before.team.name} ({pods}{gained})")
    return some(said) or "nobody"


def credits_by_resource(plan: Plan) -> dict[str, float]:
    """The worth of growing a resource on every node, greatest first."""
    totals = {
        name: GROWTH * sum(node.worth(name) for node in plan.nodes)
        for name in plan.clearing.auction.resources
    }
    return {name: totals[name] for name in sorted(totals, key=lambda n: -totals[n]) if totals[name]}


def _buyers(plan: Plan, node: int, resource: str) -> list[str]:
    auction, units = plan.clearing.auction, plan.clearing.result.units
    rows = np.flatnonzero(units[:, node])
    demand = auction.market.demand_at(rows, np.full_like(rows, node))
    taken = units[rows, node] * demand[:, auction.resources.index(resource)]
    by_service: dict[str, float] = defaultdict(float)
    for row, amount in zip(rows.tolist(), taken.tolist(), strict=True):
        by_service[auction.bids[row].service.key] += amount
    most_first = sorted(by_service, key=lambda key: -by_service[key])
    return [key for key in most_first if by_service[key] > 1e-4 * taken.sum()]
