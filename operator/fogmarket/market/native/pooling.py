"""Totals and prices of a tied market, from one in which nodes of equal prices are a single node.

Pooling only relaxes the market. So if its totals can be placed on the real nodes, they are an
equilibrium there too, at the prices of the pools.
"""

from typing import NamedTuple

import numpy as np

from fogmarket.market.model import Bools, Floats, Indices, Market
from fogmarket.market.native.path import ACCURACIES, follow_path
from fogmarket.market.native.start import move_inside
from fogmarket.market.presolve import Answer, Scaled, presolve

LEAST_SHRINKAGE = 20
SAME_PRICE = 1e-4
"""Previous prices within about this fraction of the dearest are one price."""
UNSOLD = 1e-7
TIE = 1e-7


class Pooled(NamedTuple):
    """In the scale of the whole market."""

    totals: Floats
    prices: Floats
    frugal: Bools
    """Buyers by nodes: the pairs that cost their buyer least."""


def clear_pooled(whole: Scaled, old_prices: Floats | None) -> Pooled | None:
    """None if too few nodes were priced alike, or nothing is scarce once they are pooled."""
    market = whole.market
    if market.demand.ndim == 3 or market.max_node_units is not None:
        return None
    if (pool := _pools(whole, old_prices)) is None:
        return None
    capacity = np.column_stack([np.bincount(pool, supply) for supply in market.capacity.T])
    eligible = market.usable[:, np.unique(pool, return_index=True)[1]]
    small = presolve(Market(capacity, market.demand, market.budget, market.max_units, eligible))
    problem = small.on(small.usable)
    nothing = Answer(problem, np.zeros(len(problem.buyer)), np.zeros(problem.goods), "")
    if not (point := follow_path(*move_inside(nothing, blend=1), ACCURACIES[0])):
        return None
    answer = point.answer("")
    totals = problem.totals(answer.amounts)
    if (totals >= small.cap * (1 - UNSOLD)).all():
        return None
    prices = np.where(problem.used(answer.amounts) >= 1 - UNSOLD, answer.prices, 0)
    costs = problem.costs(prices)
    frugal = np.zeros_like(small.usable)
    frugal[problem.buyer, problem.node] = costs <= problem.cheapest(costs)[problem.buyer] * (
        1 + TIE
    )
    return Pooled(
        totals * small.unit_scale / whole.unit_scale,
        whole.from_market_prices(small.to_market_prices(prices)[pool]),
        frugal[:, pool],
    )


def _pools(whole: Scaled, old_prices: Floats | None) -> Indices | None:
    """For each node, its pool: those that the same buyers can use, and that cost the same."""
    capacity = whole.market.capacity
    traits = [np.packbits(whole.usable, axis=0).T, capacity > 0]
    if old_prices is not None and (worth := old_prices * capacity.max(axis=0)).any():
        traits.append(np.rint(worth / (SAME_PRICE * worth.max())))
    kinds: dict[bytes, int] = {}
    pool = [kinds.setdefault(row.tobytes(), len(kinds)) for row in np.hstack(traits)]
    return np.array(pool) if len(kinds) * LEAST_SHRINKAGE <= len(pool) else None
