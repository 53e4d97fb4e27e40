"""What another budget would buy, found by solving again."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fogmarket.analysis.what_if import with_budget
from fogmarket.bidding.budgets import effective_budgets
from fogmarket.clearing.solving import Clearing
from fogmarket.market.clearing import solve

_REACHED = 1 - 1e-5
_OVERWHELMING = 1e4
"""The largest budget tried is this many times the sum of all budgets."""
_LARGEST_BUDGET = 1e12
_PRECISION = 1.01


class BudgetForCap(NamedTuple):
    budget: float | None
    """The least `spec.budget` that reaches the cap, to 2%; None if none does."""
    most_units: float


def units_with_budget(clearing: Clearing, row: int, budget: float) -> float:
    """Under namespace budgets, this also changes what the service's neighbours have."""
    bids = clearing.auction.bids
    services = [
        with_budget(each, budget) if each is bids[row].service else each
        for each in clearing.snapshot.services
    ]
    budgets = effective_budgets(services, clearing.snapshot.settings)
    credits = np.array([budgets[bid.service.key] for bid in bids])
    market = replace(clearing.auction.market, budget=credits)
    return float(solve(market, scheme=clearing.result.scheme).total_units[row])


def budget_for_cap(clearing: Clearing, row: int, budget: float) -> BudgetForCap:
    """For a service that falls short of its cap with `budget`."""
    cap = clearing.auction.bids[row].cap
    everyone = sum(each.spec.budget for each in clearing.snapshot.services if each.spec)
    low, high = budget, min(_OVERWHELMING * everyone, _LARGEST_BUDGET)
    most = units_with_budget(clearing, row, high)
    if most < cap * _REACHED:
        return BudgetForCap(None, most)
    while high > low * _PRECISION:
        middle = math.sqrt(low * high)
        if units_with_budget(clearing, row, middle) >= cap * _REACHED:
            high = middle
        else:
            low = middle
    digit = 10.0 ** (math.floor(math.log10(high)) - 2)
    return BudgetForCap(float(f"{math.ceil(high / digit) * digit:.3g}"), most)
