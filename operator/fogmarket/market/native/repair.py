"""Bring the previous placement to new totals by changing a few nodes.

The dual simplex method starts from changing nothing, so its work grows with the change.
"""

import numpy as np

from fogmarket.market.model import Bools, Floats, Indices
from fogmarket.market.native.pooling import Pooled
from fogmarket.market.presolve import Problem, Scaled
from fogmarket.market.simplex import simplex

MISFIT = 3e-8
"""A node that is over- or undersold by more than this fraction has to change."""
GIVE = 1e-7
"""How far totals may be off, which takes up the errors of the nodes that are left alone."""
SLIVER = 1e-7
LIGHTEST_MOVE = 1e-4
BREADTHS = (2, 5, 12)
"""The nodes that may change hold this many times what each buyer has to give up."""
NEW_PAIRS = 250
"""For each unit of breadth."""
LARGEST_CHANGE = 0.08
"""Of all units. Beyond this, the interior-point method is quicker."""
MOST_ROWS = 300
"""The same holds beyond this many nodes and buyers that have to change."""
MARGIN = 5
"""How many times its misfit a node must be able to absorb, for bystanders to be left out."""
DETOUR = 1.6
"""The most movement that is accepted, over what the changes of the totals alone call for."""


def repair(whole: Scaled, goal: Pooled, units: Floats) -> tuple[Problem, Floats] | None:
    """Pairs and amounts with the goal's totals near (N, M) units; None if none are found."""
    old = whole.on((units > 0)[whole.services] & goal.frugal)
    held = old.to_amounts(units)
    change = goal.totals - old.totals(held)
    change *= np.abs(change) > GIVE * goal.totals
    unsold = 1 - old.used(held)
    misfit = np.where(goal.prices > 0, np.abs(unsold), -unsold) > MISFIT
    must = misfit.reshape(whole.per_capacity.shape).any(axis=0)
    least = np.abs(change) @ whole.unit_scale
    if least > LARGEST_CHANGE * goal.totals @ whole.unit_scale:
        return None
    if np.count_nonzero(must) + np.count_nonzero(change) > MOST_ROWS:
        return None
    for breadth in BREADTHS:
        donors = _donors(old, held, change, breadth)
        nodes = must | donors
        new = _newcomers(old, goal.frugal, nodes, change * whole.unit_scale, NEW_PAIRS * breadth)
        problem = old.revised(np.ones(len(held), dtype=bool), *new)
        before = np.pad(held, (0, len(new[0])))
        pairs = nodes[problem.node]
        if breadth == BREADTHS[0]:
            pairs &= donors[problem.node] | ~_bystanders(problem, before, change, goal)
        after = _least_moved(problem, before, goal, np.flatnonzero(pairs))
        if after is None:
            continue
        moved = np.abs(after - before) @ whole.unit_scale[problem.buyer]
        if moved <= DETOUR * least + GIVE * goal.totals @ whole.unit_scale:
            used = after > 0
            return whole.on_pairs(problem.buyer[used], problem.node[used]), after[used]
    return None


def _donors(old: Problem, held: Floats, change: Floats, breadth: int) -> Bools:
    """For each buyer that shrinks, some of its nodes: first those that such buyers fill."""
    nodes = old.whole.usable.shape[1]
    losing = np.flatnonzero(change[old.buyer] < 0)
    buyer, node, amounts = old.buyer[losing], old.node[losing], held[losing]
    taken = held / old.room
    vacated = np.bincount(node, taken[losing], nodes) / np.bincount(old.node, taken, nodes)
    order = np.lexsort((-amounts * vacated[node] ** 8, buyer))
    buyer, node, amounts = buyer[order], node[order], amounts[order]
    # No node counts for more than the whole loss, so that each buyer has a choice of several.
    covers = np.minimum(amounts / -change[buyer], 1)
    before = covers.cumsum() - covers
    chosen = np.zeros(nodes, dtype=bool)
    chosen[node[before - before[np.searchsorted(buyer, buyer)] < breadth]] = True
    return chosen


def _newcomers(
    old: Problem, frugal: Bools, nodes: Bools, gains: Floats, count: int
) -> tuple[Indices, Indices]:
    """About `count` new pairs on these nodes, most of them for the buyers that gain most."""
    open_nodes = np.flatnonzero(nodes)
    offered = frugal.copy()
    offered[old.buyer, old.node] = False
    weights = np.sqrt(np.maximum(gains, 0))
    each = np.maximum(count * weights / max(weights.sum(), 1e-300), np.where(gains > 0, 8, 1))
    offered = offered[:, open_nodes]
    draws = np.random.default_rng(0).random(offered.shape) * offered.sum(axis=1, keepdims=True)
    buyer, index = np.nonzero(offered & (draws < each[:, None]))
    return buyer, open_nodes[index]


def _bystanders(problem: Problem, before: Floats, change: Floats, goal: Pooled) -> Bools:
    """Pairs of buyers whose totals stay, on nodes that have enough others to be filled with."""
    shape = problem.whole.per_capacity.shape
    priced, unsold = goal.prices.reshape(shape) > 0, 1 - problem.used(before).reshape(shape)
    misfit = np.abs(unsold * priced).max(axis=0)
    stays = change[problem.buyer] == 0
    able = ~stays & (before / problem.room > MARGIN * misfit[problem.node])
    easy = np.bincount(problem.node, able, shape[1]) >= priced.sum(axis=0)
    easy &= (priced | (unsold > MARGIN * misfit)).all(axis=0)
    found: Bools = stays & easy[problem.node]
    return found


def _least_moved(problem: Problem, before: Floats, goal: Pooled, pairs: Indices) -> Floats | None:
    """The columns are additions and then removals, in parts of the most that a pair could hold."""
    whole, totals = problem.whole, goal.totals
    size = np.minimum(problem.room, totals[problem.buyer])
    holding = pairs[before[pairs] > 0]
    pair, step = np.append(pairs, holding), np.append(size[pairs], -size[holding])
    most = np.append(np.full(len(pairs), np.inf), (before / size)[holding])
    costs = np.abs(step) * whole.unit_scale[problem.buyer[pair]]
    costs = np.maximum(costs / costs.max(initial=1e-300), LIGHTEST_MOVE)

    unsold, lacking = 1 - problem.used(before), 1 - problem.totals(before) / totals
    give = np.where(totals >= whole.cap * (1 - GIVE), GIVE / 2, GIVE)
    lower = np.append(np.where(goal.prices > 0, unsold, -np.inf), lacking - give)
    upper = np.append(unsold, lacking + np.minimum(give, np.maximum(whole.cap / totals - 1, 0)))
    rows = problem.rows[:, pair]
    rows.data *= np.append(np.ones(problem.goods), -1 / totals)[rows.indices]
    rows.data *= step.repeat(np.diff(rows.indptr))
    rows = rows.tocsr()
    rows.eliminate_zeros()
    kept = np.flatnonzero(np.diff(rows.indptr))
    if (np.delete(np.maximum(lower, -upper), kept) > MISFIT).any():
        return None
    if not len(pair):
        return before
    if (shares := simplex(rows[kept], lower[kept], upper[kept], costs, most)) is None:
        return None
    after = before + np.bincount(pair, shares * step, len(before))
    return np.where(after > SLIVER * size, after, 0)
