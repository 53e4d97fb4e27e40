"""Measure how fair an allocation is. Idle services are left out of every comparison."""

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
        return _fairness(market, worth(market, units), 1.0, handed, used)
    return _of_bundles(market, units if result.bought is None else result.bought, units, used)


def measure_units(market: Market, units: ArrayLike) -> Fairness:
    """The fairness of any (N, M) units, such as rounded grants. Bundles are demand times units."""
    held = read_amounts("units", units, market.eligible.shape)
    useful = within_limits(market, held * (market.usable & active(market)[:, None]))
    total = useful.sum(axis=1)
    over = total > market.max_units
    useful[over] *= (market.max_units[over] / total[over])[:, None]
    return _of_bundles(market, held, useful, market.usage(useful).sum(axis=0))


def _of_bundles(market: Market, held: Floats, useful: Floats, used: Floats) -> Fairness:
    values = worth(market, useful)
    envy_free = envy_free_index(market, held, values)
    return _fairness(market, values, envy_free, market.usage(held).sum(axis=0), used)


def _fairness(
    market: Market, values: Floats, envy_free: float, handed: Floats, used: Floats
) -> Fairness:
    room, shares = node_room(market), budget_shares(market)
    ratios = _over(values, worth(market, room), 1.0)
    over_prop = _over(values, worth(market, room * shares[:, None]), 1.0)
    supply = market.capacity.sum(axis=0)
    utilisation, given = _over(used, supply, 0.0), _over(handed, supply, 0.0).sum()
    buyers = np.flatnonzero(shares)
    return Fairness(
        total_units=float(values.sum()),
        units=values,
        worst_off=int(buyers[ratios[buyers].argmin()]) if len(buyers) else None,
        envy_free=envy_free,
        proportionality=float((ratios[buyers] / shares[buyers]).min()) if len(buyers) else 1.0,
        proportionality_ratios=ratios,
        sharing_incentive=float(over_prop[buyers].min()) if len(buyers) else 1.0,
        waste=max(0.0, float(1 - utilisation.sum() / given)) if given else 0.0,
        utilisation=utilisation,
    )


def _over(part: Floats, whole: Floats, otherwise: float) -> Floats:
    return np.asarray(np.divide(part, whole, out=np.full(len(part), otherwise), where=whole > 0))
