"""What shares of the cluster are worth to each service."""

import numpy as np

from fogmarket.market.model import Bools, Floats, Market


def active(market: Market) -> Bools:
    """(N,): the services that take part."""
    return np.array([not reason for reason in market.idle_reasons], dtype=bool)


def budget_shares(market: Market) -> Floats:
    """(N,): each budget over the sum of those that take part; 0 for an idle service."""
    budget = np.where(active(market), market.budget, 0.0)
    if not budget.any():
        return budget
    budget /= budget.max()
    return np.asarray(budget / budget.sum())


def needs_by_node(market: Market) -> Floats:
    """The demand as (N, M, R) or (N, 1, R)."""
    return market.demand if market.demand.ndim == 3 else market.demand[:, None, :]


def node_room(market: Market) -> Floats:
    """(N, M): the units that each whole node could hold, before limits; 0 where it is no use."""
    room = np.full(market.eligible.shape, np.inf)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        for resource, supply in enumerate(market.capacity.T):
            np.fmin(room, supply / needs_by_node(market)[:, :, resource], out=room)
    room[~market.usable] = 0
    room[~active(market)] = 0
    return room


def within_limits(market: Market, units: Floats) -> Floats:
    return units if market.max_node_units is None else np.minimum(units, market.max_node_units)


def worth(market: Market, units: Floats) -> Floats:
    """(N,): how many of these (N, M) units on usable nodes each service can use."""
    return np.asarray(np.minimum(within_limits(market, units).sum(axis=1), market.max_units))


def dominant_shares(market: Market) -> Floats:
    """(N,): the largest part of a pooled resource that one unit takes, on its best usable node."""
    pooled = market.capacity.sum(axis=0)
    dominant = np.zeros(needs_by_node(market).shape[:2])
    for resource in np.flatnonzero(pooled):
        dominant = np.maximum(dominant, needs_by_node(market)[:, :, resource] / pooled[resource])
    least = np.where(market.usable, dominant, np.inf).min(axis=1, initial=np.inf)
    return np.where(np.isfinite(least), least, 0.0)


def pooled_needs(market: Market) -> Floats:
    """(N, R): the parts of the pooled supply that one unit takes, scaled to its dominant share."""
    pooled = market.capacity.sum(axis=0)
    parts = needs_by_node(market).mean(axis=1) / np.where(pooled > 0, pooled, np.inf)
    most = parts.max(axis=1, initial=0.0)
    return np.asarray(parts * (dominant_shares(market) / np.where(most > 0, most, np.inf))[:, None])
