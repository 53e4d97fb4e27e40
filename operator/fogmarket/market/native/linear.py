"""A linear program over a problem's rows, by the same structured Newton step."""

from dataclasses import dataclass

import numpy as np

from fogmarket.market.model import Bools, Floats, Indices
from fogmarket.market.native.newton import reach
from fogmarket.market.native.normal import factorise
from fogmarket.market.presolve import Problem

MAX_STEPS = 200
CORRECTIONS = 2
CAUTION = 0.9
INWARD = 0.1
END = 1e-12
"""The mean complementary product at which to stop. Costs are at most about 1."""
GOAL_STEPS = 80
GOAL_END = 1e-14
"""With a goal, most pairs end up unused, and what is left on them adds up."""
DELICATE = 1e-6
LEEWAY = 1e-8
"""How far a good may miss its goal. Rows that depend on each other never agree exactly."""


@dataclass(frozen=True, eq=False)
class Program:
    """Minimise `costs @ x` with `0 <= x <= upper`, keeping the fixed rows as they are at `start`.

    The other rows are goods, which may fill up. Each column adds `size` to the amount of its pair.
    """

    problem: Problem
    pair: Indices
    size: Floats
    costs: Floats
    upper: Floats
    start: Floats
    fixed: Bools
    goal: Floats | None = None
    """The levels of the rows, if `start` is only a guess. There may then be no solution."""

    def activity(self, shares: Floats) -> Floats:
        activity: Floats = self.problem.rows @ self.by_pair(self.size * shares)
        return activity

    def by_pair(self, values: Floats) -> Floats:
        return np.asarray(np.bincount(self.pair, values, len(self.problem.buyer)), dtype=float)

    def levels(self) -> Floats:
        if self.goal is not None:
            return self.goal
        activity = self.activity(self.start)
        return np.where(self.fixed, activity, np.maximum(activity, 1))


def minimise(program: Program) -> Floats | None:
    """An interior-point method. It ends at a vertex only if no other point costs the same."""
    return attempt(program)[0]


def attempt(program: Program) -> tuple[Floats | None, Floats]:
    """The solution, if one is found, and the rows' prices. They soar where a goal is missed."""
    end, steps = (END, MAX_STEPS) if program.goal is None else (GOAL_END, GOAL_STEPS)
    bounded, loose = np.flatnonzero(np.isfinite(program.upper)), np.flatnonzero(~program.fixed)
    levels, start = program.levels(), program.start
    slack = np.maximum(levels - program.activity(start), 0)[loose]
    primal = np.concatenate([start, (program.upper - start)[bounded], slack]) + INWARD
    dual, prices = INWARD * np.abs(program.costs).mean() / primal, np.zeros_like(levels)
    for _ in range(steps):
        barrier = (primal * dual).mean()
        if program.goal is not None and _refuted(program, prices):
            break
        if not barrier > end:
            return primal[: len(start)] if barrier <= end else None, prices
        try:
            newton = _Newton(program, levels, bounded, loose, primal, dual, prices)
        except np.linalg.LinAlgError:
            break
        d_primal, d_dual, d_prices = _step(newton, passes=2 if barrier < DELICATE else 1)
        lengths = reach(primal, d_primal), reach(dual, d_dual)
        caution = CAUTION if min(lengths) < CAUTION else 1
        primal = primal + caution * lengths[0] * d_primal
        dual, prices = (
            dual + caution * lengths[1] * d_dual,
            prices + caution * lengths[1] * d_prices,
        )
    return None, prices


def _refuted(program: Program, prices: Floats) -> bool:
    """Whether the totals cost more than all goods together, even on their cheapest pairs."""
    problem, levels = program.problem, program.levels()
    goods = np.where(program.fixed, prices, np.maximum(prices, 0))[: problem.goods]
    least = -levels[problem.goods :] @ problem.cheapest(problem.costs(goods))
    return bool(least > goods @ levels[: problem.goods] + 10 * LEEWAY * np.abs(goods).sum())


def _step(newton: "_Newton", passes: int) -> tuple[Floats, Floats, Floats]:
    """Mehrotra's predictor and corrector, then Gondzio's corrections of what blocks the step."""
    primal, dual = newton.primal, newton.dual

    def reaches(step: tuple[Floats, Floats, Floats]) -> Floats:
        return np.array([reach(primal, step[0]), reach(dual, step[1])])

    def products_after(step: tuple[Floats, Floats, Floats], lengths: Floats) -> Floats:
        after: Floats = (primal + lengths[0] * step[0]) * (dual + lengths[1] * step[1])
        return after

    products = primal * dual
    step = newton.step(-products, passes=1)
    goal = products.mean() * (products_after(step, reaches(step)).mean() / products.mean()) ** 3
    gap = goal - products - step[0] * step[1]
    step = newton.step(gap, passes)
    for _ in range(CORRECTIONS):
        if (lengths := reaches(step)).min() > 0.7:
            break
        ahead = products_after(step, np.minimum(1.5 * lengths + 0.2, 1))
        gap += np.maximum(ahead.clip(goal / 10, goal * 10) - ahead, -10 * goal)
        corrected = newton.step(gap, passes)
        if reaches(corrected).sum() <= lengths.sum():
            break
        step = corrected
    return step


class _Newton:
    """Vectors hold the columns, then the room under upper bounds, then the loose rows' slack."""

    def __init__(
        self,
        program: Program,
        levels: Floats,
        bounded: Indices,
        loose: Indices,
        primal: Floats,
        dual: Floats,
        prices: Floats,
    ) -> None:
        self.program, self.bounded, self.loose = program, bounded, loose
        self.primal, self.dual = primal, dual
        shares, headroom, slack = self._blocks(primal)
        reduced, rent, scarcity = self._blocks(dual)
        self.row_error = program.activity(shares) - levels
        self.row_error[loose] += slack
        self.bound_error = program.upper[bounded] - shares[bounded] - headroom
        self.cost_error = program.costs + self._charged(prices) - reduced
        self.cost_error[bounded] += rent
        self.price_error = prices[loose] - scarcity
        stiffness = reduced / shares
        stiffness[bounded] += rent / headroom
        self.weights, self.diagonal = 1 / stiffness, np.zeros_like(levels)
        self.diagonal[loose] = slack / scarcity
        if program.goal is not None:
            self.diagonal[: program.problem.goods] += LEEWAY**2 / (primal * dual).mean()
        by_pair = program.by_pair(self.weights * program.size**2)
        self.solve = factorise(program.problem, by_pair, self.diagonal)

    def _blocks(self, vector: Floats) -> tuple[Floats, Floats, Floats]:
        columns, rows = len(self.program.pair), len(vector) - len(self.loose)
        return vector[:columns], vector[columns:rows], vector[rows:]

    def _charged(self, prices: Floats) -> Floats:
        program = self.program
        charged: Floats = (program.problem.columns @ prices)[program.pair] * program.size
        return charged

    def step(self, gap: Floats, passes: int) -> tuple[Floats, Floats, Floats]:
        """The changes of primal, dual and row prices that change the products by `gap`."""
        _, headroom, slack = self._blocks(self.primal)
        _, rent, scarcity = self._blocks(self.dual)
        of_shares, of_bounds, of_rows = self._blocks(gap / self.primal)
        pull = of_shares - self.cost_error
        pull[self.bounded] -= of_bounds - rent / headroom * self.bound_error
        d_shares, wanted = self.weights * pull, self.row_error.copy()
        wanted[self.loose] += slack / scarcity * (of_rows - self.price_error)
        d_prices = np.zeros_like(wanted)
        for _ in range(passes):
            change = self.solve(self.program.activity(d_shares) + wanted - self.diagonal * d_prices)
            d_prices += change
            d_shares -= self.weights * self._charged(change)
        d_slack = slack / scarcity * (of_rows - self.price_error - d_prices[self.loose])
        d_primal = np.concatenate([d_shares, self.bound_error - d_shares[self.bounded], d_slack])
        return d_primal, (gap - self.dual * d_primal) / self.primal, d_prices
