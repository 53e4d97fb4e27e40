"""A clearing, told per service and per node."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from fogmarket.api.names import BANDWIDTH, BANDWIDTH_KEY
from fogmarket.bidding.bids import Bid
from fogmarket.bidding.supply import NodeState, Supply
from fogmarket.clearing.solving import Clearing
from fogmarket.market.fairness import Fairness, measure, measure_units
from fogmarket.records.conditions import ConditionState
from fogmarket.records.node_index import Mask
from fogmarket.records.nodes import NodeRecord
from fogmarket.records.phrases import number, plural, some
from fogmarket.records.resources import SLOTS, floor_amounts, price_unit, total
from fogmarket.records.services import Mode, ServiceRecord

_ALWAYS_SHOWN = ("cpu", "memory", BANDWIDTH, SLOTS)


@dataclass(frozen=True, slots=True)
class Allocation:
    node: str
    units: float
    pods: int
    resources: dict[str, float]


@dataclass(frozen=True)
class ServicePlan:
    service: ServiceRecord
    budget: float
    condition: ConditionState
    cap: float | None = None
    units: float = 0.0
    spent: float = 0.0
    unit_price: float | None = None
    satiated: bool = False
    allocations: list[Allocation] = field(default_factory=list)

    @property
    def granted_units(self) -> float:
        return sum(allocation.units for allocation in self.allocations)

    @property
    def quota(self) -> dict[str, float]:
        return total(allocation.resources for allocation in self.allocations)


@dataclass(frozen=True)
class NodePlan:
    node: NodeRecord
    state: NodeState
    supply: dict[str, float]
    allocated: dict[str, float]
    prices: dict[str, float]
    """Credits per core, GiB, Mbit/s or piece. Empty if the node or scheme has no prices."""


@dataclass(frozen=True)
class Plan:
    clearing: Clearing
    services: list[ServicePlan]
    nodes: list[NodePlan]
    warnings: list[str]

    @property
    def has_private_shares(self) -> bool:
        """Fairness cannot be measured then, as that takes everyone's demand."""
        return any(bid.service.is_private for bid in self.clearing.auction.bids)

    @cached_property
    def fairness(self) -> Fairness:
        return measure(self.clearing.auction.market, self.clearing.result)

    @cached_property
    def granted_fairness(self) -> Fairness:
        return measure_units(self.clearing.auction.market, self.clearing.granted)

    @property
    def utilisation(self) -> dict[str, float]:
        """Over the nodes that are open for trade."""
        trading = [node for node in self.nodes if node.state in (NodeState.READY, NodeState.BLIP)]
        supply = total(node.supply for node in trading)
        allocated = total(node.allocated for node in trading)
        return {name: allocated[name] / amount for name, amount in supply.items() if amount > 0}


def make_plan(clearing: Clearing) -> Plan:
    bidding = {
        bid.service.key: _service_plan(clearing, row, bid)
        for row, bid in enumerate(clearing.auction.bids)
    }
    services = [
        bidding.get(service.key)
        or ServicePlan(
            service,
            clearing.budgets[service.key],
            clearing.refusals[service.key],
            cap=service.spec.max_units if service.spec else None,
        )
        for service in clearing.snapshot.services
    ]
    supply = clearing.auction.supply
    is_traded = BANDWIDTH in clearing.auction.resources
    warnings = supply.warnings + _unconstrained_bandwidth(supply, supply.open & is_traded)
    return Plan(clearing, services, _node_plans(clearing, services), warnings)


def _service_plan(clearing: Clearing, row: int, bid: Bid) -> ServicePlan:
    market, result = clearing.auction.market, clearing.result
    nodes = np.flatnonzero(bid.eligible)
    costs = (market.demand_at(np.full_like(nodes, row), nodes) * result.prices[nodes]).sum(axis=1)
    bought = result.units[row, nodes]
    units = float(bought.sum())
    allocations = _allocations(bid, clearing.granted[row], clearing.auction.supply)
    if bid.service.is_private:
        return _private_plan(clearing, bid, allocations)
    satiated = units >= bid.cap * (1 - 1e-3)
    # Nodes where the service already has all that it can place do not set its price.
    can_buy_more = bid.limit is None or bought < bid.limit[nodes] * (1 - 1e-6)
    condition = _verdict(bid, units, satiated, allocations, bool(np.any(can_buy_more)))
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
        allocations=allocations,
    )


def _private_plan(clearing: Clearing, bid: Bid, allocations: list[Allocation]) -> ServicePlan:
    service = bid.service
    condition = clearing.snapshot.private.of(service).condition
    if not allocations:
        condition = ConditionState(
            False, "ShareTooSmall", "No node has room for what its agent has won."
        )
    unitless = [replace(each, units=0.0) for each in allocations]
    return ServicePlan(service, clearing.budgets[service.key], condition, allocations=unitless)


def _allocations(bid: Bid, granted: np.ndarray, supply: Supply) -> list[Allocation]:
    nodes = np.flatnonzero(granted)
    demand, units = bid.demand.on(nodes), granted[nodes]
    needs = {name: floor_amounts(name, each) for name, each in demand.needs(units).items()}
    pods = needs.pop(SLOTS, np.zeros_like(units))
    columns = {name: amounts.tolist() for name, amounts in needs.items()}
    return [
        Allocation(
            node=supply.nodes[node].name,
            units=float(units[place]),
            pods=int(pods[place]),
            resources={name: each[place] for name, each in columns.items() if each[place] > 0},
        )
        for place, node in enumerate(nodes.tolist())
    ]


def _verdict(
    bid: Bid, units: float, satiated: bool, allocations: list[Allocation], can_buy_more: bool
) -> ConditionState:
    if not allocations:
        return _too_small(bid, units, satiated)
    stated_cap = bid.service.spec.max_units if bid.service.spec else None
    if satiated and bid.cap != stated_cap:
        granted = sum(allocation.pods for allocation in allocations)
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
    thing = "whole device" if bid.service.mode is Mode.ADVISORY else "pod"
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
    taken: dict[str, list[dict[str, float]]] = {node.name: [] for node in supply.nodes}
    for plan in services:
        for allocation in plan.allocations:
            taken[allocation.node] += [allocation.resources, {SLOTS: allocation.pods}]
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
