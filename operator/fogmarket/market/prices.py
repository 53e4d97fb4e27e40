"""Choose among the prices that support one equilibrium.

They form a polytope that does not depend on the solver. Its point nearest to the previous prices,
or to zero, is unique. Distance is Euclidean in what each good as a whole is worth, so it does not
depend on how resources are measured or ordered either.
"""

import warnings
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from fogmarket.market.model import Bools, Floats, Indices
from fogmarket.market.presolve import Answer, Problem

TIGHT = 1e-7
"""A good or a cap that is used to within this fraction is used up."""
BOUGHT = 1e-4
"""A smaller part of a service and of a node may be a trace of the solver's path."""
NOISE = 1e-5
"""Prices within this part of their node's worth are equal."""
RANK = 1e-10


@dataclass(frozen=True, eq=False)
class _Freedom:
    """What may change while the answer stays an equilibrium."""

    goods: Indices
    buyers: Indices
    """Satiated buyers whose cheapest cost nothing pins down."""
    bought: Bools
    at_limit: Bools


def nearest_prices(
    problem: Problem, answer: Answer, units: Floats, previous: Floats | None
) -> Floats | None:
    """(M, R) prices for `units`, a form of `answer`; None if there is no choice, or none found."""
    freedom = _freedom(problem, answer, problem.to_amounts(units))
    if not len(freedom.goods):
        return None
    goods, capacity = freedom.goods, problem.market.capacity
    old = np.zeros(capacity.size) if previous is None else previous.ravel()
    old = old[problem.goods[goods]]
    target = old * capacity.ravel()[problem.goods[goods]] / problem.budget_scale
    node = problem.goods[goods] // capacity.shape[1]
    worth = np.bincount(node, answer.prices[goods])[node]
    scale = np.where(worth > 0, worth, problem.budget.min())
    change = _project(problem, answer, freedom, (target - answer.prices[goods]) / scale, scale)
    if change is None:
        return None
    prices = answer.prices.copy()
    prices[goods] += change * scale
    prices[goods] *= prices[goods] > NOISE * scale
    chosen = problem.to_market_prices(prices)
    kept = np.bincount(node, np.abs(prices[goods] - target) > NOISE * scale)[node] == 0
    chosen.flat[problem.goods[goods[kept]]] = old[kept]
    return chosen


def _freedom(problem: Problem, answer: Answer, amounts: Floats) -> _Freedom:
    """An unsatiated buyer's cost is its budget over its total. Follow what that pins down."""
    _, nodes, resources = problem.market.shape
    count, buyer, node = len(problem.goods), problem.buyer, problem.node
    total = problem.totals @ amounts
    full = (problem.loads @ amounts >= 1 - TIGHT) | (answer.prices > 0)
    at_limit = problem.loads[count:].T @ full[count:].astype(float) > 0
    bought = (amounts > 0) | (answer.amounts > BOUGHT * np.minimum(total[buyer], problem.room))
    goods = np.flatnonzero(full[:count])
    scarce = np.zeros((nodes, resources), dtype=bool)
    scarce.flat[problem.goods[goods]] = True

    pairs = np.flatnonzero(bought & ~at_limit)
    buyer, node = buyer[pairs], node[pairs]
    needs = problem.market.demand_at(problem.services[buyer], node)
    needs = np.divide(
        needs, problem.market.capacity[node], out=np.zeros_like(needs), where=scarce[node]
    )
    needs /= np.maximum(np.linalg.norm(needs, axis=1, keepdims=True), np.finfo(float).tiny)
    known = total < problem.cap * (1 - TIGHT)
    while True:
        gram, witness = np.zeros((nodes, resources, resources)), known[buyer]
        np.add.at(gram, node[witness], needs[witness, :, None] * needs[witness, None, :])
        pinned = (np.linalg.eigvalsh(gram) > RANK).sum(axis=1) >= scarce.sum(axis=1)
        learned = buyer[pinned[node] & ~witness]
        if not len(learned):
            loose = goods[~pinned[problem.goods[goods] // resources]]
            return _Freedom(loose, np.flatnonzero(~known), bought, at_limit)
        known[learned] = True


def _project(
    problem: Problem, answer: Answer, freedom: _Freedom, wish: Floats, scale: Floats
) -> Floats | None:
    """The allowed change of the loose prices that is nearest to `wish`, in multiples of `scale`."""
    import cvxpy as cp

    goods, buyers, count = freedom.goods, freedom.buyers, len(problem.goods)
    cheapest = problem.cheapest(problem.loads.T @ answer.prices)
    excess = problem.loads[:count].T @ answer.prices[:count] - cheapest[problem.buyer]
    ceiling = (problem.budget / (problem.totals @ answer.amounts))[buyers]
    scales = np.concatenate([scale, np.where(cheapest[buyers] > 0, cheapest[buyers], ceiling)])
    # Each row is how much a pair's cost rises above its buyer's cheapest.
    rows = sparse.vstack([problem.loads[goods], -problem.totals[buyers]]).T.tocsr()
    pairs = np.flatnonzero(np.diff(rows.indptr))
    rows = rows[pairs] @ sparse.diags_array(scales)
    size = abs(rows).sum(axis=1)
    rows, excess = (sparse.diags_array(1 / size) @ rows).tocsr(), excess[pairs] / size
    at_limit = freedom.at_limit[pairs]
    equal = freedom.bought[pairs] & ~at_limit

    # Parts that share no row are independent, so each is weighed on its own scale.
    part = connected_components(abs(rows).T @ abs(rows), directed=False)[1][: len(goods)]
    largest = np.zeros(part.max() + 1)
    np.maximum.at(largest, part, scale)
    change = cp.Variable(len(scales))
    constraints = [change >= -np.concatenate([answer.prices[goods], cheapest[buyers]]) / scales]
    if len(buyers):
        headroom = np.maximum(ceiling - cheapest[buyers], 0) / scales[len(goods) :]
        constraints.append(change[len(goods) :] <= headroom)
    if equal.any():
        constraints.append(rows[equal] @ change == 0)
    if not equal.all():
        side = np.where(at_limit, -1.0, 1.0)[~equal]
        slack = np.maximum(side * excess[~equal], 0)
        constraints.append(sparse.diags_array(side) @ rows[~equal] @ change >= -slack)
    distance = cp.sum_squares(cp.multiply(scale / largest[part], change[: len(goods)] - wish))
    try:
        with warnings.catch_warnings():
            # The certificate is the judge of accuracy.
            warnings.filterwarnings("ignore", message="Solution may be inaccurate")
            cp.Problem(cp.Minimize(distance), constraints).solve(
                solver="CLARABEL", tol_gap_abs=1e-13, tol_gap_rel=1e-13, accept_unknown=True
            )
    except (cp.SolverError, ValueError):  # The latter for numbers beyond floating point.
        return None
    return None if change.value is None else np.asarray(change.value[: len(goods)], dtype=float)
