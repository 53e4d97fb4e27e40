"""Check an answer against the definition of an equilibrium.

This reads only the market's input arrays and the answer. It repeats a little arithmetic that
the solvers also have, on purpose: a fault in theirs must not be able to hide here.
"""

import math
from dataclasses import astuple, dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from fogmarket.market.model import Bools, Floats, Market
from fogmarket.market.team_certificate import implied_budgets, team_gap

TOLERANCE = 1e-3
"""The largest residual at which an answer may be applied."""
FULL = 0.999
"""A good that is used less than this cannot justify a price."""


@dataclass(frozen=True)
class Certificate:
    """The relative violation of each equilibrium condition; 0 is exact."""

    feasible: float
    satisfied: float
    frugal: float
    clears: float
    fault: str = ""
    """Why the answer failed outright, if it did. The violations are then infinite."""
    teams: float = 0.0
    """How far a team is from spending its budget in its order."""

    @property
    def residual(self) -> float:
        return max(self.feasible, self.satisfied, self.frugal, self.clears, self.teams)

    @property
    def passed(self) -> bool:
        return self.residual <= TOLERANCE


def certify(market: Market, units: ArrayLike, prices: ArrayLike) -> Certificate:
    """Measure how far (N, M) units and (M, R) prices are from an equilibrium of the market."""
    units, prices = np.asarray(units, dtype=float), np.asarray(prices, dtype=float)
    if fault := _outright_fault(market, units, prices):
        return Certificate(math.inf, math.inf, math.inf, math.inf, fault)
    if market.team is not None:
        flat = market.with_budgets(implied_budgets(market, units, prices))
        return replace(certify(flat, units, prices), teams=team_gap(market, units, prices))
    demand = market.demand if market.demand.ndim == 3 else market.demand[:, None, :]
    used = np.zeros_like(market.capacity)
    offered = market.eligible.copy()
    service, node = np.divmod(np.flatnonzero(units > 0), max(units.shape[1], 1))
    for resource in range(used.shape[1]):
        needs, supplied = demand[:, :, resource], market.capacity[:, resource] > 0
        taken = np.broadcast_to(needs, units.shape)[service, node] * units[service, node]
        used[:, resource] = np.bincount(node, taken, len(used))
        if not supplied.all():
            offered &= (needs == 0) | supplied
    if market.max_node_units is not None:
        offered &= market.max_node_units > 0
    # Without the second pass, a tiny budget's unsold goods hide behind a huge budget's spending.
    justified = np.where(used >= FULL * market.capacity, prices, 0.0)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        passes = [
            astuple(_violations(market, demand, offered, units, used, tried))[:4]
            for tried in ([prices] if np.array_equal(prices, justified) else [prices, justified])
        ]
    feasible, satisfied, frugal, clears = map(max, zip(*passes, strict=True))
    return Certificate(feasible, satisfied, frugal, clears)


def _outright_fault(market: Market, units: Floats, prices: Floats) -> str:
    for name, array, shape in (
        ("units", units, market.eligible.shape),
        ("prices", prices, market.capacity.shape),
    ):
        if array.shape != shape:
            raise ValueError(f"{name} must have shape {shape}, not {array.shape}")
        if not np.isfinite(array).all():
            return f"{name} are not all finite"
        if (array < 0).any():
            return f"{name} are negative"
    if ((units > 0) & ~market.eligible).any():
        return "a service buys on a node where it is not eligible"
    if units[(market.budget == 0) | (market.max_units == 0)].any():
        return "a service with zero budget or zero cap buys something"
    return ""


def _violations(
    market: Market, demand: Floats, offered: Bools, units: Floats, used: Floats, prices: Floats
) -> Certificate:
    if demand.shape[1] == 1:
        costs = demand[:, 0] @ prices.T
    else:
        costs = np.empty_like(units)
        np.matmul(demand.transpose(1, 0, 2), prices[:, :, None], out=costs.T[:, :, None])
    buying = (market.budget > 0) & (market.max_units > 0) & offered.any(axis=1)
    budget = market.budget[buying]
    total = units.sum(axis=1)[buying]
    limits = market.max_node_units
    if limits is None:
        cheapest = np.where(offered, costs, np.inf).min(axis=1, initial=np.inf)[buying]
        beyond_limits = 0.0
    else:
        # Where a service has all that it can use, the node costs it as much as its next unit
        # would: the rest is a rent, which keeps it from outbidding others elsewhere.
        at_limit = offered & (units >= FULL * limits)
        cheapest = costs.min(axis=1, where=offered & ~at_limit, initial=np.inf)[buying]
        cheapest = np.where(
            at_limit[buying].any(axis=1), np.minimum(cheapest, budget / total), cheapest
        )
        costs[buying] = np.maximum(costs[buying], cheapest[:, None])
        beyond_limits = _worst(units[units > 0] / limits[units > 0] - 1)
    spent = np.einsum("ij,ij->i", costs, units)[buying]
    wanted = np.minimum(market.max_units[buying], budget / cheapest)
    unsold = (prices * (market.capacity - used)).sum()
    return Certificate(
        feasible=max(_worst(used[used > 0] / market.capacity[used > 0] - 1), beyond_limits),
        satisfied=_worst(np.abs(total / wanted - 1)),
        frugal=_worst((spent - cheapest * total) / budget),
        clears=_worst(unsold / market.budget.sum()) if unsold else 0.0,
    )


def _worst(violations: Floats) -> float:
    worst = float(np.max(violations, initial=0.0))
    return math.inf if math.isnan(worst) else worst
