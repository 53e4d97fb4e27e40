"""An earlier answer at its own prices, for a market whose demand has changed a little.

One pod among thousands moves the market by less than the certificate allows. So its team buys it
at the prices that stand, and nobody else's share changes.
"""

from dataclasses import replace

import numpy as np

from fogmarket.market.certificate import certify
from fogmarket.market.levels import Claims, unit_costs
from fogmarket.market.model import Floats, Market, Result
from fogmarket.market.team_certificate import implied_budgets
from fogmarket.market.values import needs_by_node

_SAME = 1e-5
"""Totals within this part of each other are the same, and so are costs."""


def bought_at(market: Market, prices: Floats, earlier: Floats) -> Result:
    """What the teams buy at these prices, near the earlier (N, M) units. Its residual is inf."""
    units = earlier * market.usable
    claims, costs, totals = Claims(market), unit_costs(market, units, prices), units.sum(axis=1)
    spent, cost = claims.divide(costs.average)[0], costs.average[claims.service]
    wanted = claims.by_service(np.divide(spent, cost, out=claims.units.copy(), where=cost > 0))
    has_changed = ~np.isclose(wanted, totals, rtol=_SAME, atol=_SAME) & np.isfinite(wanted)
    for row in np.flatnonzero(has_changed).tolist():
        if wanted[row] < totals[row]:
            units[row] *= wanted[row] / totals[row]
            continue
        # Spread over all its cheapest nodes, what it gains overfills each of them least.
        need = np.broadcast_to(needs_by_node(market)[row], market.capacity.shape)
        is_cheapest = (need * prices).sum(axis=1) <= costs.next_unit[row] * (1 + _SAME)
        fits = np.divide(market.capacity, need, out=np.full(need.shape, np.inf), where=need > 0)
        room = np.where(is_cheapest & market.usable[row], fits.min(axis=1), 0.0)
        units[row] += (wanted[row] - totals[row]) * room / (room.sum() or 1.0)
    return Result(units, prices, np.inf, "native", "geg", 0.0, market.idle_reasons)


def certified(market: Market, result: Result) -> Result | None:
    """None unless it passes. Unlike a solver's, it may overfill nodes by up to its residual."""
    if not (certificate := certify(market, result.units, result.prices)).passed:
        return None
    return replace(
        result,
        residual=replace(certificate, teams=0.0).residual,
        budgets=implied_budgets(market, result.units, result.prices),
        team_gap=certificate.teams,
    )
