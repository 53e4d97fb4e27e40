"""Check the unpriced schemes against their definitions, with code that their solvers do not use."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fogmarket.market.model import Bools, Floats, Indices, Market
from fogmarket.market.spending import claims_in
from fogmarket.market.values import pooled_needs

SAME_LEVEL = 1e-4
NEGLIGIBLE = 1e-6
"""This part of what the whole cluster could give a service is below a linear program's notice."""


class Proof(NamedTuple):
    """Dual values which claim that the blocked services cannot all get more."""

    worths: Floats
    """(N,): of one unit of each service."""
    prices: Floats
    """(M, R)"""
    blocked: Bools
    """(N,)"""


def check_prop(market: Market, units: Floats) -> float:
    """Each service stays within its slice of every node, and gets all of it that it can use."""
    budget = np.where([not reason for reason in market.idle_reasons], market.budget, 0)
    most = _most(market, budget / budget.sum())
    due = np.minimum(most.sum(axis=1), market.max_units)
    beyond = _worst(units[units > 0] / most[units > 0] - 1)
    missed = _worst(np.abs(units.sum(axis=1)[due > 0] / due[due > 0] - 1))
    return max(_infeasibility(market, units), beyond, missed)


def check_welfare(market: Market, units: Floats, proofs: Sequence[Proof]) -> float:
    """Feasibility, and the gap between the sum of units and the least bound on it."""
    most = _most(market, np.ones(len(units)))
    reach = np.minimum(most.sum(axis=1), market.max_units)
    bounds = [
        _bound(market, most, worths, prices) + np.maximum(1 - worths, 0) @ reach
        for worths, prices, _ in proofs
    ]
    gap = 1 - units.sum() / np.min([reach.sum(), *bounds])
    return max(_infeasibility(market, units), _worst(gap))


def check_filling(market: Market, units: Floats, speeds: Floats, proofs: Sequence[Proof]) -> float:
    """Feasibility, and that whoever is short could only gain from those who are no further on."""
    most, total = _most(market, np.ones(len(units))), units.sum(axis=1)
    reach = np.minimum(most.sum(axis=1), market.max_units)
    gaps = np.where(reach > 0, 1 - total / reach, 0)
    noise = NEGLIGIBLE * reach
    for worths, prices, blocked in proofs:
        level = ((total + noise)[blocked] / speeds[blocked]).min()
        protected = np.where(total - noise <= level * speeds * (1 + SAME_LEVEL), worths, 0)
        spare = _bound(market, most, protected, prices) - protected @ total
        gap = spare / (protected @ ((total + noise) * blocked))
        gaps[blocked] = np.fmin(gaps[blocked], gap)
    return max(_infeasibility(market, units), _worst(gaps))


def check_team_filling(market: Market, total: Floats, proofs: Sequence[Proof]) -> float:
    """That whoever is short stands behind a full bottleneck, which no team further on is using."""
    assert market.team is not None
    assert market.team_budget is not None
    most = _most(market, np.ones(len(total)))
    claimed = np.zeros(len(total))
    for claim in (each for tree in market.spending_trees for each in claims_in(tree)):
        claimed[claim.service] += claim.units
    reach = np.minimum(np.minimum(most.sum(axis=1), market.max_units), claimed)
    reach[[bool(reason) for reason in market.idle_reasons]] = 0
    gaps = 1 - np.divide(total, reach, out=np.ones_like(total), where=reach > 0)

    def levels(
        units: Floats, credits: Floats = market.team_budget, team: Indices = market.team
    ) -> Floats:
        used = np.zeros((len(credits), market.shape[2]))
        np.add.at(used, team, pooled_needs(market) * units[:, None])
        return np.asarray(used.max(axis=1) / np.where(credits > 0, credits, np.inf))

    own = levels(total)[market.team]
    for worths, prices, blocked in proofs:
        spare = _bound(market, most, worths, prices) / (worths @ total) - 1
        others = levels(total * ((worths > 0) & blocked & ~market.committed)).max()
        behind = 1 - np.divide(own, others, out=np.ones_like(own), where=others > 0)
        gaps[blocked] = np.fmin(gaps, np.maximum(spare, behind))[blocked]
    return _worst(gaps)


def _most(market: Market, shares: Floats) -> Floats:
    """(N, M): the units that each service could run with its share of each node."""
    demand = market.demand if market.demand.ndim == 3 else market.demand[:, None, :]
    most = np.where(market.eligible & (market.budget * market.max_units > 0)[:, None], np.inf, 0)
    for resource, supply in enumerate(market.capacity.T):
        most = np.fmin(most, shares[:, None] * supply / demand[:, :, resource])
    return most if market.max_node_units is None else np.minimum(most, market.max_node_units)


def _bound(market: Market, most: Floats, worths: Floats, prices: Floats) -> float:
    """No feasible units are worth more than the supply plus every profit that could be made."""
    if (worths < 0).any() or (prices < 0).any():
        return math.inf
    valued = np.flatnonzero(worths)
    needs = market.demand[valued]
    costs = needs @ prices.T if needs.ndim == 2 else np.einsum("ijr,jr->ij", needs, prices)
    profits = np.maximum(worths[valued, None] - costs, 0)
    return float((prices * market.capacity).sum() + (profits * most[valued]).sum())


def _infeasibility(market: Market, units: Floats) -> float:
    if not (units >= 0).all() or units[~market.eligible].any() or units[market.budget == 0].any():
        return math.inf
    demand = market.demand if market.demand.ndim == 3 else market.demand[:, None, :]
    limits = [(np.einsum("ij,ijr->jr", units, demand), market.capacity)]
    limits.append((units.sum(axis=1), market.max_units))
    if market.max_node_units is not None:
        limits.append((units, market.max_node_units))
    return max(_worst(used[used > 0] / limit[used > 0] - 1) for used, limit in limits)


def _worst(violations: Floats) -> float:
    worst = float(np.max(violations, initial=0.0))
    return math.inf if math.isnan(worst) else worst
