"""A clearing, told per service and per node."""

from dataclasses import dataclass, field, replace

import numpy as np

from fogmarket.api.names import BANDWIDTH, BANDWIDTH_KEY
from fogmarket.bidding.bids import Bid
from fogmarket.bidding.supply import NodeState, Supply
from fogmarket.clearing.solving import Clearing
from fogmarket.records.bodies import Resources
from fogmarket.records.node_index import Mask
from fogmarket.records.nodes import NodeRecord
from fogmarket.records.phrases import ConditionState, number, plural, some
from fogmarket.records.resources import SLOTS, price_unit, total
from fogmarket.records.services import Grant, ServiceRecord

_ALWAYS_SHOWN = ("cpu", "memory", BANDWIDTH, SLOTS)


@dataclass(frozen=True)
class ServicePlan:
    """The figures in units or credits spent are None for a private service."""

    service: ServiceRecord
    budget: float
    condition: ConditionState
    """The state of its `Allocated` condition."""
    grants: list[Grant] = field(default_factory=list)
    fixed: Resources = field(default_factory=dict)
    """The part of each grant that is needed however few units it holds."""
    cap: float | None = None
    units: float | None = None
    spent: float | None = None
    unit_price: float | None = None
    satiated: bool | None = None

    @property
    def granted_units(self) -> float | None:
        return None if self.units is None else sum(grant.units or 0 for grant in self.grants)

    @property
    def quota(self) -> dict[str, float]:
        return total(grant.resources for grant in self.grants)


@dataclass(frozen=True)
class NodePlan:
    node: NodeRecord
    state: NodeState
    supply: dict[str, float]
    allocated: dict[str, float]
    prices: dict[str, float]
    """Credits per core, GiB, Mbit/s or piece. Empty if the node or scheme has no prices."""

    def worth(self, *resources: str) -> float:
        """The credits that its supply of these resources fetches; of all, if none is named."""
        priced = (name for name in resources or self.prices if name in self.prices)
        return sum(self.prices[r] * self.supply[r] / price_unit(r)[1] for r in priced)


@dataclass(frozen=True)
class Plan:
    clearing: Clearing
    services: list[ServicePlan]
    nodes: list[NodePlan]
    warnings: list[str]

    def resources_in_demand(self, nodes: list[NodePlan]) -> list[str]:
        """Those worth a column. Pod slots are, only if they have a price on one of these nodes."""
        asked = {"cpu", "memory", *self.clearing.auction.resources}
        if not any(each.prices.get(SLOTS) for each in nodes):
            asked.discard(SLOTS)
        return list(dict.fromkeys(name for each in nodes for name in each.supply if name in asked))

    @property
    def utilisation(self) -> dict[str, float]:
        """Over the nodes that are open for trade."""
        trading = [node for node in self.nodes if node.state in (NodeState.READY, NodeState.BLIP)]
        supply = total(node.supply for node in trading)
        allocated = total(node.allocated for node in trading)
        return {name: allocated[name] / amount for name, amount in supply.items() if amount > 0}


def make_plan(clearing: Clearing) -> Plan:
    bidding = {
        bid.service.key: _plan_of_bid(clearing, row, bid)
        for row, bid in enumerate(clearing.auction.bids)
    }
    services = [
        bidding.get(service.key) or _plan_without_bid(clearing, service)
        for service in clearing.snapshot.services
    ]
    supply = clearing.auction.supply
    is_traded = BANDWIDTH in clearing.auction.resources
    warnings = supply.warnings + _unconstrained_bandwidth(supply, supply.open & is_traded)
    return Plan(clearing, services, _node_plans(clearing, services), warnings)


def _plan_without_bid(clearing: Clearing, service: ServiceRecord) -> ServicePlan:
    budget = clearing.budgets[service.key]
    if bundle := clearing.bundles.get(service.key):
        return ServicePlan(service, budget, bundle.condition, bundle.grants, bundle.fixed)
    plan = ServicePlan(service, budget, clearing.refusals[service.key])
    if service.is_private:
        return plan
    cap = service.spec.max_units if service.spec else None
    return replace(plan, cap=cap, units=0.0, spent=0.0, satiated=False)


def _plan_of_bid(clearing: Clearing, row: int, bid: Bid) -> ServicePlan:
    market, result = clearing.auction.market, clearing.result
    nodes = np.flatnonzero(bid.eligible)
    costs = (market.demand_at(np.full_like(nodes, row), nodes) * result.prices[nodes]).sum(axis=1)
    bought = result.units[row, nodes]
    units = float(bought.sum())
    grants = bid.demand.grants(clearing.granted[row], clearing.auction.supply.nodes)
    satiated = units >= bid.cap * (1 - 1e-3)
    # Nodes where the service already has all that it can place do not set its price.
    can_buy_more = bid.limit is None or bought < bid.limit[nodes] * (1 - 1e-6)
    condition = _condition(bid, units, satiated, grants, bool(np.any(can_buy_more)))
    if condition.reason == "BudgetLimited" and not result.priced:
        condition = ConditionState(
            True, "SchemeLimited", f"That is its share under the scheme {result.scheme}."
        )
    if BANDWIDTH in bid.demand.per_unit:
        note = _unconstrained_bandwidth(clearing.auction.supply, clearing.granted[row] > 0)
        condition = condition._replace(message=" ".join([condition.message, *note]))
    return ServicePlan(
        service=bid.service,
        budget=bid.budget,
        condition=condition,
        cap=bid.cap if bid.cap < np.inf else None,
        units=units,
        spent=float(costs @ bought),
        unit_price=float(costs.min(where=can_buy_more, initial=costs.max()))
        if result.priced
        else None,
        satiated=satiated,
        grants=grants,
        fixed=bid.demand.fixed,
    )


def _condition(
    bid: Bid, units: float, satiated: bool, grants: list[Grant], can_buy_more: bool
) -> ConditionState:
    if not grants:
        return _too_small(bid, units, satiated)
    stated_cap = bid.service.spec.max_units if bid.service.spec else None
    if satiated and bid.cap != stated_cap:
        granted = sum(grant.pods for grant in grants)
        if granted < bid.max_pods:
            return ConditionState(
                True,
                "Fragmented",
                f"The share covers {plural(bid.max_pods, 'pod')}, but only {granted} fit whole.",
            )
        return ConditionState(True, "Satiated", "Every pod that can be placed has a place.")
    if satiated:
        return ConditionState(
            True, "Satiated", f"It has reached its cap of {plural(bid.cap, 'unit')}."
        )
    if not can_buy_more:
        return ConditionState(True, "NodeLimited", "It has all that its pods can use on its nodes.")
    return ConditionState(
        True, "BudgetLimited", "It spends its whole budget on its cheapest nodes."
    )


def _too_small(bid: Bid, units: float, satiated: bool) -> ConditionState:
    piece = np.maximum(bid.demand.minimum, bid.demand.step)
    smallest = np.broadcast_to(piece, bid.eligible.shape)[bid.eligible].min()
    thing = bid.service.mode.piece
    remedy = "Raise spec.maxUnits" if satiated and bid.cap < smallest else "Raise the budget"
    return ConditionState(
        False,
        "ShareTooSmall",
        f"Its share is {number(units, 2)} units, one {thing} takes {number(smallest)}, and no node "
        f"has that much left over. {remedy}, or make the pods smaller.",
    )


def _node_plans(clearing: Clearing, services: list[ServicePlan]) -> list[NodePlan]:
    auction, supply = clearing.auction, clearing.auction.supply
    shown = [
        name
        for name in supply.amounts
        if name in _ALWAYS_SHOWN or name in auction.resources or "/" in name
    ]
    taken: dict[str, list[Resources]] = {node.name: [] for node in supply.nodes}
    for plan in services:
        for grant in plan.grants:
            taken[grant.node] += [grant.resources, {SLOTS: grant.pods}]
    plans = []
    for index, node in enumerate(supply.nodes):
        has = [name for name in shown if 0 < supply.allocatable[name][index] < np.inf]
        price = dict(zip(auction.resources, clearing.result.prices[index].tolist(), strict=True))
        price = dict(clearing.snapshot.private.prices.get(node.name, price))
        allocated = total(taken[node.name])
        plans.append(
            NodePlan(
                node,
                supply.states[index],
                supply={name: float(supply.amounts[name][index]) for name in has},
                allocated={name: round(allocated.get(name, 0.0), 3) for name in has},
                prices={
                    name: price.get(name, 0.0) * price_unit(name)[1]
                    for name in (has if supply.open[index] and clearing.result.priced else ())
                },
            )
        )
    return plans


def _unconstrained_bandwidth(supply: Supply, among: Mask) -> list[str]:
    names = [node.name for node in supply.among(among & np.isinf(supply.of(BANDWIDTH)))]
    if not names:
        return []
    return [
        f"Bandwidth is unconstrained on {some(names)}: set the annotation {BANDWIDTH_KEY} on the "
        "node, or defaultBandwidth in the FogMarket."
    ]
