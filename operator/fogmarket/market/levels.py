"""Teams: find the budgets of their services at which each team spends its own, in its order.

This is the fallback where the one solve of `teams/` fails or is too large. It may stop short.

For any budgets, the market is the usual one. So the search solves it, sees what each team would
want at those prices, moves the budgets that way, and solves again.

Two steps are known. Dividing each team's credits afresh at the last prices is exact for a team
too small to move prices. Scaling a team's budgets by its credits over its spending is exact for a
team that sets its prices alone. The search mixes them by how much of its goods each team buys,
and speeds that up with Anderson acceleration.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fogmarket.market.certificate import FULL
from fogmarket.market.model import Bools, Floats, Market, Result
from fogmarket.market.spending import claims_in, divide
from fogmarket.market.team_certificate import team_gap
from fogmarket.market.values import active, pooled_needs

TRICKLE = 1e-6
"""The part of its team's credits that a service gets before its turn, to take what is free."""
OVERDRAFT = 1e3
"""A committed claim bids this many times all budgets."""
GUESSES = 20
MEMORY = 5
MOST_SOLVES = 60
MOST_SOLVES_IF_LARGE = 12
LARGE_PAIRS = 50_000
GAP, GAP_IF_LARGE = 1e-5, 5e-4

Solve = Callable[[Market, Floats | None, Floats | None], Result]
"""Solves a market without teams, given the units and the prices of the last try."""


class Costs(NamedTuple):
    """(N,) each: what a unit costs a service. These differ only where it is at a node's limit."""

    average: Floats
    next_unit: Floats
    last_unit: Floats


def unit_costs(market: Market, units: Floats, prices: Floats) -> Costs:
    costs = market.unit_costs(prices)
    total, spent = units.sum(axis=1), np.einsum("ij,ij->i", costs, units)
    open_to = market.usable
    if market.max_node_units is not None:
        open_to = open_to & (units < FULL * market.max_node_units)
    last = costs.max(axis=1, where=units > 1e-9 * total[:, None], initial=0.0)
    cheapest = costs.min(axis=1, where=open_to, initial=np.inf)
    cheapest = np.where(np.isfinite(cheapest), cheapest, last)
    average = np.divide(spent, total, out=cheapest.copy(), where=total > 0)
    return Costs(average, cheapest, np.where(total > 0, last, cheapest))


class Claims:
    """All teams' claims as arrays, cut to what their services can use."""

    def __init__(self, market: Market) -> None:
        assert market.team is not None
        assert market.team_budget is not None
        self.market, self.team, self.credits = market, market.team, market.team_budget
        by_team = [list(claims_in(tree)) for tree in market.spending_trees]
        self.starts = np.cumsum([0, *map(len, by_team)]).tolist()
        self.service = np.array([c.service for each in by_team for c in each], dtype=np.intp)
        left = np.where(active(market), market.max_units, 0.0)
        if market.max_node_units is not None:
            left = np.minimum(left, market.max_node_units.sum(axis=1, where=market.usable))
        self.usable = usable = left.copy()
        """(N,): the most units that each service could use."""
        self.units = np.zeros(len(self.service))
        for index, claim in enumerate(c for each in by_team for c in each):
            self.units[index] = min(claim.units, left[claim.service])
            if self.units[index] < np.inf:
                left[claim.service] -= self.units[index]
            else:
                left[claim.service] = 0
        self.to_the_cap: Bools = (left <= 1e-9 * usable) & (usable > 0) & (left < np.inf)
        """The services whose claims take all that they can use."""

    def by_service(self, values: Floats) -> Floats:
        return np.bincount(self.service, values, len(self.team)).astype(float)

    def by_team(self, values: Floats) -> Floats:
        return np.bincount(self.team, values, len(self.credits)).astype(float)

    def divide(self, per_unit: Floats, credits: Floats | None = None) -> tuple[Floats, Floats]:
        """For each claim, what it spends and what it was offered, at these (N,) costs of a unit."""
        price, endless = per_unit[self.service], np.isinf(self.units)
        # Wanting a free good without end is no way to spend, but it makes the good dear.
        costs = np.where(endless, np.inf, price * np.where(endless, 0.0, self.units)).tolist()
        found = [
            pair
            for team, tree in enumerate(self.market.spending_trees)
            for pair in divide(
                tree,
                float((self.credits if credits is None else credits)[team]),
                costs[self.starts[team] : self.starts[team + 1]],
            )
        ]
        spent, offered = np.array(found).reshape(-1, 2).T
        return spent, offered


def search(market: Market, solve: Solve, prices: Floats | None, start: Floats | None) -> Result:
    """The best answer found. Its `team_gap` says how far off it is; any is safe to apply.

    `start` has the budgets of an earlier answer, and 0 for a service that had none.
    """
    claims = Claims(market)
    large = np.count_nonzero(market.usable) > LARGE_PAIRS
    nothing, trickle = np.zeros(market.eligible.shape), _trickle(claims)
    guess = _pooled_prices(claims) if prices is None or not prices.any() else prices
    budgets = _wanted(claims, unit_costs(market, nothing, guess), nothing.sum(axis=1)).budgets
    if start is not None:
        budgets = np.where(start > 0, np.maximum(start - trickle, 0.0), budgets)
    stepper, best, units = _Stepper(claims), None, None
    for _ in range(MOST_SOLVES_IF_LARGE if large else MOST_SOLVES):
        # Where prices are not unique, they decide what a capped service costs its team. So they are
        # the lowest valid ones, unless the market is so large that it needs a warm start.
        result = solve(market.with_budgets(budgets + trickle), units, prices if large else None)
        gap, prices = team_gap(market, result.units, result.prices), result.prices
        units = result.units if large else None
        if best is None or gap < best.team_gap:
            best = replace(result, budgets=budgets + trickle, team_gap=gap)
        if gap <= (GAP_IF_LARGE if large else GAP):
            break
        budgets = stepper.next(budgets, result, gap)
    assert best is not None
    return replace(best, reasons=market.idle_reasons)


def _trickle(claims: Claims) -> Floats:
    taking_part = active(claims.market)
    count = claims.by_team(taking_part.astype(float))[claims.team]
    return TRICKLE * claims.credits[claims.team] * taking_part / np.maximum(count, 1)


def _pooled_prices(claims: Claims) -> Floats:
    """(M, R): a first guess, by trial and error on the cluster as one node."""
    market, pooled = claims.market, claims.market.capacity.sum(axis=0)
    needs = pooled_needs(market)
    worth = np.full(len(pooled), claims.credits.sum() / max(len(pooled), 1))
    for _ in range(GUESSES):
        per_unit = np.maximum(needs @ worth, np.finfo(float).tiny)
        asked = (claims.by_service(claims.divide(per_unit)[0]) / per_unit) @ needs
        worth *= np.clip(asked, 0.2, 5.0)
    return np.broadcast_to(worth / np.where(pooled > 0, pooled, np.inf), market.capacity.shape)


class _Wanted(NamedTuple):
    """(N,) each: what the teams want for their services, at given prices."""

    credits: Floats
    budgets: Floats
    """The budgets that buy that. They leave a service at its cap room for prices to rise."""
    at_cap: Bools


def _wanted(claims: Claims, costs: Costs, units: Floats) -> _Wanted:
    spent, offered = claims.divide(costs.average)
    due = claims.by_service(spent)
    # A service at its limit on cheap nodes needs a budget that pays a rent there as well.
    marginal = np.where(due >= costs.average * units, costs.next_unit, costs.last_unit)
    rent = np.maximum(marginal - costs.average, 0.0) * units
    spare = np.full(len(due), np.inf)
    np.minimum.at(spare, claims.service, np.where(claims.units > 0, offered - spent, np.inf))
    at_cap = claims.to_the_cap & (spare > 0)
    overdraft = OVERDRAFT * (claims.credits.sum() or 1.0)
    most = np.where(claims.market.committed, overdraft, claims.credits[claims.team])
    return _Wanted(due, due + rent + np.where(at_cap, np.minimum(spare, most), 0.0), at_cap)


class _Stepper:
    def __init__(self, claims: Claims) -> None:
        self._claims, self._gap, self._cautious = claims, math.inf, False
        self._targets: list[Floats] = []
        self._errors: list[Floats] = []

    def next(self, budgets: Floats, result: Result, gap: float) -> Floats:
        claims, market, units = self._claims, self._claims.market, result.total_units
        costs = unit_costs(market, result.units, result.prices)
        wanted, full = _wanted(claims, costs, units), units >= market.max_units * (1 - 1e-6)
        spent, due = claims.by_team(costs.average * units), claims.by_team(wanted.credits)

        # Until a step disappoints, a team is taken to move prices by its part of all spending.
        if not self._cautious and gap > self._gap / 2:
            self._cautious = True
        self._gap = gap
        influence = np.minimum(spent / (spent.sum() or 1.0), 0.5) if not self._cautious else 0.5
        mix = np.where(spent > 0.1 * due, influence, 0.0)[claims.team]
        ratio = np.clip(np.divide(due, spent, out=np.ones_like(due), where=spent > 0), 0.1, 10)
        in_use = np.where(full, np.minimum(budgets, costs.last_unit * units), budgets)
        target = (1 - mix) * wanted.budgets + mix * in_use * ratio[claims.team]
        target = np.where(wanted.at_cap, wanted.budgets, target)

        settled = wanted.at_cap & full
        scale = np.maximum(claims.credits, due)[claims.team]
        error = np.divide(target - budgets, scale, out=0 * scale, where=~settled & (scale > 0))
        self._targets = [*self._targets[-MEMORY:], target]
        self._errors = [*self._errors[-MEMORY:], error]
        if len(self._errors) == 1:
            return target
        weights = np.linalg.lstsq(np.diff(self._errors, axis=0).T, error, rcond=1e-8)[0]
        faster = target - weights @ np.diff(self._targets, axis=0)
        return np.where(settled, target, np.clip(faster, 0.0, 4 * np.maximum(target, budgets)))
