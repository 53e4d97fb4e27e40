"""Fairness between teams.

A bundle is worth to a team the multiple of its present mix of services that it could run with it.
So its own bundle is worth 1, and one that is worth more would let it run all that it has and more.

That multiple is a linear program for each team and bundle. Quick bounds say which of them could
set an index, and only those are solved. In a large market the bounds stand, and they can only
make an index look worse.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from fogmarket.market.model import Floats, Indices, Market
from fogmarket.market.values import active, needs_by_node

NEGLIGIBLE = 1e-4
"""A service with less than this part of its team's dominant share is left out of the mix."""
EFFORT = 6_000
"""The pairs that the linear programs of one index may have in all."""
LEAST_EFFORT = 150
NOISE = 1e-5


class TeamIndices(NamedTuple):
    envy_free: float
    proportionality: float
    sharing_incentive: float
    ratios: Floats
    """(N,): the worth of each service's team's bundle over that of the whole cluster."""


def team_indices(
    market: Market, values: Floats, held: Floats, prices: Floats | None
) -> TeamIndices:
    """`values` are the (N,) units that services can use, and `held` the (N, M) handed out."""
    assert market.team is not None
    assert market.team_budget is not None
    taking_part = active(market)
    numbers = [t for t in np.unique(market.team[taking_part]).tolist() if market.team_budget[t] > 0]
    teams = [
        _Team(market, np.flatnonzero(taking_part & (market.team == t)), values, prices)
        for t in numbers
    ]
    if not teams:
        return TeamIndices(1.0, 1.0, 1.0, np.ones(len(values)))
    budgets = market.team_budget[numbers]
    shares = budgets / budgets.sum()

    bundles = np.array([_bundle(market, team.services, held) for team in teams])
    envy = [
        _Case(team.own, bound, partial(team.multiple, bundles[k], budgets[t] / budgets[k]))
        for t, team in enumerate(teams)
        for k, bound in enumerate(team.bounds(bundles, budgets[t] / budgets).tolist())
        if k != t and bound > team.own * (1 + NOISE)
    ]
    whole, slices = [], []
    for team, share in zip(teams, shares.tolist(), strict=True):
        of_all, of_slice = team.bounds(np.array([market.capacity] * 2), np.array([1, share]))
        whole.append(_Case(team.own / share, of_all, partial(team.multiple, market.capacity, 1.0)))
        slices.append(_Case(team.own, of_slice, partial(team.multiple, market.capacity, share)))
    found = _least_ratio(envy, 1.0), _least_ratio(whole, np.inf), _least_ratio(slices, np.inf)
    ratios = np.ones(len(values))
    for team, case in zip(teams, whole, strict=True):
        ratios[team.services] = team.own / case.bound
    envy_free, proportional, sharing = (each if each < np.inf else 1.0 for each in found)
    return TeamIndices(envy_free, proportional, sharing, ratios)


def _bundle(market: Market, services: Indices, held: Floats) -> Floats:
    service, node = np.nonzero(held[services])
    service, bundle = services[service], np.zeros_like(market.capacity)
    np.add.at(bundle, node, market.demand_at(service, node) * held[service, node][:, None])
    return bundle


@dataclass
class _Case:
    own: float
    bound: float
    exact: Callable[[int], tuple[float, int] | None]
    """Given the effort that is left: the multiple and the effort spent, or None if too large."""


def _least_ratio(cases: list[_Case], least: float) -> float:
    effort = EFFORT
    for case in sorted((each for each in cases if each.bound > 0), key=lambda c: c.own / c.bound):
        if case.own / case.bound >= least:
            break
        if (solved := case.exact(effort)) is None:
            return case.own / case.bound
        case.bound, effort = max(solved[0], 1e-300), effort - solved[1]
        least = min(least, case.own / case.bound)
    return least


class _Team:
    def __init__(
        self, market: Market, services: Indices, values: Floats, prices: Floats | None
    ) -> None:
        self.market, self.services = market, services
        needs, has = needs_by_node(market)[services], values[services]
        usable, pooled = market.usable[services], market.capacity.sum(axis=0)
        least = (
            np.where(usable[:, :, None], needs, np.inf).min(axis=1)
            if needs.shape[1] > 1
            else needs[:, 0]
        )
        sizes = has * (least / np.where(pooled > 0, pooled, np.inf)).max(axis=1)
        self.own = float(has.any())
        # A team that has nothing is judged by a unit of its first service.
        self.mix = (
            has * (sizes >= NEGLIGIBLE * sizes.sum())
            if self.own
            else 1.0 * (services == services[0])
        )
        caps = market.max_units[services]
        self.most = float(np.divide(caps, has, out=caps + np.inf, where=has > 0).max())
        self.needs, self.nodes = self.mix @ least, usable[self.mix > 0].any(axis=0)
        self.prices, self.cost = prices, 0.0
        if prices is not None:
            costs = (needs * prices).sum(axis=2) if needs.shape[1] > 1 else least @ prices.T
            self.cost = float(self.mix @ costs.min(axis=1, where=usable, initial=np.inf))

    def bounds(self, bundles: Floats, scale: Floats) -> Floats:
        """At least the multiple that each of (K, M, R) bundles runs, by amounts and by price."""
        needed = self.needs > 0
        found = ((self.nodes @ bundles)[:, needed] / self.needs[needed]).min(axis=1)
        if self.prices is not None and self.cost > 0:
            found = np.minimum(
                found, bundles.reshape(len(bundles), -1) @ self.prices.ravel() / self.cost
            )
        return np.asarray(np.minimum(found * scale, self.most))

    def multiple(self, bundle: Floats, scale: float, effort: int) -> tuple[float, int] | None:
        market, services, mix = self.market, self.services[self.mix > 0], self.mix[self.mix > 0]
        row, node = np.nonzero(market.usable[services] & bundle.any(axis=1))
        if len(set(row.tolist())) < len(services):
            return 0.0, 0
        if (spent := max(len(row), LEAST_EFFORT)) > effort:
            return None
        # Columns count in a service's part of the mix, and the last one is the multiple.
        load = market.demand_at(services[row], node) * mix[row][:, None]
        supply, pairs = bundle[node] * scale, np.arange(len(row))
        most = np.where(((load > 0) & (supply == 0)).any(axis=1), 0.0, np.inf)
        if market.max_node_units is not None:
            most = np.minimum(most, market.max_node_units[services[row], node] / mix[row])
        good = np.unique(node, return_inverse=True)[1][:, None] * load.shape[1] + np.arange(
            load.shape[1]
        )
        parts = np.divide(load, supply, out=np.zeros_like(load), where=supply > 0)
        goods = sparse.coo_array((parts.ravel(), (good.ravel(), pairs.repeat(load.shape[1]))))
        totals = sparse.coo_array((-np.ones(len(row)), (row, pairs)))
        rows = sparse.block_array([[goods, None], [totals, np.ones((len(services), 1))]])
        limits = np.append(np.ones(goods.shape[0]), np.zeros(len(services)))
        ranges = np.column_stack([np.zeros(len(row) + 1), np.append(most, self.most)])
        answer = linprog(np.append(np.zeros(len(row)), -1), rows, limits, bounds=ranges)
        return (float(-answer.fun), spent) if answer.success else None
