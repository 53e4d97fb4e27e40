"""The one solve of a large market with teams, in which nodes of like prices are one node.

That gives each service a budget, with which the market is solved once on its real nodes. Pooling
only relaxes a market, so nothing but the certificate of that last solve counts.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fogmarket.market.levels import GAP_IF_LARGE, Solve
from fogmarket.market.model import Floats, Indices, Market, Result
from fogmarket.market.native.pooling import clear_pooled, in_pools, kinds, pools_of, summed
from fogmarket.market.presolve import presolve
from fogmarket.market.team_certificate import team_gap
from fogmarket.market.teams.on_nodes import MOST_GOODS, answers
from fogmarket.market.values import active

_MOST_SPLITS = 2
_PLACINGS = 2


def equilibria(
    market: Market, solve: Solve, prices: Floats | None, start: Floats | None
) -> Iterator[Result]:
    """Certified but for their `team_gap`. `start` may have the budgets of an `estimate`."""
    budgets = start if start is not None and start[active(market)].all() else None
    for _ in range(_PLACINGS):
        if budgets is None:
            if not (rough := estimate(market, prices)):
                return
            budgets, prices = rough.budgets, rough.prices
        assert budgets is not None
        result = solve(market.with_budgets(budgets), None, prices)
        yield replace(
            result, budgets=budgets, team_gap=team_gap(market, result.units, result.prices)
        )
        # The real prices show which nodes should not have been pooled.
        budgets, prices = None, result.prices


def estimate(market: Market, prices: Floats | None, *, splits: bool = True) -> Result | None:
    """Totals, prices and budgets, not certified: each pool's units are spread over its nodes.

    Nodes that differ in `prices` stay apart. None if the pools are too many, or no answer is found.
    """
    if not active(market).any():
        return None
    found = _on_pools(market, pool := _pools(market, prices))
    return _with_finer_pools(market, pool, found) if found and splits else found


def _with_finer_pools(market: Market, pool: Indices, found: Result) -> Result:
    for _ in range(_MOST_SPLITS):
        finer = _pools(market, _finer_prices(market, found))
        splits_a_pool = len(np.unique(pool * len(pool) + finer)) > pool.max() + 1
        if not (splits_a_pool and (better := _on_pools(market, finer))):
            break
        pool, found = finer, better
    return found


def _on_pools(market: Market, pool: Indices) -> Result | None:
    if (pool.max() + 1) * market.shape[2] > MOST_GOODS:
        return None
    pooled = _pooled(market, pool)
    for answer in answers(pooled):
        units, whole = answer.problem.to_units(answer.amounts), answer.problem.whole
        prices = whole.to_market_prices(answer.prices)
        if (gap := team_gap(pooled, units, prices)) <= GAP_IF_LARGE:
            weights = _weights(market)
            in_all = summed(weights, pool)
            weights *= np.divide(units, in_all, out=np.zeros_like(units), where=in_all > 0)[:, pool]
            return Result(
                weights,
                prices[pool],
                np.inf,
                answer.solver,
                "geg",
                0.0,
                market.idle_reasons,
                budgets=whole.market.budget,
                team_gap=gap,
            )
    return None


def _pools(market: Market, prices: Floats | None) -> Indices:
    """Pods that stay where they run would make a pool of each node, so they have no say."""
    places = market.usable.sum(axis=1)
    if market.max_node_units is not None:
        most = market.max_node_units.sum(axis=1, where=market.usable)
        places[most <= market.max_units * (1 + 1e-9)] = 1
    pool = pools_of(market.capacity, market.usable[places > 1], prices)
    if market.demand.ndim == 2:
        return pool
    return kinds(pool[:, None], market.demand.swapaxes(0, 1).reshape(len(pool), -1))


def _finer_prices(market: Market, rough: Result) -> Floats:
    """A node that its pool's buyers could not fill has prices of its own."""
    if rough.budgets is None or not rough.prices.any():
        return rough.prices
    with np.errstate(all="ignore"):
        goal = clear_pooled(whole := presolve(market.with_budgets(rough.budgets)), rough.prices)
    return whole.to_market_prices(goal.prices) if goal else rough.prices


def _pooled(market: Market, pool: Indices) -> Market:
    limits, first = market.max_node_units, np.unique(pool, return_index=True)[1]
    return replace(
        market,
        capacity=summed(market.capacity.T, pool).T,
        demand=market.demand if market.demand.ndim == 2 else market.demand[:, first],
        eligible=in_pools(market.usable, pool),
        max_node_units=None if limits is None else summed(np.where(market.usable, limits, 0), pool),
    )


def _weights(market: Market) -> Floats:
    limits = np.inf if market.max_node_units is None else market.max_node_units
    return np.where(np.isinf(limits), 1.0, limits) * market.usable
