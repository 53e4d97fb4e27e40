"""The market as solvers see it: only what can trade, scaled to near 1.

`Scaled` is the whole market, in a few dense arrays. A `Problem` is some of its pairs, in sparse
form. Only cvxpy needs a problem with all of them.
"""

from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fogmarket.market.model import Bools, Floats, Indices, Market, SolveError

CACHED = 50_000
"""Pairs are scaled this many at a time, which keeps the temporary arrays in the cache."""


@dataclass(frozen=True, eq=False)
class Scaled:
    """A buyer is a service that can trade, and a pair is a buyer on a usable node.

    A good is one resource of one node, with a supply of 1. Goods are ordered by resource.
    """

    market: Market
    services: Indices
    """Each buyer's index in the market."""
    usable: Bools
    """Buyers by nodes."""
    room: Floats
    """Buyers by nodes: the amount at which a pair alone fills its node or limit; 0 if unusable."""
    per_capacity: Floats
    """(R, M): one over the capacity; 0 where there is none."""
    budget: Floats
    cap: Floats
    """Always finite: a buyer without a cap has one that it cannot reach."""
    unit_scale: Floats
    """For each buyer, the market's units in an amount of 1."""
    budget_scale: float

    def costs(self, prices: Floats) -> Floats:
        """Buyers by nodes: what an amount of 1 costs, whether or not the node is usable."""
        costs = self.market.unit_costs(self.to_market_prices(prices))
        if len(self.services) < len(costs):
            costs = costs[self.services]
        costs *= (self.unit_scale / self.budget_scale)[:, None]
        return costs

    def needs(self, amounts: Floats) -> Floats:
        """Buyers by resources: what these amounts take, where demand is the same on every node."""
        needs: Floats = self.market.demand[self.services] * (amounts * self.unit_scale)[:, None]
        return needs

    def to_market_prices(self, prices: Floats) -> Floats:
        by_resource = prices[: self.per_capacity.size].reshape(self.per_capacity.shape)
        return np.ascontiguousarray((by_resource * self.budget_scale * self.per_capacity).T)

    def from_market_prices(self, prices: Floats) -> Floats:
        return (prices * self.market.capacity / self.budget_scale).T.ravel()

    def on(self, chosen: Bools) -> "Problem":
        """The problem of the usable pairs among those chosen, given as buyers by nodes."""
        return self.on_pairs(*np.divmod(np.flatnonzero(chosen & self.usable), chosen.shape[1]))

    def on_pairs(self, buyer: Indices, node: Indices) -> "Problem":
        market, service, scale = self.market, self.services[buyer], self.unit_scale[buyer]
        (nodes, resources), load = market.capacity.shape, self.per_capacity.take(node, axis=1)
        row = service if market.demand.ndim == 2 else service * nodes + node
        load *= market.demand.reshape(-1, resources).take(row, axis=0).T
        limited = np.zeros(0, dtype=np.intp)
        if market.max_node_units is not None:
            unlimited = np.minimum(1 / load.max(axis=0), market.max_units[service])
            limited = np.flatnonzero(market.max_node_units[service, node] < unlimited)
        load *= scale
        return Problem(self, buyer, node, load, self.room.take(buyer * nodes + node), limited)


@dataclass(frozen=True, eq=False)
class Problem:
    """Maximise `budget @ log(totals(x))` with `loads @ x <= 1`, `totals(x) <= cap`, `x >= 0`.

    A pair's limit is one more good, which only that pair needs. These follow the nodes' goods.
    """

    whole: Scaled
    buyer: Indices
    """Each pair's buyer."""
    node: Indices
    """Each pair's node."""
    load: Floats
    """Resources by pairs: the part of its node that an amount of 1 takes."""
    room: Floats
    limited: Indices
    """The pairs that have a limit, which is then their `room`."""

    @property
    def node_goods(self) -> int:
        return self.whole.per_capacity.size

    @property
    def goods(self) -> int:
        return self.node_goods + len(self.limited)

    @cached_property
    def good(self) -> Indices:
        """Resources by pairs: the good that each entry of `load` is taken from."""
        resources, nodes = self.whole.per_capacity.shape
        good: Indices = self.node + nodes * np.arange(resources)[:, None]
        return good

    @cached_property
    def rows(self) -> sparse.csc_array:
        """Goods and then buyers, by pairs: the loads, and -1 for a pair's buyer."""
        resources, pairs = self.load.shape
        width = resources + 1 + bool(len(self.limited))
        values, rows = np.zeros((pairs, width)), np.zeros((pairs, width), dtype=np.int32)
        values[:, :resources], rows[:, :resources] = self.load.T, self.good.T
        values[self.limited, resources] = 1 / self.room[self.limited]
        rows[self.limited, resources] = np.arange(self.node_goods, self.goods)
        values[:, -1], rows[:, -1] = -1, self.goods + self.buyer
        starts = np.arange(0, values.size + 1, width, dtype=np.int32)
        shape = (self.goods + len(self.whole.budget), pairs)
        return sparse.csc_array((values.ravel(), rows.ravel(), starts), shape=shape)

    @cached_property
    def columns(self) -> sparse.csr_array:
        """`rows`, transposed."""
        return self.rows.T

    def by_buyer(self, values: Floats) -> tuple[sparse.coo_array, sparse.coo_array]:
        """Values shaped like `load`, as the nodes' goods by buyers, and that transposed."""
        # Copies skip SciPy's checks of the indices, which cost more than the products do.
        matrix, transposed = map(copy, self._by_buyer)
        matrix.data = transposed.data = values.ravel()
        return matrix, transposed

    @cached_property
    def _by_buyer(self) -> tuple[sparse.coo_array, sparse.coo_array]:
        where = (self.good.ravel(), np.tile(self.buyer, len(self.load)))
        shape = (self.node_goods, len(self.whole.budget))
        matrix = sparse.coo_array((self.load.ravel(), where), shape=shape)
        return matrix, matrix.T

    @cached_property
    def neighbours(self) -> "Neighbours":
        buyers = len(self.whole.budget)
        order = np.argsort(self.node * buyers + self.buyer)
        sharing = np.bincount(self.node)
        first = np.repeat(sharing.cumsum() - sharing, sharing)
        counts = np.arange(len(order)) - first + 1
        earlier = np.arange(counts.sum()) + np.repeat(first - (counts.cumsum() - counts), counts)
        buyer = self.buyer[order]
        return Neighbours(order, counts, earlier, (buyer * buyers)[earlier] + buyer.repeat(counts))

    def sparse_rows(self) -> sparse.csr_array:
        """A copy of `rows` without its stored zeros."""
        rows = self.rows.tocsr()
        rows.eliminate_zeros()
        return rows

    def used(self, amounts: Floats) -> Floats:
        used: Floats = (self.rows @ amounts)[: self.goods]
        return used

    def totals(self, amounts: Floats) -> Floats:
        return np.asarray(np.bincount(self.buyer, amounts, len(self.whole.budget)), dtype=float)

    def costs(self, prices: Floats) -> Floats:
        costs: Floats = self.columns @ np.concatenate([prices, np.zeros_like(self.whole.budget)])
        return costs

    def cheapest(self, costs: Floats) -> Floats:
        """Each buyer's least cost among its pairs."""
        least = np.full(len(self.whole.budget), np.inf)
        np.minimum.at(least, self.buyer, costs)
        return least

    def to_units(self, amounts: Floats) -> Floats:
        whole = self.whole
        units = np.zeros(whole.market.eligible.shape)
        units[whole.services[self.buyer], self.node] = amounts * whole.unit_scale[self.buyer]
        return units

    def to_amounts(self, units: Floats) -> Floats:
        whole = self.whole
        return units[whole.services[self.buyer], self.node] / whole.unit_scale[self.buyer]

    def of_buyers(self, chosen: Bools) -> "Problem":
        """The pairs of the chosen buyers in their order, as if there were no other buyers."""
        whole, pairs = self.whole, chosen[self.buyer]
        fewer = replace(
            whole,
            services=whole.services[chosen],
            usable=whole.usable[chosen],
            room=whole.room[chosen],
            budget=whole.budget[chosen],
            cap=whole.cap[chosen],
            unit_scale=whole.unit_scale[chosen],
        )
        return fewer.on_pairs((chosen.cumsum() - 1)[self.buyer[pairs]], self.node[pairs])

    def revised(self, kept: Bools, buyer: Indices, node: Indices) -> "Problem":
        """The kept pairs in their order, and then new ones."""
        return self.whole.on_pairs(
            np.concatenate([self.buyer[kept], buyer]), np.concatenate([self.node[kept], node])
        )


class Neighbours(NamedTuple):
    """Every two pairs that share a node, once, and each pair with itself."""

    order: Indices
    """Sorts the pairs by node and then by buyer. The other fields count in this order."""
    counts: Indices
    """In how many meetings each pair is the later one."""
    earlier: Indices
    """For each meeting, the earlier pair."""
    cell: Indices
    """For each meeting, its index in a flattened matrix of earlier by later buyers."""


@dataclass(frozen=True, eq=False)
class Answer:
    """A solver's proposal, in the scale of its problem. Not yet certified."""

    problem: Problem
    amounts: Floats
    """One for each pair."""
    prices: Floats
    """One for each good."""
    solver: str
    placed: bool = False
    """Whether the amounts are already sparse and near the previous ones."""

    def widened(self, chosen: Bools) -> "Answer":
        """The same answer, with nothing bought in more pairs, given as buyers by nodes."""
        old = self.problem
        new = chosen & old.whole.usable
        new[old.buyer, old.node] = False
        buyer, node = np.divmod(np.flatnonzero(new), new.shape[1])
        problem = old.revised(np.ones(len(old.buyer), dtype=bool), buyer, node)
        prices = np.pad(self.prices, (0, problem.goods - old.goods))
        return Answer(problem, np.pad(self.amounts, (0, len(buyer))), prices, self.solver)


def presolve(market: Market) -> Scaled:
    """Reduce and scale a market in which at least one service can trade."""
    services = np.flatnonzero([not reason for reason in market.idle_reasons])
    capacity = np.ascontiguousarray(market.capacity.T)
    per_capacity = np.where(capacity > 0, 1 / capacity, 0)
    demand = market.demand if market.demand.ndim == 3 else market.demand[:, None, :]
    room, rows = np.zeros(market.eligible.shape), max(CACHED // capacity.shape[1], 1)
    for first in range(0, len(room), rows):
        part = slice(first, first + rows)
        heaviest = np.zeros_like(room[part])
        for resource, share in enumerate(per_capacity):
            np.maximum(heaviest, demand[part, :, resource] * share, out=heaviest)
        np.divide(1, heaviest, out=room[part], where=market.usable[part])
    if market.max_node_units is not None:
        binds = market.max_node_units < np.minimum(room, market.max_units[:, None])
        np.copyto(room, market.max_node_units, where=binds)
    if len(services) < len(room):
        room = room[services]
    reach = room.sum(axis=1)
    cap = np.minimum(market.max_units[services], 2 * reach)
    unit_scale = np.minimum(cap, reach / len(services))
    room /= unit_scale[:, None]
    budget_scale = float(market.budget[services].mean())
    budget, cap = market.budget[services] / budget_scale, cap / unit_scale
    if not all(np.isfinite(array).all() for array in (per_capacity, room, cap, budget)):
        raise SolveError("the market's numbers span more than floating point can hold")
    usable = market.usable[services]
    return Scaled(
        market, services, usable, room, per_capacity, budget, cap, unit_scale, budget_scale
    )
