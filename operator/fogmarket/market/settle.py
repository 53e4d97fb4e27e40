"""Turn a solver's answer into units and prices that can be applied."""

from dataclasses import dataclass, replace

import numpy as np

from fogmarket.market.certificate import FULL, TOLERANCE, certify
from fogmarket.market.fitting import trim
from fogmarket.market.model import Floats, Market
from fogmarket.market.presolve import Answer, Problem
from fogmarket.market.prices import nearest_prices
from fogmarket.market.vertex import sparse_vertex

SAME = 1e-6
"""Totals and residuals within this fraction of each other are equal."""
AT_CAP = 1e-8
SAME_PRICES = 1e-4
"""The residual that choosing among prices may cost."""


@dataclass(frozen=True, eq=False)
class Settlement:
    """Trimmed units and their prices, with the residual of exactly these."""

    units: Floats
    prices: Floats
    residual: float


def settle(
    problem: Problem, answer: Answer, old_units: Floats | None, old_prices: Floats | None
) -> Settlement:
    """The best form of an answer: what runs now, else a sparse vertex, else the answer itself."""
    market = problem.market
    answer = _snap(problem, answer)
    prices = problem.to_market_prices(answer.prices)
    spread = _certified(market, problem.to_units(answer.amounts), prices)
    if spread.residual > TOLERANCE:
        return spread
    chosen = None if old_units is None else _unchanged(market, spread, old_units)
    if chosen is None and (vertex := sparse_vertex(problem, answer, old_units)) is not None:
        chosen = _certified(market, problem.to_units(vertex.amounts), prices)
    if chosen is None or chosen.residual > TOLERANCE:
        chosen = spread
    return _steady_prices(problem, answer, chosen, old_prices) if prices.any() else chosen


def _steady_prices(
    problem: Problem, answer: Answer, chosen: Settlement, old_prices: Floats | None
) -> Settlement:
    """The old prices if they are valid, else the valid ones nearest to them, or to zero."""
    market = problem.market
    if old_prices is not None:
        full = market.usage(chosen.units) >= FULL * market.capacity
        steady = _certified(market, chosen.units, np.where(full, old_prices, 0.0))
        if steady.residual <= max(chosen.residual, SAME):
            return steady
    if (prices := nearest_prices(problem, answer, chosen.units, old_prices)) is not None:
        nearest = _certified(market, chosen.units, prices)
        if nearest.residual <= max(chosen.residual, SAME_PRICES):
            return nearest
    return chosen


def _snap(problem: Problem, answer: Answer) -> Answer:
    """Remove what an interior method leaves: totals a hair under caps, prices a hair over 0."""
    total = problem.totals @ answer.amounts
    satiated = total >= problem.cap * (1 - AT_CAP)
    amounts = answer.amounts * np.where(satiated, problem.cap / total, 1)[problem.buyer]
    scarce = (problem.loads @ amounts >= FULL) & ~satiated.all()
    return replace(answer, amounts=amounts, prices=np.where(scarce, answer.prices, 0.0))


def _unchanged(market: Market, fresh: Settlement, old_units: Floats) -> Settlement | None:
    # The certificate alone would let a rich, satiated service sit on a poor one's only node.
    if not np.allclose(old_units.sum(axis=1), fresh.units.sum(axis=1), rtol=SAME, atol=0):
        return None
    old = _certified(market, old_units, fresh.prices)
    return old if old.residual <= max(fresh.residual, SAME) else None


def _certified(market: Market, units: Floats, prices: Floats) -> Settlement:
    if np.isfinite(units).all():
        units = trim(market, units)
    return Settlement(units, prices, certify(market, units, prices).residual)
