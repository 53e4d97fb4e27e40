"""Totals and prices of a tied market, from one in which nodes of equal prices are a single node.

Pooling only relaxes the market. So if its totals can be placed on the real nodes, they are an
equilibrium there too, at the prices of the pools. A node that the buyers of its pool could not
fill may need prices of its own, and is a pool by itself.
"""

from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fogmarket.market.model import Bools, Floats, Indices, Market
from fogmarket.market.native import working_set
from fogmarket.market.native.path import ACCURACIES, NEAR_TIES, SETTLING_STEPS, follow_path
from fogmarket.market.native.start import move_inside
from fogmarket.market.presolve import Answer, Scaled, presolve

LEAST_SHRINKAGE = 5
SAME_PRICE = 1e-4
"""Previous prices within about this fraction of their node's worth are one price."""
UNSOLD = 1e-7
TIE = 1e-7
PATIENCE = 12
"""Steps at the end of the path for a near tie, whose error each one only halves."""
MOST_SPLITS = 4
FEW_PAIRS_EACH = 10
"""With no more pairs than this for each buyer and pool, a working set saves nothing."""
RARE = 0.15
"""The part of the demand that counts as lopsided."""
SPARE = 2.0
"""How many times over the lopsided buyers should be able to fill the lopsided nodes."""


class Pooled(NamedTuple):
    """In the scale of the whole market."""

    totals: Floats
    prices: Floats
    frugal: Bools
    """Buyers by nodes: the pairs that cost their buyer least."""


def clear_pooled(whole: Scaled, old_prices: Floats | None) -> Pooled | None:
    """None if too few nodes can be priced alike."""
    market = whole.market
    if market.demand.ndim == 3 or market.max_node_units is not None:
        return None
    pinned = whole.usable.sum(axis=1) == 1
    pool, spare = pools_of(market.capacity, whole.usable[~pinned], old_prices), SPARE
    if old_prices is not None and few_enough(pool):
        pool, spare = _split(whole, pinned, pool, old_prices, spare), 1.0
    for _ in range(MOST_SPLITS):
        if not few_enough(pool) or not (goal := _clear(whole, pool)):
            return None
        finer = _split(whole, pinned, pool, whole.to_market_prices(goal.prices), spare)
        if finer.max() == pool.max():
            return goal
        # The room to spare is there so that a small change of prices splits off no more nodes.
        pool, spare = finer, 1.0
    return None


def kinds(*traits: NDArray[np.generic]) -> Indices:
    """A number for each row, the same where all traits are."""
    rows = np.hstack([np.ascontiguousarray(trait).view(np.uint8) for trait in traits])
    seen: dict[bytes, int] = {}
    return np.array([seen.setdefault(row.tobytes(), len(seen)) for row in rows], dtype=np.intp)


def lopsided(free: Floats, wanted: Floats, priced: Bools, spare: float) -> Bools:
    """The nodes whose (K, R) free resources cannot all be sold in the (L, R) wanted proportions.

    Nodes with little of one resource beside a priced one compete for the buyers that need little
    of it. With two resources that is the only obstacle; with more there can be others.
    """
    found: Bools = free.min(axis=1) < 0
    for sold, other in product(np.flatnonzero(priced), range(len(priced))):
        nodes, needs = np.flatnonzero(~found & (free[:, sold] > 0)), wanted[wanted[:, sold] > 0]
        if sold == other or not len(nodes) or not len(needs):
            continue
        has, ratios = free[nodes, other] / free[nodes, sold], needs[:, other] / needs[:, sold]
        lack, _ = _shortfall(has, free[nodes, sold], ratios)
        relief, part = _shortfall(ratios, needs[:, sold], ratios)
        short = (part < 0.5) & (lack * np.where(part < RARE, spare, 1) > relief * (1 + SAME_PRICE))
        found[nodes] = has < ratios.max(where=short, initial=0) * (1 - TIE)
    return found


def _shortfall(ratios: Floats, weights: Floats, levels: Floats) -> tuple[Floats, Floats]:
    """For each level, the weighted sum of how far ratios are under it, and their part of all."""
    order = np.argsort(ratios)
    under = np.searchsorted(ratios[order], levels)
    weight, moment = (np.append(0, each[order].cumsum()) for each in (weights, weights * ratios))
    return levels * weight[under] - moment[under], weight[under] / weight[-1]


def few_enough(pool: Indices) -> bool:
    return bool((pool.max() + 1) * LEAST_SHRINKAGE <= len(pool))


def pools_of(capacity: Floats, choices: Bools, old_prices: Floats | None) -> Indices:
    """For each node, its pool: those that cost the same, and that the same buyers can choose."""
    traits: list[NDArray[np.generic]] = [choosers_of(choices), capacity > 0]
    if old_prices is not None:
        worth = old_prices * capacity.max(axis=0)
        total = np.maximum(worth.sum(axis=1, keepdims=True), np.finfo(float).tiny)
        traits.append(np.rint(np.hstack([worth / total, np.log(total)]) / SAME_PRICE).astype(int))
    return kinds(*traits)


def choosers_of(pairs: Bools) -> NDArray[np.uint8]:
    """Each node's buyers, as bits.

    Large pods do not fit small nodes, which can give each size of node buyers of its own. A node
    then counts as having those of another, which has them all and the most besides.
    """
    choosers = np.ascontiguousarray(np.packbits(pairs, axis=0).T)
    if few_enough(kinds(choosers)):
        return choosers
    widened, left = (
        choosers.copy(),
        np.argsort(-np.unpackbits(choosers, axis=1).sum(axis=1, dtype=int)),
    )
    for _ in range(len(choosers) // LEAST_SHRINKAGE):
        if not len(left):
            break
        within = ~(choosers[left] & ~choosers[left[0]]).any(axis=1)
        widened[left[within]], left = choosers[left[0]], left[~within]
    return widened


def _split(whole: Scaled, pinned: Bools, pool: Indices, prices: Floats, spare: float) -> Indices:
    """Give a pool of its own to each node that looks hard to fill at (M, R) prices."""
    market, first = whole.market, np.unique(pool, return_index=True)[1]
    demand = whole.needs(np.ones_like(whole.cap))
    home = whole.usable[pinned].argmax(axis=1)
    costs = np.where(in_pools(whole.usable, pool), demand @ prices[first].T, np.inf)
    cheapest = costs.min(axis=1)
    cheapest[pinned] = (demand[pinned] * prices[home]).sum(axis=1)
    wanted = demand * np.minimum(whole.cap, market.budget[whole.services] / cheapest)[:, None]
    free = market.capacity.copy()
    np.subtract.at(free, home, wanted[pinned])
    alone = np.zeros(len(pool), dtype=bool)
    for each in np.flatnonzero(np.bincount(pool) > 1):
        buyers = ~pinned & (costs[:, each] <= cheapest * (1 + 10 * SAME_PRICE))
        nodes = pool == each
        alone[nodes] = lopsided(free[nodes], wanted[buyers], prices[first[each]] > 0, spare)
    return np.unique(np.where(alone, -1 - np.arange(len(pool)), pool), return_inverse=True)[1]


def in_pools(usable: Bools, pool: Indices) -> Bools:
    return np.logical_or.reduceat(*_by_pool(usable, pool), axis=1)


def summed(table: Floats, pool: Indices) -> Floats:
    """Each row's sums over the pools."""
    return np.add.reduceat(*_by_pool(table, pool), axis=1)


def _by_pool(table: NDArray[Any], pool: Indices) -> tuple[NDArray[Any], Indices]:
    """The table with its columns in the order of their pools, and where each pool begins."""
    order = np.argsort(pool, kind="stable")
    return table.take(order, axis=1), np.flatnonzero(np.diff(pool[order], prepend=-1))


def _clear(whole: Scaled, pool: Indices) -> Pooled | None:
    market, eligible = whole.market, in_pools(whole.market.usable, pool)
    capacity = summed(market.capacity.T, pool).T
    small = presolve(Market(capacity, market.demand, market.budget, market.max_units, eligible))
    goal = _solved(small, ACCURACIES[0], SETTLING_STEPS)
    if goal and _unsatisfied(small, goal) > TIE:
        goal = _solved(small, NEAR_TIES, PATIENCE) or goal
    if not goal:
        return None
    return Pooled(
        goal.totals * small.unit_scale / whole.unit_scale,
        whole.from_market_prices(small.to_market_prices(goal.prices)[pool]),
        goal.frugal.take(pool, axis=1) & whole.usable,
    )


def _solved(small: Scaled, accuracy: float, settling: int) -> Pooled | None:
    """In the scale of the pools."""
    few = np.count_nonzero(small.usable) <= FEW_PAIRS_EACH * sum(small.usable.shape)
    problem = small.on(small.usable if few else working_set.first_guess(small))
    revise = None if few else partial(working_set.revise, np.zeros_like(small.usable))
    nothing = Answer(problem, np.zeros(len(problem.buyer)), np.zeros(problem.goods), "")
    if not (point := follow_path(*move_inside(nothing, blend=1), accuracy, revise, settling)):
        return None
    answer, problem = point.answer(""), point.problem
    totals = problem.totals(answer.amounts)
    satiated = (totals >= small.cap * (1 - UNSOLD)).all()
    prices = np.where((problem.used(answer.amounts) >= 1 - UNSOLD) & ~satiated, answer.prices, 0)
    costs = np.where(small.usable, small.costs(prices), np.inf)
    return Pooled(totals, prices, costs <= costs.min(axis=1, keepdims=True) * (1 + TIE))


def _unsatisfied(small: Scaled, goal: Pooled) -> float:
    """Among thousands of buyers, one often nearly ties its budget with its cap, and falls short."""
    cheapest = small.costs(goal.prices).min(axis=1, where=small.usable, initial=np.inf)
    return float(np.abs(goal.totals / np.minimum(small.cap, small.budget / cheapest) - 1).max())
