"""Choose the few pairs that the Newton steps work on, and revise them along the path."""

import numpy as np

from fogmarket.market.model import Bools, Floats, Indices
from fogmarket.market.native.newton import Point
from fogmarket.market.presolve import Scaled

UNDERCUT = 1e-8
"""A pair must be cheaper than its buyer's cheapest by this fraction to join."""
FIRST_PAIRS = 4
"""For each node, and as many again spread over the buyers."""
JITTER = 0.3
TIE = 1e-3


def first_guess(whole: Scaled) -> Bools:
    """Buyers by nodes: the pairs that fit better than is usual for both their buyer and node."""
    fit = whole.room * (whole.usable.sum(axis=1) / whole.room.sum(axis=1))[:, None]
    fit /= np.maximum(fit.sum(axis=0) / np.maximum(whole.usable.sum(axis=0), 1), 1e-300)
    fit /= fit.max(axis=1, keepdims=True)
    # Without noise, like nodes would all choose the same buyers.
    fit *= 1 + JITTER * np.random.default_rng(0).random(fit.shape, dtype=np.float32)
    return _best(fit, FIRST_PAIRS)


def likely_at(whole: Scaled, prices: Floats) -> Bools:
    """Buyers by nodes: the pairs that are nearest to their buyer's cheapest at these prices."""
    costs = whole.costs(prices)
    costs += TIE * costs.mean(axis=1, keepdims=True) + np.finfo(float).tiny
    bargain = costs.min(axis=1, where=whole.usable, initial=np.inf)[:, None] / costs
    bargain *= 1 + TIE * np.random.default_rng(0).random(costs.shape, dtype=np.float32)
    return _best(bargain * whole.usable, FIRST_PAIRS)


def _best(scores: Floats, rounds: int) -> Bools:
    chosen = np.zeros(scores.shape, dtype=bool)
    for _ in range(rounds):
        pairs = _leaders(scores)
        chosen[pairs], scores[pairs] = True, 0
    return chosen


def _leaders(scores: Floats) -> tuple[Indices, Indices]:
    """The best positive pair of each node, and of each buyer in each of M / N runs of nodes."""
    buyers, nodes = scores.shape
    run = min(buyers, nodes)
    runs = scores[:, : nodes - nodes % run].reshape(buyers, -1, run)
    of_buyers = runs.argmax(axis=2) + run * np.arange(runs.shape[1])
    of_buyers[:, 0] = scores.argmax(axis=1)
    of_buyers += nodes * np.arange(buyers)[:, None]
    # NumPy's argmax down a column is many times slower than this.
    tops = np.flatnonzero(scores >= np.maximum(scores.max(axis=0), np.finfo(float).tiny))
    of_nodes = tops[np.unique(tops % nodes, return_index=True)[1]]
    found = np.sort(np.append(of_buyers, of_nodes))
    found = found[(np.diff(found, prepend=-1) > 0) & (scores.take(found) > 0)]
    return np.divmod(found, nodes)


def revise(dropped: Bools, point: Point, barrier: float) -> tuple[Point, float]:
    """Add the best pairs that undercut their buyers, and drop idle ones. Also their worth.

    `dropped` (buyers by nodes) remembers who has left. A pair that comes back stays for good.
    """
    problem, whole, cheapest = point.problem, point.problem.whole, point.cheapest
    total, prices = point.blocks(point.primal)[3], point.blocks(point.dual)[1]
    gains = whole.costs(prices)
    np.subtract((cheapest * (1 - UNDERCUT))[:, None], gains, out=gains)
    gains *= np.minimum(whole.room, total[:, None])
    gains[problem.buyer, problem.node] = 0
    buyer, node, gain = np.zeros(0, dtype=np.intp), np.zeros(0, dtype=np.intp), np.zeros(0)
    if gains.max() > barrier:
        buyer, node = _leaders(gains)
        worthwhile = gains[buyer, node] > barrier
        buyer, node = buyer[worthwhile], node[worthwhile]
        gain = gains[buyer, node]

    kept = ~_idle(point) | dropped[problem.buyer, problem.node]
    if not len(gain) and kept.mean() > 0.9:
        return point, 0.0
    dropped[problem.buyer[~kept], problem.node[~kept]] = True
    return _carry_over(point, kept, buyer, node, gain, barrier), float(gain.sum())


def _idle(point: Point) -> Bools:
    """The pairs that hold next to nothing and are clearly too dear."""
    problem, (amounts, _, _, total) = point.problem, point.blocks(point.primal)
    share = amounts / np.minimum(problem.room, total[problem.buyer])
    dear = point.blocks(point.dual)[0] / point.cheapest[problem.buyer]
    minor = amounts < (total / np.bincount(problem.buyer) / 2)[problem.buyer]
    idle: Bools = minor & (share < 0.01) & (dear > np.maximum(30 * share, TIE))
    return idle


def _carry_over(
    point: Point, kept: Bools, buyer: Indices, node: Indices, gain: Floats, barrier: float
) -> Point:
    """New pairs start on the path; the next steps remove the error in their costs."""
    old, problem = point.problem, point.problem.revised(kept, buyer, node)
    size = np.minimum(old.whole.room[buyer, node], point.blocks(point.primal)[3][buyer])
    excess = np.maximum(gain / 2, 3 * barrier) / size
    goods = np.concatenate([np.ones(old.node_goods, dtype=bool), kept[old.limited]])
    limits = problem.goods - int(goods.sum())

    def carried(vector: Floats, new_pairs: Floats, new_limit: float) -> Floats:
        of_pairs, of_goods, *rest = point.blocks(vector)
        parts = [of_pairs[kept], new_pairs, of_goods[goods], np.full(limits, new_limit)]
        return np.concatenate(parts + rest)

    primal = carried(point.primal, barrier / excess, 1.0)
    return Point(problem, primal, carried(point.dual, excess, barrier), point.cheapest)
