"""The market as every solver sees it: only what can trade, in sparse form, scaled to near 1."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from fogmarket.market.model import Floats, Indices, Market


@dataclass(frozen=True, eq=False)
class Answer:
    """A solver's proposal, in the scale of its `Problem`. Not yet certified."""

    amounts: Floats
    """One for each pair."""
    prices: Floats
    """One for each good."""
    solver: str


@dataclass(frozen=True, eq=False)
class Problem:
    """Maximise `budget @ log(totals @ x)` with `loads @ x <= 1`, `totals @ x <= cap`, `x >= 0`.

    A buyer is a service that can trade, a pair is a buyer on a usable node, and a good is one
    resource of one node that some pair needs. Pairs are sorted by buyer. A pair's limit is one
    more good, which only that pair needs; these come after the goods of the nodes.
    """

    market: Market
    services: Indices
    """Each buyer's index in the market."""
    goods: Indices
    """The index in the flattened capacity of each good that belongs to a node."""
    buyer: Indices
    """Each pair's buyer."""
    node: Indices
    """Each pair's node in the market."""
    loads: sparse.csr_array
    """Goods by pairs."""
    totals: sparse.csr_array
    """Buyers by pairs, all ones."""
    room: Floats
    """The amount at which each pair alone fills its node."""
    budget: Floats
    cap: Floats
    """Always finite: a buyer without a cap has one that it cannot reach."""
    unit_scale: Floats
    """For each buyer, the market's units in an amount of 1."""
    budget_scale: float

    def cheapest(self, costs: Floats) -> Floats:
        """Each buyer's least cost among its pairs."""
        return np.minimum.reduceat(costs, self.totals.indptr[:-1])

    def to_units(self, amounts: Floats) -> Floats:
        units = np.zeros(self.market.eligible.shape)
        units[self.services[self.buyer], self.node] = amounts * self.unit_scale[self.buyer]
        return units

    def to_amounts(self, units: Floats) -> Floats:
        return units[self.services[self.buyer], self.node] / self.unit_scale[self.buyer]

    def to_market_prices(self, prices: Floats) -> Floats:
        capacity = self.market.capacity
        flat = np.zeros(capacity.size)
        prices = prices[: len(self.goods)]
        flat[self.goods] = prices * self.budget_scale / capacity.ravel()[self.goods]
        return flat.reshape(capacity.shape)


def presolve(market: Market) -> Problem:
    """Reduce and scale a market in which at least one service can trade."""
    services = np.flatnonzero([not reason for reason in market.idle_reasons])
    buyer, node = np.nonzero(market.usable[services])
    demand = market.demand_at(services[buyer], node)
    load = np.divide(demand, market.capacity[node], out=np.zeros_like(demand), where=demand > 0)
    room = 1 / load.max(axis=1)
    limited = np.zeros(0, dtype=np.intp)
    if market.max_node_units is not None:
        limit = market.max_node_units[services[buyer], node]
        limited = np.flatnonzero(limit < np.minimum(room, market.max_units[services[buyer]]))
        room[limited] = limit[limited]
    reach = np.bincount(buyer, room)
    cap = np.minimum(market.max_units[services], 2 * reach)
    unit_scale = np.minimum(cap, reach / len(services))

    pair, resource = np.nonzero(load)
    goods, good = np.unique(node[pair] * load.shape[1] + resource, return_inverse=True)
    scaled_load = load[pair, resource] * unit_scale[buyer[pair]]
    pair = np.concatenate([pair, limited])
    good = np.concatenate([good, len(goods) + np.arange(len(limited))])
    scaled_load = np.concatenate([scaled_load, unit_scale[buyer[limited]] / room[limited]])
    pairs, rows = len(buyer), len(goods) + len(limited)
    budget_scale = float(market.budget[services].mean())
    return Problem(
        market=market,
        services=services,
        goods=goods,
        buyer=buyer,
        node=node,
        loads=sparse.csr_array((scaled_load, (good, pair)), shape=(rows, pairs)),
        totals=sparse.csr_array((np.ones(pairs), (buyer, np.arange(pairs)))),
        room=room / unit_scale[buyer],
        budget=market.budget[services] / budget_scale,
        cap=cap / unit_scale,
        unit_scale=unit_scale,
        budget_scale=budget_scale,
    )
