"""Bids and supply, laid out as the arrays that the market library takes."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fogmarket.bidding.bids import Bid
from fogmarket.bidding.collecting import Bidding
from fogmarket.bidding.pod_sets import PodSet
from fogmarket.bidding.supply import Supply
from fogmarket.bidding.team_trees import team_budgets
from fogmarket.market.model import Market
from fogmarket.market.rounding import Packing
from fogmarket.records.nodes import read_prices
from fogmarket.records.resources import Floats, piece_size, price_unit
from fogmarket.records.services import Grant
from fogmarket.records.sizes import PerNode

_NEARLY_FULL = 0.9


@dataclass(frozen=True)
class Auction:
    """Rows are the bids, in order; columns are the traded nodes; then come `resources`."""

    bids: Sequence[Bid]
    supply: Supply
    resources: list[str]
    market: Market
    packing: Packing
    running: Floats
    granted: Floats
    """What the services' statuses grant now."""
    quoted: Mapping[str, str | None]
    """The nodes' price annotations, by node."""

    @property
    def goods(self) -> tuple[list[str], list[str]]:
        """The names of the nodes, and of the resources."""
        return [node.name for node in self.supply.nodes], self.resources

    def is_packed(self, shares: Floats) -> bool:
        """Whether it is all whole pods, and those that run hold nearly all of these shares."""
        is_full = self.running.sum() >= _NEARLY_FULL * shares.sum()
        return bool(is_full and self.packing.whole_pods.all())


def set_up_auction(bidding: Bidding, held: Sequence[Grant], also: Sequence[str] = ()) -> Auction:
    """`held` comes off the supply. `also` names resources to trade that no bid asks for."""
    bids, supply = bidding.bids, bidding.filters.supply
    asked = {name for bid in bids for name in (*bid.demand.per_unit, *bid.demand.fixed)}
    asked.update(also, *(grant.resources for grant in held))
    resources = [name for name in supply.amounts if name in asked] or ["cpu"]
    left = supply.without(held)
    shape = len(bids), len(supply.nodes)
    limit = None
    if any(bid.limit is not None for bid in bids):
        limit = _rows(bids, lambda bid: np.full(1, np.inf) if bid.limit is None else bid.limit)
    market = Market(
        capacity=np.stack([_capacity(name, bids, left) for name in resources], axis=-1),
        demand=_demand(bids, resources),
        max_units=[bid.cap for bid in bids],
        eligible=np.array([bid.eligible for bid in bids], dtype=bool).reshape(shape),
        max_node_units=limit,
        **team_budgets(bids, bidding.budgets, bidding.private, bidding.memo)._asdict(),
    )
    fixed = [[bid.demand.fixed.get(name, 0.0) for name in resources] for bid in bids]
    packing = Packing.of(
        market,
        step=_rows(bids, lambda bid: bid.demand.step),
        whole_pods=[bid.in_whole_pods for bid in bids],
        max_pods=[bid.max_pods for bid in bids],
        minimum=_rows(bids, lambda bid: bid.demand.minimum),
        fixed=np.reshape(fixed, (len(bids), len(resources))),
        whole_resources=[piece_size(name) > 0 for name in resources],
    )
    running = np.zeros(shape)
    for row, bid in enumerate(bids):
        running[row, list(bid.running)] = list(bid.running.values())
    granted = _published_grants(bids, running)
    packing = replace(
        packing,
        stays=np.array([bid.stays for bid in bids], dtype=bool),
        piece_sizes=np.array([piece_size(name) or 1.0 for name in resources]),
    )
    quoted = {node.name: node.published_prices for node in bidding.filters.snapshot.nodes}
    return Auction(bids, supply, resources, market, packing, running, granted, quoted)


def published_prices(auction: Auction) -> Floats:
    """(M,R) what the nodes' annotations say, per core, byte, bit/s or piece."""
    prices = np.zeros(auction.market.capacity.shape)
    for index, node in enumerate(auction.supply.nodes):
        quoted = read_prices(auction.quoted[node.name])
        prices[index] = [quoted.get(name, 0.0) for name in auction.resources]
    return prices / [price_unit(name)[1] for name in auction.resources]


def _rows(bids: Sequence[Bid], row_of: Callable[[Bid], PerNode]) -> Floats:
    """(N,M), or (N,1) where no service tells the nodes apart."""
    rows = [row_of(bid) for bid in bids]
    table = np.zeros((len(rows), max(map(len, rows), default=1)))
    for index, row in enumerate(rows):
        table[index] = row
    return table


def _demand(bids: Sequence[Bid], resources: list[str]) -> Floats:
    width = max((len(each) for bid in bids for each in bid.demand.per_unit.values()), default=1)
    demand = np.zeros((len(bids), width, len(resources)))
    for row, bid in enumerate(bids):
        for column, name in enumerate(resources):
            demand[row, :, column] = bid.demand.per_unit.get(name, 0.0)
    return demand[:, 0] if width == 1 else demand


def _capacity(resource: str, bids: Sequence[Bid], supply: Supply) -> Floats:
    """Where a resource is unconstrained, more of it than all the bids together could use."""
    amounts = supply.of(resource)
    if np.isfinite(amounts).all():
        return amounts
    ample = np.ones_like(amounts)
    for bid in bids:
        ample += bid.demand.fixed.get(resource, 0.0)
        if resource in bid.demand.per_unit:
            most = np.where(bid.eligible, bid.cap, 0.0)
            for name, need in bid.demand.per_unit.items():
                room = np.divide(supply.of(name), need, out=most.copy(), where=need > 0)
                most = np.minimum(most, room)
            ample += 2 * most * bid.demand.per_unit[resource]
    return np.where(np.isfinite(amounts), amounts, ample)


def _published_grants(bids: Sequence[Bid], running: Floats) -> Floats:
    """A pod set's bids share its grants: those that stay come first, and take what they run in."""
    granted = np.zeros_like(running)
    counts = Counter(bid.service.key for bid in bids)
    left: dict[PodSet | None, Floats] = {}
    for row, bid in enumerate(bids):
        if not _is_published(bid, counts[bid.service.key]):
            granted[row] = running[row]
        elif bid.stays:
            rest = left[bid.pod_set] if bid.pod_set in left else bid.granted()
            granted[row] = np.minimum(rest, running[row])
            left[bid.pod_set] = rest - granted[row]
        else:
            granted[row] = left[bid.pod_set] if bid.pod_set in left else bid.granted()
    return granted


def _is_published(bid: Bid, bids_of_its_service: int) -> bool:
    """Whether the status says what these pods are granted. If not, what runs is taken to be."""
    if bid.pod_set is None or bid.service.is_stray:
        return bid.pod_set is None
    known = bid.service.status.pod_sets
    return bid.pod_set.id in known if known else bids_of_its_service == 1
