"""Newton's method on the equilibrium conditions, from a rough answer to a nearly exact one.

A general solver stops when the error is small beside the total budget, which says nothing about
a budget that is a billionth of it. Here each complementary product follows a common barrier
down only until it is negligible on its own scale, and then rests. The rich settle first and
stay well conditioned, while the barrier goes on down to the scale of the poor.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from fogmarket.market.model import Floats
from fogmarket.market.presolve import Answer, Problem

ACCURACIES = (1e-10, 1e-8, 1e-6)
MAX_STEPS = 300
SETTLING_STEPS = 2
TO_BOUNDARY = 0.99
INTERIOR_BLEND = 0.05
REGULARISATION = 1e-14
ROUNDING = 1e-15
OVERSHOOT = 1e3


@dataclass(frozen=True)
class _Point:
    """An iterate or a step. `primal` and `dual` are complementary, in four blocks.

    block   primal            dual
    pairs   amount            cost above the buyer's cheapest
    goods   unsold share      price
    caps    room to the cap   premium: worth above the cheapest cost
    buyers  total             worth of one more unit; this product is the budget, not zero
    """

    primal: Floats
    dual: Floats
    cheapest: Floats


def polish(problem: Problem, rough: Answer) -> Iterator[Answer]:
    """Propose refinements of an answer, the most exact first."""
    for accuracy in ACCURACIES:
        try:
            with np.errstate(all="ignore"):
                point = _follow_path(problem, rough, accuracy)
        except RuntimeError:  # a singular matrix
            continue
        if point is not None:
            amounts, prices = _blocks(problem, point.primal)[0], _blocks(problem, point.dual)[1]
            yield Answer(amounts, prices, rough.solver)


def _blocks(problem: Problem, vector: Floats) -> list[Floats]:
    return np.split(
        vector, np.cumsum([len(problem.buyer), problem.loads.shape[0], len(problem.cap)])
    )


def _follow_path(problem: Problem, rough: Answer, accuracy: float) -> _Point | None:
    point, barrier = _move_inside(problem, rough)
    lowest = accuracy * problem.budget.min() / len(point.primal)
    length, settled = 0.0, 0
    for _ in range(MAX_STEPS):
        goal = max(barrier * (0.03 if length > 0.9 else 0.15 if length > 0.5 else 0.5), lowest)
        gap = np.maximum(goal, _resting_products(problem, point, accuracy))
        gap -= point.primal * point.dual
        newton = _linearise(problem, point)
        plain = newton(gap)
        corrected = newton(gap - _step_length(point, plain) * plain.primal * plain.dual)
        step = max(corrected, plain, key=lambda option: _step_length(point, option))
        length = _step_length(point, step)
        if not length > 1e-8:
            return None
        point = _Point(
            point.primal + length * step.primal,
            point.dual + length * step.dual,
            point.cheapest + length * step.cheapest,
        )
        barrier += length * (goal - barrier)
        settled += barrier < 2 * lowest and length > 0.5
        if settled > SETTLING_STEPS:
            return _extrapolate(problem, point, accuracy)
    return None


def _extrapolate(problem: Problem, point: _Point, accuracy: float) -> _Point:
    """Jump to the end of the path, if that stays feasible.

    Round numbers make exact ties, where both sides of a product vanish and the path is off by
    the square root of the accuracy. A Newton step halves that error, so a double step ends it.
    """
    gap = -point.primal * point.dual
    gap[-len(problem.budget) :] += problem.budget
    step = _linearise(problem, point)(gap)
    primal, dual = point.primal + 2 * step.primal, point.dual + 2 * step.dual
    amounts, unsold, to_cap, total = _blocks(problem, primal)
    excess, prices, premium, worth = _blocks(problem, dual)
    margins = [
        amounts / np.minimum(total[problem.buyer], problem.room),
        unsold,
        to_cap / total,
        excess / worth[problem.buyer],
        problem.loads.T @ np.minimum(prices, 0) / worth[problem.buyer],
        premium / worth,
    ]
    if not np.concatenate(margins).min() > -OVERSHOOT * accuracy:
        return point
    return _Point(np.maximum(primal, 0), np.maximum(dual, 0), point.cheapest + 2 * step.cheapest)


def _move_inside(problem: Problem, rough: Answer) -> tuple[_Point, float]:
    """A strictly feasible point near the answer, and a barrier that suits it."""
    loads, totals, buyer = problem.loads, problem.totals, problem.buyer
    spread = problem.room / (2 * np.bincount(problem.node)[problem.node])
    spread *= np.minimum(1, problem.cap / (2 * (totals @ spread)))[buyer]
    amounts = rough.amounts / np.maximum(1, totals @ rough.amounts / problem.cap)[buyer]
    amounts /= max(1, (loads @ amounts).max())
    amounts += INTERIOR_BLEND * (spread - amounts)
    unsold, total = 1 - loads @ amounts, totals @ amounts
    to_cap = problem.cap - total

    barrier = INTERIOR_BLEND * float(problem.budget.sum()) / (len(buyer) + len(unsold))
    prices = rough.prices + barrier / unsold
    costs = loads.T @ prices
    worth = np.maximum(problem.budget, barrier) / total
    cheapest = np.minimum((1 - INTERIOR_BLEND) * problem.cheapest(costs), worth)
    # A buyer with a tiny cap costs next to nothing, so only a negative `cheapest` centres it.
    cheapest = np.minimum(cheapest, problem.cheapest(costs) - barrier * np.bincount(buyer) / total)
    premium = worth - cheapest + barrier / to_cap
    primal = np.concatenate([amounts, unsold, to_cap, total])
    dual = np.concatenate([costs - cheapest[buyer], prices, premium, cheapest + premium])
    return _Point(primal, dual, cheapest), float((primal * dual)[: -len(total)].mean())


def _resting_products(problem: Problem, point: _Point, accuracy: float) -> Floats:
    total = _blocks(problem, point.primal)[3]
    _, prices, premium, _ = _blocks(problem, point.dual)
    spending = point.cheapest[problem.buyer] * np.minimum(total[problem.buyer], problem.room)
    scales = np.concatenate([spending, prices, premium * total])
    return np.concatenate([accuracy * scales, problem.budget])


def _linearise(problem: Problem, point: _Point) -> Callable[[Floats], _Point]:
    """Factorise once; the result maps wanted changes of the products to a Newton step."""
    amounts, unsold, to_cap, total = _blocks(problem, point.primal)
    excess, prices, premium, worth = _blocks(problem, point.dual)
    rows = sparse.vstack([problem.loads, -problem.totals], format="csr")
    costs = problem.loads.T @ prices
    cost_error = costs - point.cheapest[problem.buyer] - excess
    # Chasing the rounding noise of a rich buyer's costs would swamp the poor.
    cost_error[np.abs(cost_error) < ROUNDING * costs] = 0
    supply_error = 1 - problem.loads @ amounts - unsold
    total_error = total - problem.totals @ amounts
    worth_error = point.cheapest + premium - worth

    weights = amounts / excess
    stiffness = worth + total * premium / to_cap
    diagonal = np.concatenate([unsold / prices, total / stiffness])
    matrix = rows @ sparse.diags_array(weights) @ rows.T + sparse.diags_array(diagonal)
    solve = _factorise(matrix, len(prices))

    def newton(gap: Floats) -> _Point:
        pair_gap, good_gap, cap_gap, budget_gap = _blocks(problem, gap)
        d_amounts = pair_gap / excess - weights * cost_error
        d_total = (budget_gap - total * (cap_gap / to_cap + worth_error)) / stiffness
        wanted = np.concatenate([good_gap / prices - supply_error, d_total + total_error])
        d_dual, d_excess = np.zeros_like(wanted), cost_error.copy()
        # The second pass corrects the amounts for the rounding error of the first.
        for _ in range(2):
            change = solve(rows @ d_amounts + wanted - diagonal * d_dual)
            d_costs = rows.T @ change
            d_dual += change
            d_excess += d_costs
            d_amounts -= weights * d_costs
        d_prices, d_cheapest = np.split(d_dual, [len(prices)])
        d_total -= total / stiffness * d_cheapest
        d_unsold = (good_gap - unsold * d_prices) / prices
        d_premium = (cap_gap + premium * d_total) / to_cap
        return _Point(
            np.concatenate([d_amounts, d_unsold, -d_total, d_total]),
            np.concatenate([d_excess, d_prices, d_premium, d_cheapest + d_premium + worth_error]),
            d_cheapest,
        )

    return newton


def _factorise(matrix: sparse.csr_array, goods: int) -> Callable[[Floats], Floats]:
    # Goods touch only their own node and buyers not each other, so eliminating the larger group
    # first confines the fill to the smaller. Searching for an order costs more than it saves.
    order = slice(None, None, 1 if 2 * goods >= matrix.shape[0] else -1)
    scale = 1 / np.sqrt(matrix.diagonal())
    balanced = sparse.diags_array(scale) @ matrix @ sparse.diags_array(scale)
    factors = splu(
        (balanced + REGULARISATION * sparse.eye_array(len(scale))).tocsc()[order, order],
        permc_spec="NATURAL",
        diag_pivot_thresh=0,
        options={"SymmetricMode": True},
    )
    return lambda right_side: scale * factors.solve((scale * right_side)[order])[order]


def _step_length(point: _Point, step: _Point) -> float:
    shrink = np.maximum((-step.primal / point.primal).max(), (-step.dual / point.dual).max())
    return float(TO_BOUNDARY / np.maximum(shrink, TO_BOUNDARY))
