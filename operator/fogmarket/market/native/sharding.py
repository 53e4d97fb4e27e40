"""Place the totals of very many buyers, in shards that each have a sample of the nodes.

The work of placing grows with the cube of the buyers. So a first, small program gives nearly every
buyer to a single shard, in such a way that each shard is filled. Then each is placed by itself.
"""

import numpy as np

from fogmarket.market.model import Bools, Floats, Market
from fogmarket.market.native.placing import kinds_of_nodes, place
from fogmarket.market.native.pooling import Pooled, in_pools, summed
from fogmarket.market.presolve import Problem, Scaled, presolve

BUYERS_IN_A_SHARD = 1_000


def place_in_shards(whole: Scaled, goal: Pooled) -> tuple[Problem, Floats] | None:
    """Like `place` with no previous units. None if a shard fails, or if one would do."""
    capacity, prices = whole.market.capacity, whole.to_market_prices(goal.prices)
    shards = min(len(whole.services), len(capacity)) // BUYERS_IN_A_SHARD
    if shards < 2:
        return None
    demand, totals = whole.market.demand[whole.services], goal.totals * whole.unit_scale
    # Dealing the nodes in the order of their proportions gives each shard some of every shape.
    kind, worth = kinds_of_nodes(whole, goal), prices * capacity
    shape = worth[:, 0] / np.maximum(worth.sum(axis=1), np.finfo(float).tiny)
    shard = np.argsort(np.lexsort((shape, kind))) % shards
    _, first, pool = np.unique(kind * shards + shard, return_index=True, return_inverse=True)
    by_pool = _units(
        summed(capacity.T, pool).T, prices[first], demand, totals, in_pools(goal.frugal, pool)
    )
    if by_pool is None:
        return None
    buyers, nodes, amounts = [], [], []
    for index, part in enumerate(summed(by_pool, shard[first]).T):
        own, there = np.flatnonzero(part), np.flatnonzero(shard == index)
        frugal = goal.frugal[np.ix_(own, there)]
        if (
            units := _units(capacity[there], prices[there], demand[own], part[own], frugal)
        ) is None:
            return None
        buyer, node = np.nonzero(units)
        buyers.append(own[buyer])
        nodes.append(there[node])
        amounts.append(units[buyer, node] / whole.unit_scale[own[buyer]])
    return whole.on_pairs(np.concatenate(buyers), np.concatenate(nodes)), np.concatenate(amounts)


def _units(
    capacity: Floats, prices: Floats, demand: Floats, totals: Floats, frugal: Bools
) -> Floats | None:
    if not (len(totals) and frugal.any(axis=1).all()):
        return None
    part = presolve(Market(capacity, demand, np.ones_like(totals), totals, frugal))
    goal = Pooled(totals / part.unit_scale, part.from_market_prices(prices), frugal)
    found = place(part, goal, None)
    return found[0].to_units(found[1]) if found else None
