"""The search for the teams' budgets, on a market in which nodes of like prices are one node.

A try needs only prices and totals, and placing it on every node would take most of its time.
Pooling only relaxes a market, so what is found here must still be solved on the real nodes.
"""

from dataclasses import replace

import numpy as np

from fogmarket.market.levels import LARGE_PAIRS, Solve, search
from fogmarket.market.model import Floats, Indices, Market, Result
from fogmarket.market.native.pooling import clear_pooled, few_enough, in_pools, pools_of
from fogmarket.market.presolve import presolve
from fogmarket.market.values import active

_MOST_POOLINGS = 3
_GAP = 1e-4


def search_on_pools(
    market: Market, solve: Solve, prices: Floats | None, start: Floats | None
) -> Result | None:
    """Not certified: each pool's units are spread over its nodes. None if pools save nothing.

    Nodes that differ in `prices` stay apart.
    """
    if market.demand.ndim == 3 or np.count_nonzero(market.usable) <= LARGE_PAIRS:
        return None
    if start is not None and prices is not None and start[active(market)].all():
        prices = _finer_prices(market, start, prices)
    finer, found = _pools(market, prices), None
    for _ in range(_MOST_POOLINGS):
        if not few_enough(pool := finer):
            return None
        guess = None if prices is None else prices[np.unique(pool, return_index=True)[1]]
        found = search(_pooled(market, pool), solve, guess, start, near_enough=_GAP)
        assert found.budgets is not None
        start, prices = found.budgets, _finer_prices(market, found.budgets, found.prices[pool])
        finer = _pools(market, prices)
        if len(np.unique(pool * len(pool) + finer)) == pool.max() + 1:
            break
    assert found
    weights = _weights(market)
    in_all = _summed(weights, pool)
    each = np.divide(found.units, in_all, out=np.zeros_like(in_all), where=in_all > 0)
    return replace(found, units=each[:, pool] * weights, prices=found.prices[pool])


def _pools(market: Market, prices: Floats | None) -> Indices:
    """Pods that stay where they run would make a pool of each node, so they have no say."""
    places = market.usable.sum(axis=1)
    if market.max_node_units is not None:
        most = market.max_node_units.sum(axis=1, where=market.usable)
        places[most <= market.max_units * (1 + 1e-9)] = 1
    return pools_of(market.capacity, market.usable[places > 1], prices)


def _finer_prices(market: Market, budgets: Floats, prices: Floats) -> Floats:
    """A node that its pool's buyers could not fill has prices of its own."""
    if not prices.any():
        return prices
    with np.errstate(all="ignore"):
        goal = clear_pooled(whole := presolve(market.with_budgets(budgets)), prices)
    return whole.to_market_prices(goal.prices) if goal else prices


def _pooled(market: Market, pool: Indices) -> Market:
    limits = market.max_node_units
    return replace(
        market,
        capacity=_summed(market.capacity.T, pool).T,
        eligible=in_pools(market.usable, pool),
        max_node_units=None
        if limits is None
        else _summed(np.where(market.usable, limits, 0), pool),
    )


def _weights(market: Market) -> Floats:
    limits = np.inf if market.max_node_units is None else market.max_node_units
    return np.where(np.isinf(limits), 1.0, limits) * market.usable


def _summed(table: np.ndarray, pool: Indices) -> Floats:
    """Each row's sums over the pools."""
    order = np.argsort(pool, kind="stable")
    starts = np.flatnonzero(np.diff(pool[order], prepend=-1))
    return np.add.reduceat(table.take(order, axis=1), starts, axis=1, dtype=float)
