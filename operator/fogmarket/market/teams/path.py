"""An interior-point method for the conditions in `newton.py`. Its convergence is not proved."""

from typing import NamedTuple

import numpy as np

from fogmarket.market.model import Floats
from fogmarket.market.teams.newton import Conditions, Errors, Linearised, Point

_MOST_STEPS, _PATIENCE = 120, 25
_CLOSE, _SMALL_ERROR = 1e-13, 1e-8
"""For the products, as a part of what they were at the start, and for the equations."""
_SWEEPS = 8
_FIRST_LEFTOVER = 7
"""In stakes."""
_START = 0.3
"""Of each good, about this part is bought at the start, and this part counts as unsold."""


class Manner(NamedTuple):
    is_second_order: bool
    reach: float
    """The part of the way to the boundary that a step goes."""
    least_centring: float
    first_prices: float
    """Their worth over all budgets."""
    damping: float
    """Holds prices back, which carries the path past a fold between two equilibria."""


MANNERS = (
    Manner(True, 0.95, 0.01, 1, 0),
    Manner(False, 0.8, 0.2, 10, 1),
    Manner(False, 0.8, 0.2, 100, 1),
    Manner(False, 0.5, 0.5, 100, 0),
)
"""The quickest first."""


def _start(conditions: Conditions, factor: float) -> Point:
    problem, purses, limited = conditions.problem, conditions.purses, conditions.problem.limited
    capacity = problem.whole.market.capacity.T
    parts = capacity / np.maximum(capacity.sum(axis=1, keepdims=True), np.finfo(float).tiny)
    price = factor * np.maximum(parts.ravel() / len(parts), 1e-9)
    excess = conditions.costs @ price
    next_cost = problem.cheapest(excess) / 2
    rent = next_cost[conditions.limited_buyer] / 2
    excess -= next_cost[problem.buyer]
    excess[limited] += rent
    stakes = (purses.bought != 0) @ purses.stake
    # Even parts would diverge where one pool has a single node and another has hundreds.
    amount = (stakes / problem.totals(problem.room))[problem.buyer] * problem.room / excess
    most = purses.bought.sum(axis=1) / problem.totals(amount)
    amount *= _START * np.minimum(most, 1)[problem.buyer]
    amount[limited] = np.minimum(amount[limited], problem.room[limited] / 2)
    left = _FIRST_LEFTOVER * np.where(purses.fixed_income > 1, purses.fixed_income, purses.stake)
    half = np.full_like(left, 0.5)
    mean_rent = np.where(conditions.by_limit(rent) > 0, next_cost / 2, 0.0)
    room = problem.room[limited] - amount[limited]
    unsold = np.full_like(price, _START)
    point = Point(amount, excess, price, unsold, rent, room, left, half, half, next_cost, mean_rent)
    outlay = conditions.outlay(point) + purses.fixed_need
    for _ in range(_SWEEPS):
        filled = np.clip(conditions.income(point) / outlay, 1e-9, 0.5)
        point = point._replace(filled=filled, unfilled=1 - filled)
    return point


def follow(conditions: Conditions, manner: Manner) -> Point:
    """The best point that it reaches."""
    point = _start(conditions, manner.first_prices)
    first = point.products()
    count = sum(map(len, first))

    def closeness(each: Point) -> float:
        return (
            float(sum((a / b).sum() for a, b in zip(each.products(), first, strict=True))) / count
        )

    best, best_score, best_step = point, np.inf, 0
    for number in range(_MOST_STEPS):
        errors, products, now = conditions.errors(point), point.products(), closeness(point)
        score = max(now / _CLOSE, _worst(conditions, point, errors) / _SMALL_ERROR)
        if score < best_score:
            best, best_score, best_step = point, score, number
        if not score > 1 or number - best_step > (_PATIENCE if best_score > 1e3 else 2):
            break
        try:
            system = Linearised(conditions, point, manner.damping * now**0.5)
        except RuntimeError:
            break
        step = system.step(errors, [-each for each in products])
        reach = min(_to_boundary(conditions, point, step), 1.0)
        aim = now * max((1 - reach) ** 2, manner.least_centring)
        changes = [aim * start - each for start, each in zip(first, products, strict=True)]
        if manner.is_second_order:
            trust = reach if reach < 0.3 else 1.0
            changes = [a - trust * b for a, b in zip(changes, step.products(), strict=True)]
            spent, rents = conditions.bilinear(step)
            errors = errors._replace(
                purses=errors.purses - trust * spent, rents=errors.rents - trust * rents
            )
        step = system.step(errors, changes)
        point = point.moved(step, min(manner.reach * _to_boundary(conditions, point, step), 1.0))
    return best


def _worst(conditions: Conditions, point: Point, errors: Errors) -> float:
    outlay = conditions.outlay(point) + conditions.purses.fixed_need
    relative = [
        errors.supply,
        errors.purses / np.maximum(point.filled * outlay, conditions.purses.stake),
        errors.totals / conditions.problem.totals(point.amount),
    ]
    return float(np.abs(np.concatenate(relative)).max())


def _to_boundary(conditions: Conditions, point: Point, step: Point) -> float:
    outlay = conditions.outlay(point) + conditions.purses.fixed_need
    values: Floats = np.concatenate([*point[:9], outlay])
    fastest = -(np.concatenate([*step[:9], conditions.outlay(step)]) / values).min()
    return float(1 / max(fastest, 1e-9))
