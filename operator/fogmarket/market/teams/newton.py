"""The conditions of an equilibrium between teams, and one Newton step toward them.

Four kinds of things are complementary: of each two, one must be 0 and the other at least 0.

    a pair's amount    and   how much dearer the pair is than its buyer's next unit
    a good's price     and   what is unsold of it
    a limit's rent     and   the room under that limit
    a purse's leftover and   its unfilled fraction

Each buyer gets what its purses buy. They pay its average cost, which is the cost of its next unit
less its mean rent. Teams meet only in the prices, so a sparse factorisation removes them from the
step, and leaves a small dense system in the prices.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import get_lapack_funcs
from scipy.sparse.linalg import splu

from fogmarket.market.model import Floats
from fogmarket.market.presolve import Problem
from fogmarket.market.teams.purses import Purses

_getrf, _getrs = get_lapack_funcs(("getrf", "getrs"), dtype=np.float64)


class Point(NamedTuple):
    """A point on the way, or a step. The first eight fields are complementary, two by two."""

    amount: Floats
    excess: Floats
    price: Floats
    unsold: Floats
    rent: Floats
    room: Floats
    left: Floats
    unfilled: Floats
    filled: Floats
    next_cost: Floats
    mean_rent: Floats

    def products(self) -> list[Floats]:
        return [self[index] * self[index + 1] for index in range(0, 8, 2)]

    def moved(self, step: "Point", length: float) -> "Point":
        return Point(*(own + length * change for own, change in zip(self, step, strict=True)))


class Errors(NamedTuple):
    """What each equation lacks."""

    supply: Floats
    purses: Floats
    totals: Floats
    rents: Floats


class Conditions:
    def __init__(self, problem: Problem, purses: Purses) -> None:
        self.problem, self.purses = problem, purses
        self.loads = problem.sparse_rows()[: problem.node_goods]
        """Goods by pairs."""
        self.costs = self.loads.T
        self.limited_buyer = problem.buyer[problem.limited]
        self.buyers, count = len(problem.whole.cap), len(purses.stake)
        # The unknowns of the sparse system are `filled`, then `next_cost`, then `mean_rent`.
        own, cost, rent = np.split(np.arange(count + 2 * self.buyers), [count, -self.buyers])
        paid, bought = purses.paid_for, purses.bought
        blocks = [
            (own, own),
            (purses.from_filled.row, purses.from_filled.col),
            (purses.from_left.row, purses.from_left.col),
            (paid.row, cost[paid.col]),
            (paid.row, rent[paid.col]),
            (cost[bought.row], bought.col),
            (cost, cost),
            (rent, cost),
            (rent, rent),
        ]
        self.rows, self.columns = (np.concatenate(each) for each in zip(*blocks, strict=True))

    def by_limit(self, values: Floats) -> Floats:
        return np.bincount(self.limited_buyer, values, self.buyers).astype(float)

    def outlay(self, point: Point) -> Floats:
        """Each purse's need and leftover, less its fixed need. It is linear, so steps have one."""
        return np.asarray(self.purses.paid_for @ (point.next_cost - point.mean_rent) + point.left)

    def income(self, point: Point) -> Floats:
        purses = self.purses
        passed_on = purses.from_left @ (point.filled * point.left)
        return np.asarray(purses.fixed_income + purses.from_filled @ point.filled + passed_on)

    def bilinear(self, point: Point) -> tuple[Floats, Floats]:
        """The terms of the purses' and of the rents' equations that are products of unknowns."""
        rents = self.by_limit(point.rent * point.amount[self.problem.limited])
        totals = self.problem.totals(point.amount)
        passed_on = self.purses.from_left @ (point.filled * point.left)
        return point.filled * self.outlay(point) - passed_on, point.mean_rent * totals - rents

    def errors(self, point: Point) -> Errors:
        (spent, rents), purses = self.bilinear(point), self.purses
        linear = purses.fixed_income + purses.from_filled @ point.filled
        return Errors(
            1 - self.loads @ point.amount - point.unsold,
            linear - spent - point.filled * purses.fixed_need,
            self.purses.bought @ point.filled - self.problem.totals(point.amount),
            -rents,
        )


class Linearised:
    """Raises RuntimeError where the system is singular."""

    def __init__(self, conditions: Conditions, point: Point, damping: float) -> None:
        self._conditions, self._point = conditions, point
        problem, purses, limited = conditions.problem, conditions.purses, conditions.problem.limited
        stiffness = point.excess / point.amount
        stiffness[limited] += point.rent / point.room
        self._weight = weight = 1 / stiffness
        self._rent_slope = point.mean_rent[problem.buyer]
        self._rent_slope[limited] -= point.rent * (1 + point.amount[limited] / point.room)
        totals, paid = problem.totals(point.amount), purses.paid_for
        outlay = conditions.outlay(point) + purses.fixed_need
        self._left_slope = point.left / point.unfilled
        needs = point.filled[paid.row] * paid.data
        values = np.concatenate(
            [
                outlay + point.filled * self._left_slope,
                -purses.from_filled.data,
                -purses.from_left.data * self._left_slope[purses.from_left.col],
                needs,
                -needs,
                -purses.bought.data,
                problem.totals(weight),
                problem.totals(weight * self._rent_slope),
                totals,
            ]
        )
        spending = np.bincount(paid.col, (point.filled * outlay)[paid.row], conditions.buyers)
        self._scale = 1 / np.concatenate([point.filled * outlay, totals, spending])
        values *= self._scale[conditions.rows]
        matrix = sparse.csc_array((values, (conditions.rows, conditions.columns)))
        # The teams' blocks are so sparse that grouping columns would only add zeros.
        self._teams = splu(matrix, relax=1, panel_size=1)

        # Buyers by goods: how a rise of a price lowers what each buys.
        self._coupling = np.zeros((conditions.buyers, problem.node_goods))
        self._coupling[problem.buyer, problem.good] = problem.load * weight
        pushes = np.zeros((len(self._scale), problem.node_goods), order="F")
        count = len(point.filled)
        pushes[count : -conditions.buyers] = self._coupling
        pushes[problem.buyer - conditions.buyers, problem.good] = (
            problem.load * weight * self._rent_slope
        )
        self._response = self._teams.solve(pushes * self._scale[:, None])
        prices = -self._coupling.T @ self._response[count : -conditions.buyers]
        nodes = np.arange(problem.whole.usable.shape[1])
        for first, one in enumerate(problem.load * weight):
            for second, other in enumerate(problem.load):
                cells = nodes + first * len(nodes), nodes + second * len(nodes)
                prices[cells] += np.bincount(problem.node, one * other, len(nodes))
        prices[np.diag_indices_from(prices)] += (point.unsold + damping) / point.price
        self._prices = _getrf(prices * point.price[:, None])[:2]

    def step(self, errors: Errors, changes: list[Floats]) -> Point:
        """The step that removes the errors, and changes the four products by so much."""
        conditions, point, weight = self._conditions, self._point, self._weight
        problem, limited = conditions.problem, conditions.problem.limited
        of_pairs, of_goods, of_limits, of_purses = changes
        more_rent, more_left = of_limits / point.room, of_purses / point.unfilled
        pull = of_pairs / point.amount
        pull[limited] -= more_rent
        wanted = np.concatenate(
            [
                errors.purses
                + conditions.purses.from_left @ (point.filled * more_left)
                - point.filled * more_left,
                errors.totals - problem.totals(weight * pull),
                errors.rents
                + conditions.by_limit(point.amount[limited] * more_rent)
                - problem.totals(weight * self._rent_slope * pull),
            ]
        )
        unknowns, parts = (
            self._teams.solve(wanted * self._scale),
            [len(more_left), -conditions.buyers],
        )
        overdemand = conditions.loads @ (weight * pull) + of_goods / point.price - errors.supply
        overdemand += np.split(unknowns, parts)[1] @ self._coupling
        price = _getrs(*self._prices, overdemand * point.price)[0]
        filled, next_cost, mean_rent = np.split(unknowns + self._response @ price, parts)
        excess = conditions.costs @ price - next_cost[problem.buyer]
        amount = weight * (pull - excess)
        rent = more_rent + point.rent * amount[limited] / point.room
        excess[limited] += rent
        unsold = (of_goods - point.unsold * price) / point.price
        left = more_left + self._left_slope * filled
        room = -amount[limited]
        return Point(
            amount, excess, price, unsold, rent, room, left, -filled, filled, next_cost, mean_rent
        )
