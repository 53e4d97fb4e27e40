"""An interior point of a problem, and Newton's step on the equilibrium conditions from it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fogmarket.market.model import Floats
from fogmarket.market.native.normal import factorise
from fogmarket.market.presolve import Answer, Problem

TO_BOUNDARY = 0.99
ROUNDING = 1e-15


@dataclass(frozen=True, eq=False)
class Point:
    """An iterate or a step. `primal` and `dual` are complementary, in four blocks.

    block   primal            dual
    pairs   amount            cost above the buyer's cheapest
    goods   unsold share      price
    caps    room to the cap   premium: worth above the cheapest cost
    buyers  total             worth of one more unit; this product is the budget, not zero
    """

    problem: Problem
    primal: Floats
    dual: Floats
    cheapest: Floats

    def blocks(self, vector: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        pairs, buyers = len(self.problem.buyer), len(self.cheapest)
        caps = len(vector) - 2 * buyers
        return vector[:pairs], vector[pairs:caps], vector[caps:-buyers], vector[-buyers:]

    def moved(self, step: "Point", primal: float, dual: float) -> "Point":
        return Point(
            self.problem,
            self.primal + primal * step.primal,
            self.dual + dual * step.dual,
            self.cheapest + dual * step.cheapest,
        )

    def reach(self, step: "Point") -> tuple[float, float]:
        return reach(self.primal, step.primal), reach(self.dual, step.dual)

    def answer(self, solver: str) -> Answer:
        return Answer(self.problem, self.blocks(self.primal)[0], self.blocks(self.dual)[1], solver)


def reach(values: Floats, step: Floats) -> float:
    """How much of a step keeps the values positive; at most all of it."""
    return float(TO_BOUNDARY / np.maximum(-(step / values).min(), TO_BOUNDARY))


def linearise(point: Point, passes: int) -> Callable[[Floats], Point]:
    """Factorise once; the result maps wanted changes of the products to a Newton step.

    A second pass corrects the amounts for the rounding error of the first.
    """
    problem = point.problem
    amounts, unsold, to_cap, total = point.blocks(point.primal)
    excess, prices, premium, worth = point.blocks(point.dual)
    costs = problem.costs(prices)
    cost_error = costs - point.cheapest[problem.buyer] - excess
    # Chasing the rounding noise of a rich buyer's costs would swamp the poor.
    cost_error *= np.abs(cost_error) >= ROUNDING * costs
    row_error = problem.rows @ amounts + np.concatenate([unsold - 1, total])
    worth_error = point.cheapest + premium - worth

    weights = amounts / excess
    stiffness = worth + total * premium / to_cap
    diagonal = np.concatenate([unsold / prices, total / stiffness])
    solve = factorise(problem, weights, diagonal)

    def newton(gap: Floats) -> Point:
        pair_gap, good_gap, cap_gap, budget_gap = point.blocks(gap)
        d_amounts = pair_gap / excess - weights * cost_error
        d_total = (budget_gap - total * (cap_gap / to_cap + worth_error)) / stiffness
        wanted = np.concatenate([good_gap / prices, d_total]) + row_error
        d_dual, d_excess = np.zeros_like(wanted), cost_error.copy()
        for _ in range(passes):
            change = solve(problem.rows @ d_amounts + wanted - diagonal * d_dual)
            d_costs = problem.columns @ change
            d_dual += change
            d_excess += d_costs
            d_amounts -= weights * d_costs
        d_prices, d_cheapest = d_dual[: len(prices)], d_dual[len(prices) :]
        d_total -= total / stiffness * d_cheapest
        d_unsold = (good_gap - unsold * d_prices) / prices
        d_premium = (cap_gap + premium * d_total) / to_cap
        return Point(
            problem,
            np.concatenate([d_amounts, d_unsold, -d_total, d_total]),
            np.concatenate([d_excess, d_prices, d_premium, d_cheapest + d_premium + worth_error]),
            d_cheapest,
        )

    return newton
