"""What is put to the private services' agents: the goods on offer, and who bids for them."""

from collections.abc import Collection
from dataclasses import dataclass, fields, replace

import numpy as np

from fogmarket.api.names import BANDWIDTH
from fogmarket.bidding.bundles import nodes_open_to
from fogmarket.clearing.auction import set_up_auction
from fogmarket.clearing.plan import Plan
from fogmarket.market.model import Market
from fogmarket.records.conditions import NoBid
from fogmarket.records.node_index import Mask
from fogmarket.records.resources import SLOTS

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
        arrays = [
            (getattr(self.public, f.name), getattr(other.public, f.name)) for f in fields(Market)
        ]
        return (
            (self.nodes, self.labels, self.resources, list(self.seats))
            == (other.nodes, other.labels, other.resources, list(other.seats))
            and all(np.array_equal(*pair) for pair in arrays)
            and all(
                mine[0] == theirs[0] and np.array_equal(mine[1], theirs[1])
                for mine, theirs in zip(self.seats.values(), other.seats.values(), strict=True)
            )
        )


def terms_for(plan: Plan, present: Collection[str]) -> PrivateTerms:
    """Services whose agents are not `present` keep their quotas, which are then not on offer."""
    clearing, supply = plan.clearing, plan.clearing.auction.supply
    public = [bid for bid in clearing.auction.bids if not bid.service.is_private]
    auction = set_up_auction(
        public, supply, also=[name for name in supply.amounts if name != SLOTS]
    )
    capacity = auction.market.capacity.copy()
    for column, name in enumerate(auction.resources):
        capacity[np.isinf(supply.of(name)), column] = _UNCONSTRAINED.get(name, 0.0)
    seats = {}
    for each in plan.services:
        service = each.service
        if not (service.is_private and service.spec and each.budget > 0):
            continue
        if service.key in present:
            try:
                nodes = nodes_open_to(
                    service, service.spec, clearing.members[service.key], clearing.places
                )
            except NoBid:
                continue
            seats[service.key] = each.budget, nodes
            continue
        for allocation in each.allocations:
            held = [allocation.resources.get(name, 0.0) for name in auction.resources]
            capacity[supply.index.position[allocation.node]] -= held
    return PrivateTerms(
        nodes=[node.name for node in supply.nodes],
        labels=[dict(node.labels) for node in supply.nodes],
        resources=auction.resources,
        public=replace(auction.market, capacity=np.maximum(capacity, 0.0)),
        seats=seats,
    )
