"""What is put to the private services' agents: the goods on offer, and who bids for them."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from fogmarket.api.names import BANDWIDTH
from fogmarket.clearing.auction import set_up_auction
from fogmarket.clearing.plan import Plan
from fogmarket.market.model import Market
from fogmarket.records.node_index import Mask
from fogmarket.records.resources import SLOTS

_NEGLIGIBLE = 1e-4
_UNCONSTRAINED = {BANDWIDTH: 1e12, SLOTS: 1e6}


@dataclass(frozen=True)
class PrivateTerms:
    nodes: list[str]
    labels: list[dict[str, str]]
    resources: list[str]
    public: Market
    """Its capacity is what is on offer to all."""
    seats: dict[str, tuple[float, Mask]]
    """By service: its budget, and the nodes that it may bid on."""

    def same_as(self, other: "PrivateTerms") -> bool:
        return self._outline() == other._outline() and self.public.same_as(other.public)

    def _outline(self) -> object:
        seats = [(key, budget, nodes.tobytes()) for key, (budget, nodes) in self.seats.items()]
        return self.nodes, self.labels, self.resources, seats


def terms_for(plan: Plan, present: Collection[str]) -> PrivateTerms:
    """Services whose agents are not `present` keep their quotas, which are then not on offer."""
    clearing, supply = plan.clearing, plan.clearing.auction.supply
    held = [
        g
        for key, each in clearing.bidding.bundles.items()
        if key not in present
        for g in each.grants
    ]
    everything = [name for name in supply.amounts if name != SLOTS]
    auction = set_up_auction(clearing.bidding, held, also=everything)
    capacity = auction.market.capacity.copy()
    for column, name in enumerate(auction.resources):
        capacity[np.isinf(supply.of(name)), column] = _UNCONSTRAINED.get(name, 0.0)
    public = replace(auction.market, capacity=capacity)
    if public.team_budget is not None and (budgets := clearing.result.budgets) is not None:
        # The agents' auction knows no teams, so each bid has the budget that its team last gave it.
        credits = public.team_budget[public.team]
        public = public.with_budgets(np.where(budgets > _NEGLIGIBLE * credits, budgets, 0.0))
    seats = {}
    for each in plan.services:
        service = each.service
        if service.key in present and service.spec and each.budget > 0:
            nodes = clearing.filters.for_service(service, service.spec).nodes & supply.open
            if nodes.any():
                seats[service.key] = each.budget, nodes
    return PrivateTerms(
        nodes=[node.name for node in supply.nodes],
        labels=[dict(node.labels) for node in supply.nodes],
        resources=auction.resources,
        public=public,
        seats=seats,
    )
