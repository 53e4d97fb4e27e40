"""Choose a sparse equilibrium among those with the same totals and prices.

An interior answer spreads each service over every node that ties for cheapest. A vertex of the
same set has at most as many pairs as there are buyers and goods.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from fogmarket.market.model import Bools, Floats
from fogmarket.market.presolve import Answer, Problem

TIE = 1e-6
"""Costs within this fraction of each other are equal."""
SLIVER = 1e-6
"""An amount under this fraction of both its service and its node is noise."""
LIGHTEST_MOVE = 1e-4
"""Keeps the smallest services' moves above the tolerances of the linear program."""


def sparse_vertex(problem: Problem, answer: Answer, previous: Floats | None) -> Answer | None:
    """The vertex nearest to the previous (N, M) units, if any; None if HiGHS finds none."""
    total = problem.totals @ answer.amounts
    size = np.minimum(total[problem.buyer], problem.room)
    costs = problem.loads.T @ answer.prices
    frugal = costs <= problem.cheapest(costs)[problem.buyer] * (1 + TIE)
    pairs = np.flatnonzero(frugal | (answer.amounts > SLIVER * size))

    # Columns count in `size` and rows in totals and capacities, so tolerances are relative.
    rows = sparse.vstack([sparse.diags_array(1 / total) @ problem.totals, problem.loads]).tocsc()
    rows = rows[:, pairs] @ sparse.diags_array(size[pairs])
    # Totals and priced goods stay at the answer's own levels, which are known to be feasible.
    levels = rows @ (answer.amounts / size)[pairs]
    fixed = np.concatenate([np.ones(len(total), dtype=bool), answer.prices > 0])
    levels = np.where(fixed, levels, np.maximum(levels, 1))

    if previous is None:
        # Taking the least fractions of nodes puts a service on few, large ones.
        shares = _minimise(rows, levels, fixed, (size / problem.room)[pairs], np.inf)
    else:
        held = (problem.to_amounts(previous) / size)[pairs]
        shares = _stay_close(rows, levels, fixed, held, _move_weights(problem, size)[pairs])
    if shares is None:
        return None
    amounts = np.zeros_like(answer.amounts)
    amounts[pairs] = np.where(shares > SLIVER, shares, 0) * size[pairs]
    amounts *= (total / (problem.totals @ amounts))[problem.buyer]
    return replace(answer, amounts=amounts)


def _move_weights(problem: Problem, size: Floats) -> Floats:
    """Every unit that moves counts the same, whoever's it is."""
    weights = size * problem.unit_scale[problem.buyer]
    relative: Floats = np.maximum(weights / weights.max(), LIGHTEST_MOVE)
    return relative


def _stay_close(
    rows: sparse.csc_array, levels: Floats, fixed: Bools, held: Floats, weights: Floats
) -> Floats | None:
    """Minimise the weighted distance from `held`: each held pair gets a rewarded twin column."""
    kept = np.flatnonzero(held)
    shares = _minimise(
        sparse.hstack([rows, rows[:, kept]]),
        levels,
        fixed,
        np.concatenate([weights, -weights[kept]]),
        np.concatenate([np.full(len(held), np.inf), held[kept]]),
    )
    if shares is None:
        return None
    shares[kept] += shares[len(held) :]
    return shares[: len(held)]


def _minimise(
    rows: sparse.csc_array, levels: Floats, fixed: Bools, costs: Floats, upper: Floats | float
) -> Floats | None:
    rows = rows.tocsr()
    bounds = np.zeros((len(costs), 2))
    bounds[:, 1] = upper
    for method in ("highs-ipm", "highs-ds"):
        outcome = linprog(
            costs,
            A_ub=rows[~fixed],
            b_ub=levels[~fixed],
            A_eq=rows[fixed],
            b_eq=levels[fixed],
            bounds=bounds,
            method=method,
            # Presolve takes the nearly dependent rows of a tied market for contradictions.
            options={"presolve": False, "maxiter": 100 * len(levels) + 1000},
        )
        if outcome.success:
            return np.asarray(outcome.x, dtype=float)
    return None
