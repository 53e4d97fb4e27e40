"""Turn a solver's answer into units and prices that can be applied."""

from dataclasses import dataclass, replace

import numpy as np

from fogmarket.market.certificate import FULL, TOLERANCE, certify
from fogmarket.market.fitting import trim
from fogmarket.market.model import Floats, Market
from fogmarket.market.presolve import Answer
from fogmarket.market.prices import nearest_prices
from fogmarket.market.vertex import sparse_vertices

SAME = 1e-6
"""Totals and residuals within this fraction of each other are equal."""
PRICE_NOISES = (1e-5, 1e-7)
"""The first keeps prices that were published with six digits; the second is more exact."""
AT_CAP = 1e-8
SAME_PRICES = 1e-4
"""The residual that staying near the previous prices may cost."""


@dataclass(frozen=True, eq=False)
class Settlement:
    """Trimmed units and their prices, with the residual of exactly these."""

    units: Floats
    prices: Floats
    residual: float
    rough: bool = False
    """Whether the solver's own answer fell short of `SAME`, so that another may do better."""


def settle(answer: Answer, old_units: Floats | None, old_prices: Floats | None) -> Settlement:
    """The best form of an answer: what runs now, else a sparse vertex, else the answer itself."""
    problem, market = answer.problem, answer.problem.whole.market
    answer = _snap(answer)
    prices = problem.whole.to_market_prices(answer.prices)
    spread = _certified(market, problem.to_units(answer.amounts), prices)
    if spread.residual > TOLERANCE:
        return spread
    chosen = None if old_units is None else _unchanged(market, spread, old_units)
    if not chosen and not answer.placed:
        chosen = _sparse(answer, spread, old_units)
    chosen = chosen or spread
    if prices.any():
        chosen = _steady_prices(answer, chosen, old_prices)
    return replace(chosen, rough=spread.residual > SAME)


def _sparse(answer: Answer, spread: Settlement, old_units: Floats | None) -> Settlement | None:
    """The first vertex that is as exact as the answer, else the best that may be applied."""
    market, passed = answer.problem.whole.market, []
    for vertex in sparse_vertices(answer, old_units):
        settled = _certified(market, vertex.problem.to_units(vertex.amounts), spread.prices)
        if settled.residual <= max(2 * spread.residual, SAME):
            return settled
        if settled.residual <= TOLERANCE:
            passed.append(settled)
    return min(passed, key=lambda settled: settled.residual, default=None)


def _steady_prices(answer: Answer, chosen: Settlement, old_prices: Floats | None) -> Settlement:
    """The old prices if they are valid, else the valid ones nearest to them, or to zero."""
    market = answer.problem.whole.market
    if old_prices is not None:
        full = market.usage(chosen.units) >= FULL * market.capacity
        steady = _priced(market, chosen.units, np.where(full, old_prices, 0.0))
        if steady.residual <= max(chosen.residual, SAME):
            return steady
    best = chosen
    for noise in PRICE_NOISES:
        if (prices := nearest_prices(answer, chosen.units, old_prices, noise)) is None:
            break
        nearest = _priced(market, chosen.units, prices)
        if nearest.residual <= max(chosen.residual, SAME if old_prices is None else SAME_PRICES):
            best = nearest
        at_rest = old_prices is not None and np.allclose(prices, old_prices, PRICE_NOISES[0], 0)
        if nearest.residual <= max(chosen.residual, SAME) or (at_rest and best is nearest):
            break
    return best


def _snap(answer: Answer) -> Answer:
    """Remove what an interior method leaves: totals a hair under caps, prices a hair over 0."""
    problem, cap = answer.problem, answer.problem.whole.cap
    total = problem.totals(answer.amounts)
    satiated = total >= cap * (1 - AT_CAP)
    amounts = answer.amounts * np.where(satiated, cap / total, 1)[problem.buyer]
    scarce = (problem.used(amounts) >= FULL) & ~satiated.all()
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
    return _priced(market, units, prices)


def _priced(market: Market, units: Floats, prices: Floats) -> Settlement:
    return Settlement(units, prices, certify(market, units, prices).residual)
