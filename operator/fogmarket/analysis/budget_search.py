"""What another budget would buy, found by solving again."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

from fogmarket.analysis.what_if import with_budget
from fogmarket.bidding.budgets import Budgets, Team, budget_tree
from fogmarket.bidding.team_trees import team_budgets
from fogmarket.clearing.solving import Clearing
from fogmarket.market.clearing import solve
from fogmarket.records.memo import Memo
from fogmarket.records.services import ServiceRecord

_REACHED = 1 - 1e-5
_OVERWHELMING = 1e4
"""The largest budget tried is this many times the sum of all budgets."""
_LARGEST_BUDGET = 1e12
_PRECISION = 1.01

Buys = Callable[[float], float]
"""From a budget to the units that it buys."""


class BudgetForCap(NamedTuple):
    budget: float | None
    """The least that reaches the cap, to 2%; None if none does."""
    most_units: float


def by_service_budget(clearing: Clearing, service: ServiceRecord, rows: Sequence[int]) -> Buys:
    """In a team, this also changes what the service's siblings have."""

    def buys(budget: float) -> float:
        services = [
            with_budget(s, budget) if s is service else s for s in clearing.bidding.services
        ]
        return _units(clearing, budget_tree(clearing.snapshot, services), rows)

    return buys


def by_team_budget(clearing: Clearing, team: Team, rows: Sequence[int]) -> Buys:
    budgets = clearing.bidding.budgets

    def buys(budget: float) -> float:
        credits = {
            key: each * budget / team.budget if budgets.team_of[key] == team else each
            for key, each in budgets.credits.items()
        }
        return _units(clearing, replace(budgets, credits=credits), rows)

    return buys


def _units(clearing: Clearing, budgets: Budgets, rows: Sequence[int]) -> float:
    spending = team_budgets(clearing.auction.bids, budgets, clearing.bidding.private, Memo())
    market = replace(clearing.solved.asked, **spending._asdict())
    return float(solve(market, scheme=clearing.result.scheme).total_units[list(rows)].sum())


def budget_for_cap(
    clearing: Clearing, buys: Buys, rows: Sequence[int], budget: float
) -> BudgetForCap:
    """For bids that fall short of their caps with `budget`."""
    cap = sum(clearing.auction.bids[row].cap for row in rows)
    everyone = sum(each.spec.budget for each in clearing.snapshot.services if each.spec)
    everyone = max(everyone, sum(clearing.bidding.budgets.credits.values()))
    low, high = budget, min(_OVERWHELMING * everyone, _LARGEST_BUDGET)
    if (most := buys(high)) < cap * _REACHED:
        return BudgetForCap(None, most)
    while high > low * _PRECISION:
        middle = math.sqrt(low * high)
        if buys(middle) >= cap * _REACHED:
            high = middle
        else:
            low = middle
    digit = 10.0 ** (math.floor(math.log10(high)) - 2)
    return BudgetForCap(float(f"{math.ceil(high / digit) * digit:.3g}"), most)
