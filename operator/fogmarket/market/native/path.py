"""Follow the central path from an interior point to a nearly exact equilibrium.

A general solver stops when the error is small beside the total budget, which says nothing about
a budget that is a billionth of it. Here each complementary product follows a common barrier
down only until it is negligible on its own scale, and then rests. The rich settle first and
stay well conditioned, while the barrier goes on down to the scale of the poor.
"""

from collections.abc import Callable, Iterator

import numpy as np

from fogmarket.market.model import Floats
from fogmarket.market.native.newton import Point, linearise
from fogmarket.market.native.start import move_inside
from fogmarket.market.presolve import Answer

ACCURACIES = (1e-10, 1e-8, 1e-6)
NEAR_TIES = 1e-13
"""The accuracy that tells a near tie from a tie."""
MAX_STEPS = 300
SETTLING_STEPS = 2
POLISH_BLEND = 0.05
CAUTION = 0.9
HOLD = 0.3
OVERSHOOT = 1e3
DELICATE = 1e-7
"""Below this part of an even share of all budgets, a barrier calls for refined steps."""

Revise = Callable[[Point, float], tuple[Point, float]]
"""Changes a point's pairs, given the barrier. Also says how much the missing pairs were worth."""


def polish(rough: Answer) -> Iterator[Answer]:
    """Propose refinements of an answer on its own pairs, the most exact first."""
    for accuracy in ACCURACIES:
        if point := follow_path(*move_inside(rough, POLISH_BLEND), accuracy):
            yield point.answer(rough.solver)


def follow_path(
    point: Point,
    barrier: float,
    accuracy: float,
    revise: Revise | None = None,
    settling: int = SETTLING_STEPS,
) -> Point | None:
    """The end of the path from a point; None if it is lost on the way."""
    try:
        return _descend(point, barrier, accuracy, revise, settling)
    except np.linalg.LinAlgError:
        return None


def _descend(
    point: Point, barrier: float, accuracy: float, revise: Revise | None, settling: int
) -> Point | None:
    budget = point.problem.whole.budget
    lowest = accuracy * budget.min() / len(point.primal)
    length, settled, missed = 0.0, 0, 0.0
    for _ in range(MAX_STEPS):
        goal = barrier * (0.02 if length > 0.9 else 0.1 if length > 0.5 else 0.3)
        # Pairs that join far below the barrier that suits them would block the steps.
        goal = max(goal, lowest, min(barrier, HOLD * missed / len(point.primal)))
        point, length = _advance(point, goal, accuracy)
        if not length > 1e-8:
            return None
        barrier += length * (goal - barrier)
        if revise:
            point, missed = revise(point, barrier)
        settled += barrier < 10 * lowest and length > 0.5
        if settled >= settling and not missed:
            return _extrapolate(point, accuracy)
    return None


def _advance(point: Point, goal: float, accuracy: float) -> tuple[Point, float]:
    """One predictor-corrector step towards a barrier, and the part of it that was taken."""
    gap = np.maximum(goal, _resting_products(point, accuracy)) - point.primal * point.dual
    delicate = goal * len(point.primal) < DELICATE * point.problem.whole.budget.sum()
    newton = linearise(point, passes=2 if delicate else 1)
    step = newton(gap)
    reach = point.reach(step)
    corrected = newton(gap - np.sqrt(min(reach)) * step.primal * step.dual)
    if min(further := point.reach(corrected)) >= min(reach):
        step, reach = corrected, further
    if (length := min(reach)) > 0.9:
        return point.moved(step, length, length), length
    # A blocked step stops well short of the boundary, and each side goes as far as it can.
    primal, dual = (part if part == 1 else CAUTION * part for part in reach)
    return point.moved(step, primal, dual), (primal + dual) / 2


def _resting_products(point: Point, accuracy: float) -> Floats:
    problem, total = point.problem, point.blocks(point.primal)[3]
    _, prices, premium, _ = point.blocks(point.dual)
    spending = point.cheapest[problem.buyer] * np.minimum(total[problem.buyer], problem.room)
    scales = np.concatenate([spending, prices, premium * total])
    return np.concatenate([accuracy * scales, problem.whole.budget])


def _extrapolate(point: Point, accuracy: float) -> Point:
    """Jump to the end of the path, if that stays feasible.

    Round numbers make exact ties, where both sides of a product vanish and the path is off by
    the square root of the accuracy. A Newton step halves that error, so a double step ends it.
    """
    gap = -point.primal * point.dual
    gap[-len(point.cheapest) :] += point.problem.whole.budget
    step = linearise(point, passes=2)(gap)
    for length in (2, 1):
        end = point.moved(step, length, length)
        if _least_margin(end) > -OVERSHOOT * accuracy:
            return Point(end.problem, end.primal.clip(0), end.dual.clip(0), end.cheapest)
    return point


def _least_margin(end: Point) -> float:
    problem = end.problem
    amounts, unsold, to_cap, total = end.blocks(end.primal)
    excess, prices, premium, worth = end.blocks(end.dual)
    margins = [
        amounts / np.minimum(total[problem.buyer], problem.room),
        unsold,
        to_cap / total,
        excess / worth[problem.buyer],
        problem.costs(np.minimum(prices, 0)) / worth[problem.buyer],
        premium / worth,
    ]
    return float(np.concatenate(margins).min())
