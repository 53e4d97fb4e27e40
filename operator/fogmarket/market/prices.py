"""Choose among the prices that support one equilibrium.

They form a polytope that does not depend on the solver. Its point nearest to the previous prices,
or to zero, is unique. Distance is Euclidean in what each good as a whole is worth, so it does not
depend on how resources are measured or ordered either.
"""

from dataclasses import dataclass, replace

import clarabel
import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from fogmarket.market.model import Bools, Floats, Indices
from fogmarket.market.native.normal import factorise
from fogmarket.market.presolve import Answer

TIGHT = 1e-7
"""A good or a cap that is used to within this fraction is used up."""
BOUGHT = 1e-4
"""A smaller part of a service and of a node may be a trace of the solver's path."""
RANK = 1e-10
UNDERCUT = 1e-7
MAX_WIDENINGS = 10
MANY_GOODS = 200
"""With more loose prices than this, it pays to look for those that only nodes together pin."""
SLACKNESS = 1e-9


@dataclass(frozen=True, eq=False)
class _Freedom:
    """What may change while the answer stays an equilibrium."""

    goods: Indices
    buyers: Indices
    """Satiated buyers whose cheapest cost nothing pins down."""
    bought: Bools
    at_limit: Bools


def nearest_prices(
    answer: Answer, units: Floats, previous: Floats | None, noise: float
) -> Floats | None:
    """(M, R) prices for `units`, a form of `answer`; None if there is no choice, or none found.

    Prices within `noise` of their node's worth are equal.
    """
    whole = answer.problem.whole
    answer = answer.widened((units > 0)[whole.services])
    for _ in range(MAX_WIDENINGS):
        freedom = _freedom(answer, answer.problem.to_amounts(units))
        if len(freedom.goods) > MANY_GOODS:
            freedom = _narrowed(answer, freedom)
        if not len(freedom.goods) or not (found := _nearest(answer, freedom, previous, noise)):
            return None
        prices, cheapest = found
        # Pairs that the solver left out must not become the cheapest.
        costs = whole.costs(whole.from_market_prices(prices))
        undercut = whole.usable & (costs < (1 - UNDERCUT) * cheapest[:, None])
        undercut[answer.problem.buyer, answer.problem.node] = False
        if not undercut.any():
            break
        answer = answer.widened(undercut)
    return prices


def _nearest(
    answer: Answer, freedom: _Freedom, previous: Floats | None, noise: float
) -> tuple[Floats, Floats] | None:
    """(M, R) prices that suit the answer's own pairs, and each buyer's cheapest cost at them."""
    whole, goods = answer.problem.whole, freedom.goods
    old = np.zeros_like(whole.market.capacity) if previous is None else previous
    target = whole.from_market_prices(old)[goods]
    resource, node = np.divmod(goods, len(old))
    worth = np.bincount(node, answer.prices[goods])[node]
    scale = np.where(worth > 0, worth, whole.budget.min())
    found = _project(answer, freedom, (target - answer.prices[goods]) / scale, scale)
    if found is None:
        return None
    prices = answer.prices.copy()
    prices[goods] += found[0]
    prices[goods] *= prices[goods] > noise * scale
    chosen = whole.to_market_prices(prices)
    kept = np.bincount(node, np.abs(prices[goods] - target) > noise * scale)[node] == 0
    chosen[node[kept], resource[kept]] = old[node[kept], resource[kept]]
    return chosen, found[1]


def _freedom(answer: Answer, amounts: Floats) -> _Freedom:
    """An unsatiated buyer's cost is its budget over its total. Follow what that pins down."""
    problem = answer.problem
    _, nodes, resources = problem.whole.market.shape
    count, buyer, node = problem.node_goods, problem.buyer, problem.node
    total = problem.totals(amounts)
    full = (problem.used(amounts) >= 1 - TIGHT) | (answer.prices > 0)
    at_limit = np.zeros(len(buyer), dtype=bool)
    at_limit[problem.limited] = full[count:]
    bought = (amounts > 0) | (answer.amounts > BOUGHT * np.minimum(total[buyer], problem.room))
    goods, scarce = np.flatnonzero(full[:count]), full[:count].reshape(resources, nodes).T

    pairs = np.flatnonzero(bought & ~at_limit)
    buyer, node = buyer[pairs], node[pairs]
    needs = problem.load.T[pairs] * scarce[node]
    needs /= np.maximum(np.linalg.norm(needs, axis=1, keepdims=True), np.finfo(float).tiny)
    known = total < problem.whole.cap * (1 - TIGHT)
    pinned: Bools = scarce.sum(axis=1) == 0
    gram, witness = np.zeros((resources, resources, nodes)), known[buyer]
    while True:
        seen, at = needs[witness].T, node[witness]
        for row, column in np.ndindex(resources, resources):
            gram[row, column] += np.bincount(at, seen[row] * seen[column], nodes)
        tried = np.flatnonzero(~pinned & (np.bincount(at, minlength=nodes) > 0))
        pinned[tried] = _ranks(gram[:, :, tried]) >= scarce[tried].sum(axis=1)
        witness = ~known[buyer]
        known[buyer[pinned[node]]] = True
        witness &= known[buyer]
        if not witness.any():
            loose = goods[~pinned[goods % nodes]]
            return _Freedom(loose, np.flatnonzero(~known), bought, at_limit)


def _ranks(grams: Floats) -> Indices:
    """Of (R, R, K) Gram matrices, by elimination with the largest pivot."""
    each, ranks = np.arange(grams.shape[2]), np.zeros(grams.shape[2], dtype=np.intp)
    for _ in range(len(grams)):
        at = grams.diagonal().argmax(axis=1)
        column, pivot = grams[:, at, each], grams[at, at, each]
        ranks += pivot > RANK
        grams = grams - column[:, None] * (column / np.where(pivot > RANK, pivot, np.inf))
    return ranks


def _narrowed(answer: Answer, freedom: _Freedom) -> _Freedom:
    """Keep what still moves once a random change is made to leave all bought pairs cheapest."""
    problem, count = answer.problem, answer.problem.node_goods
    by_resource = answer.prices[:count].reshape(problem.whole.per_capacity.shape)
    scale = np.zeros(problem.rows.shape[0])
    scale[:count] = np.tile(by_resource.sum(axis=0), len(by_resource))
    scale[problem.goods :] = problem.cheapest(problem.costs(answer.prices))
    scale[scale <= 0] = problem.whole.budget.min()
    loose = np.zeros(len(scale), dtype=bool)
    loose[freedom.goods] = loose[problem.goods + freedom.buyers] = True
    weights = (freedom.bought & ~freedom.at_limit) / (abs(problem.columns) @ scale) ** 2
    diagonal = np.where(loose, SLACKNESS, 1 / SLACKNESS**2) / scale**2
    try:
        solve = factorise(problem, weights, diagonal)
    except np.linalg.LinAlgError:
        return freedom
    change = scale * loose * np.random.default_rng(0).uniform(1, 2, len(scale))
    for _ in range(5):
        change = solve(diagonal * change) * loose
    moves = ~(np.abs(change) < SLACKNESS * scale)
    goods, buyers = freedom.goods, freedom.buyers
    return replace(freedom, goods=goods[moves[goods]], buyers=buyers[moves[problem.goods + buyers]])


def _project(
    answer: Answer, freedom: _Freedom, wish: Floats, scale: Floats
) -> tuple[Floats, Floats] | None:
    """The allowed change of the loose prices nearest to `wish * scale`, and the cheapest costs."""
    problem, goods, buyers = answer.problem, freedom.goods, freedom.buyers
    cheapest = problem.cheapest(problem.costs(answer.prices))
    without_rents = np.where(np.arange(problem.goods) < problem.node_goods, answer.prices, 0)
    excess = problem.costs(without_rents) - cheapest[problem.buyer]
    ceiling = (problem.whole.budget / problem.totals(answer.amounts))[buyers]
    scales = np.concatenate([scale, np.where(cheapest[buyers] > 0, cheapest[buyers], ceiling)])
    # Each row is how much a pair's cost rises above its buyer's cheapest.
    rows = problem.sparse_rows()[np.concatenate([goods, problem.goods + buyers])].T.tocsr()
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
    weights = np.pad((scale / largest[part]) ** 2, (0, len(buyers)))
    side, identity = np.where(at_limit, -1.0, 1.0)[~equal], sparse.eye_array(len(scales)).tocsr()
    at_most = [
        (sparse.diags_array(-side) @ rows[~equal], np.maximum(side * excess[~equal], 0)),
        (-identity, np.concatenate([answer.prices[goods], cheapest[buyers]]) / scales),
        (identity[len(goods) :], np.maximum(ceiling - cheapest[buyers], 0) / scales[len(goods) :]),
    ]
    change = _least_squares(weights, np.pad(wish, (0, len(buyers))), rows[equal], at_most)
    if change is None:
        return None
    change *= scales
    cheapest[buyers] += change[len(goods) :]
    return change[: len(goods)], cheapest


def _least_squares(
    weights: Floats,
    wish: Floats,
    zero: sparse.csr_array,
    at_most: list[tuple[sparse.csr_array, Floats]],
) -> Floats | None:
    """Minimise `weights @ (x - wish) ** 2` with `zero @ x == 0` and each `rows @ x <= bounds`."""
    rows = sparse.vstack([zero, *(rows for rows, _ in at_most)], format="csc")
    bounds = np.concatenate([np.zeros(zero.shape[0]), *(bounds for _, bounds in at_most)])
    if not all(np.isfinite(array).all() for array in (rows.data, bounds, weights * wish)):
        return None
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    settings.tol_gap_abs = settings.tol_gap_rel = 1e-13
    equalities = zero.shape[0]
    cones = [clarabel.ZeroConeT(equalities), clarabel.NonnegativeConeT(len(bounds) - equalities)]
    squares = sparse.diags_array(2 * weights, format="csc")
    solver = clarabel.DefaultSolver(squares, -2 * weights * wish, rows, bounds, cones, settings)
    # Whatever its status, the certificate is the judge of accuracy.
    change = np.asarray(solver.solve().x, dtype=float)
    return change if np.isfinite(change).all() else None
