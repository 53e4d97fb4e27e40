"""The one solve of a market with teams, on each of its nodes."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fogmarket.market.certificate import TOLERANCE, certify
from fogmarket.market.fitting import trim
from fogmarket.market.levels import GAP, Claims
from fogmarket.market.model import Floats, Market, Result
from fogmarket.market.native.solver import NAME
from fogmarket.market.presolve import Answer, presolve
from fogmarket.market.settle import settle
from fogmarket.market.team_certificate import team_gap
from fogmarket.market.teams.newton import Conditions, Point
from fogmarket.market.teams.path import MANNERS, follow
from fogmarket.market.teams.purses import SHAVING, purses_of
from fogmarket.market.threads import blas_threads
from fogmarket.market.values import active

MOST_GOODS = 1_000
MOST_CELLS = 50_000
"""Of services by goods. Each step solves for every good's effect on every service."""
_TRACE = 1e-5
_SOLD_OUT = 1 - 1e-4


def is_small(market: Market) -> bool:
    goods = market.capacity.size
    return goods <= MOST_GOODS and goods * len(market.budget) <= MOST_CELLS


def equilibria(market: Market, old_units: Floats | None) -> Iterator[Result]:
    """Certified but for their `team_gap`, and as near to the old units as their totals allow.

    The totals and prices depend on the market alone, so one that has several equilibria gets the
    same one every time.
    """
    for answer in answers(market):
        flat = answer.problem.whole.market
        with np.errstate(all="ignore"), blas_threads(market.capacity.size):
            settled = settle(answer, old_units, None)
        if settled.residual > TOLERANCE:
            continue
        units, prices, residual = settled.units, settled.prices, settled.residual
        if (gap := team_gap(market, units, prices)) > GAP:
            # Settling keeps the totals, but not what they cost a team. It lowers prices, and drops
            # the trace on a priced node that keeps a service's average cost from being 0.
            found = answer.problem.to_units(answer.amounts)
            units = trim(flat, units + _TRACE * (found - units))
            prices = answer.problem.whole.to_market_prices(answer.prices)
            residual, gap = certify(flat, units, prices).residual, team_gap(market, units, prices)
        if residual <= TOLERANCE:
            reasons = market.idle_reasons
            yield Result(
                units,
                prices,
                residual,
                NAME,
                "geg",
                0.0,
                reasons,
                budgets=flat.budget,
                team_gap=gap,
            )


def answers(market: Market) -> Iterator[Answer]:
    """Proposes answers for as long as the caller wants more.

    Each is of a market without teams, in which the services have the budgets that were found.
    """
    with np.errstate(all="ignore"):
        claims, whole = Claims(market), presolve(market.with_budgets(active(market)))
        conditions = Conditions(whole.on(whole.usable), purses_of(claims, whole))
    for manner in MANNERS:
        with np.errstate(all="ignore"), blas_threads(market.capacity.size):
            answer = _as_answer(claims, conditions, follow(conditions, manner))
        if answer:
            yield answer


def _as_answer(claims: Claims, conditions: Conditions, point: Point) -> Answer | None:
    problem, whole = conditions.problem, conditions.problem.whole
    all_credits = float(claims.credits.sum()) or 1.0
    totals = problem.totals(point.amount)
    usable = claims.usable[whole.services] / whole.unit_scale
    has_all = totals >= usable * (1 - 10 * SHAVING)
    amounts = point.amount * np.where(has_all, usable / totals, 1.0)[problem.buyer]
    prices = np.concatenate([point.price, point.rent * problem.room[problem.limited]])
    prices *= problem.used(amounts) >= _SOLD_OUT
    own = np.maximum(claims.credits[claims.team[whole.services]] / all_credits, 1e-9)
    budget = np.maximum(totals * point.next_cost, 1e-12 * own) + own * has_all
    if not np.isfinite(budget).all():
        return None
    budgets = np.zeros(len(claims.team))
    budgets[whole.services] = budget * all_credits
    flat = replace(
        whole, market=claims.market.with_budgets(budgets), budget=budget, budget_scale=all_credits
    )
    return Answer(replace(problem, whole=flat), amounts, prices, NAME)
