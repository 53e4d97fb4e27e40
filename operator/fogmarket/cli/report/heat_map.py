"""The heat map of nodes by resources, and utilisation.

A core and a GiB cannot be compared, so a shade stands for the cost of an average node's supply of
the resource at that price. That puts every resource on one scale.
"""

from dataclasses import dataclass
from math import inf, sqrt
from statistics import fmean

from fogmarket.clearing.plan import NodePlan, Plan
from fogmarket.records.phrases import amount_text, number, significant
from fogmarket.records.resources import SLOTS, price_unit

SHADES = 7
"""The style sheet has a class for each, `heat-1` to `heat-7`."""


@dataclass(frozen=True)
class Column:
    resource: str
    unit: str
    cheapest: float
    dearest: float
    priced_nodes: int
    darkest: float
    """The price that would get the darkest shade."""

    def shade(self, node: NodePlan) -> str:
        price = node.prices.get(self.resource)
        if not price:
            return "absent" if price is None else "free"
        # The root keeps one very dear node from washing out the rest.
        return f"heat-{max(1, round(SHADES * sqrt(price / self.darkest)))}"

    def quote(self, node: NodePlan) -> str:
        price = node.prices.get(self.resource)
        if price is None:
            return "not traded" if self.resource in node.supply else "none"
        return number(price, 3) if price else "free"

    def granted(self, node: NodePlan) -> str:
        if self.resource not in node.supply:
            return ""
        amounts = node.allocated[self.resource], node.supply[self.resource]
        size = price_unit(self.resource)[1]
        unit = "" if self.unit == "piece" else "cores" if self.unit == "core" else self.unit
        return " of ".join(number(each / size, 3) for each in amounts) + f" {unit}".rstrip()


@dataclass(frozen=True)
class Utilisation:
    resource: str
    part: float
    supply: str
    nodes: int
    full_nodes: int


def columns(plan: Plan) -> list[Column]:
    names = plan.resources_in_demand(plan.nodes)
    prices = {r: [node.prices[r] for node in plan.nodes if node.prices.get(r)] for r in names}
    average = {
        r: fmean(node.supply[r] for node in plan.nodes if r in node.supply) / price_unit(r)[1]
        for r in names
    }
    top = max((max(prices[r], default=0.0) * average[r] for r in names), default=0.0)
    return [
        Column(
            name,
            price_unit(name)[0],
            cheapest=min(prices[name], default=0.0),
            dearest=max(prices[name], default=0.0),
            priced_nodes=len(prices[name]),
            darkest=top / average[name] if top and average[name] else inf,
        )
        for name in names
    ]


def by_scarcity(nodes: list[NodePlan], shown: list[Column]) -> list[NodePlan]:
    """Nodes that are short of the same things come together, so that a thousand form bands."""

    def prices(node: NodePlan) -> list[float]:
        return [significant(node.prices.get(each.resource, -1), 3) for each in shown]

    return sorted(nodes, key=prices, reverse=True)


def uses(plan: Plan) -> list[Utilisation]:
    supply = plan.clearing.auction.supply
    trading = {node.name for node in supply.among(supply.open)}
    nodes = [each for each in plan.nodes if each.node.name in trading]
    return [
        _use(name, part, [each for each in nodes if name in each.supply])
        for name, part in plan.utilisation.items()
        if part or name != SLOTS
    ]


def _use(resource: str, part: float, nodes: list[NodePlan]) -> Utilisation:
    supply = sum(each.supply[resource] for each in nodes)
    full = sum(each.allocated[resource] >= 0.99 * each.supply[resource] for each in nodes)
    return Utilisation(resource, part, amount_text(resource, supply), len(nodes), full)
