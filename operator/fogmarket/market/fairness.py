"""Measure how fair an allocation is, between teams if there are any. Idle services are left out."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from fogmarket.market.envy import envy_free_index
from fogmarket.market.model import Floats, Market, Result, read_amounts
from fogmarket.market.values import active, budget_shares, node_room, within_limits, worth


@dataclass(frozen=True, eq=False)
class Fairness:
    """A service's value is the number of units that it can use of what it was handed."""

    total_units: float
    units: Floats
    """(N,): each service's value."""
    worst_off: int | None
    """The service with the least proportionality ratio; None if nobody takes part."""
    envy_free: float
    """The least of own value over that of another's bundle, scaled by budgets; 1 is envy-free."""
    proportionality: float
    """The least proportionality ratio over the service's budget share; holds from 1."""
    proportionality_ratios: Floats
    """(N,): value over the value of the whole cluster; 1 for an idle service."""
    sharing_incentive: float
    """The least value over that under `prop`; holds from 1."""
    waste: float
    """The part of what is handed out that its holder cannot use. Resources count by supply."""
    utilisation: Floats
    """(R,): the part of the supply that is put to use."""


def measure(market: Market, result: Result) -> Fairness:
    """The fairness of a scheme's exact answer, judged by all that the scheme hands out."""
    units = read_amounts("result.units", result.units, market.eligible.shape)
    used = market.usage(units).sum(axis=0)
    if result.scheme == "prop":
        # Another's slice, scaled by the two budgets, is one's own slice: there is no envy.
        handed = market.capacity.sum(axis=0) * active(market).any()
        return _fairness(market, worth(market, units), 0 * units, handed, used, None)
    held = units if result.bought is None else result.bought
    return _fairness(
        market, worth(market, units), held, market.usage(held).sum(axis=0), used, result.prices
    )


def measure_units(market: Market, units: ArrayLike, prices: Floats | None = None) -> Fairness:
    """The fairness of any (N, M) units, such as rounded grants. Bundles are demand times units.

    With teams, the market's `prices` make the measuring quicker and closer.
    """
    held = read_amounts("units", units, market.eligible.shape)
    useful = within_limits(market, held * (market.usable & active(market)[:, None]))
    total = useful.sum(axis=1)
    over = total > market.max_units
    useful[over] *= (market.max_units[over] / total[over])[:, None]
    handed, used = (market.usage(each).sum(axis=0) for each in (held, useful))
    return _fairness(market, worth(market, useful), held, handed, used, prices)


def _fairness(
    market: Market,
    values: Floats,
    held: Floats,
    handed: Floats,
    used: Floats,
    prices: Floats | None,
) -> Fairness:
    buyers = np.flatnonzero(active(market))
    if market.team is None or market.team_budget is None:
        indices = _between_services(market, values, held)
    elif (
        len(set(market.team[buyers].tolist())) == len(buyers)
        and market.team_budget[market.team[buyers]].all()
    ):
        flat = market.with_budgets(market.team_budget[market.team] * active(market))
        indices = _between_services(flat, values, held)
    else:
        from fogmarket.market.team_fairness import team_indices

        indices = team_indices(market, values, held, prices)
    envy_free, proportionality, sharing_incentive, ratios = indices
    supply = market.capacity.sum(axis=0)
    utilisation, given = _over(used, supply, 0.0), _over(handed, supply, 0.0).sum()
    return Fairness(
        total_units=float(values.sum()),
        units=values,
        worst_off=int(buyers[ratios[buyers].argmin()]) if len(buyers) else None,
        envy_free=envy_free,
        proportionality=proportionality,
        proportionality_ratios=ratios,
        sharing_incentive=sharing_incentive,
        waste=max(0.0, float(1 - utilisation.sum() / given)) if given else 0.0,
        utilisation=utilisation,
    )


def _between_services(
    market: Market, values: Floats, held: Floats
) -> tuple[float, float, float, Floats]:
    room, shares = node_room(market), budget_shares(market)
    ratios = _over(values, worth(market, room), 1.0)
    over_prop = _over(values, worth(market, room * shares[:, None]), 1.0)
    if not len(buyers := np.flatnonzero(shares)):
        return 1.0, 1.0, 1.0, ratios
    proportionality = float((ratios[buyers] / shares[buyers]).min())
    return (
        envy_free_index(market, held, values),
        proportionality,
        float(over_prop[buyers].min()),
        ratios,
    )


def _over(part: Floats, whole: Floats, otherwise: float) -> Floats:
    return np.asarray(np.divide(part, whole, out=np.full(len(part), otherwise), where=whole > 0))
