"""The envy-free index, without valuing every bundle for every service.

Matrix products bound what each bundle is worth to each service. Only the bundles whose bound
could lower the index are then valued node by node.
"""

import numpy as np

from fogmarket.market.model import Floats, Indices, Market
from fogmarket.market.values import active, needs_by_node

NOISE = 1e-12


def envy_free_index(market: Market, held: Floats, values: Floats) -> float:
    """The least of values[i] / value_i(bundle k * budget i / budget k), and at most 1."""
    taking_part = active(market)
    # A service at its cap can want nothing more.
    wanting = np.flatnonzero(taking_part & (values < market.max_units * (1 - NOISE)))
    owners = np.flatnonzero(taking_part & held.any(axis=1))
    if not len(wanting) or not len(owners):
        return 1.0
    per_credit = held[owners] / market.budget[owners, None]
    bounds = _bounds(market, wanting, owners, per_credit) * market.budget[wanting, None]
    bounds = np.minimum(bounds, market.max_units[wanting, None])
    bounds[wanting[:, None] == owners] = 0
    owner, node = np.nonzero(per_credit)
    goods = (market.demand_at(owners[owner], node) * per_credit[owner, node][:, None]).T
    starts = np.searchsorted(owner, np.arange(len(owners) + 1))
    index = 1.0
    for row in np.argsort(values[wanting] / np.maximum(bounds.max(axis=1), NOISE)).tolist():
        service = int(wanting[row])
        envied = np.flatnonzero(bounds[row] * index > values[service] * (1 + NOISE))
        if not len(envied):
            continue
        sizes = starts[envied + 1] - starts[envied]
        firsts = sizes.cumsum() - sizes
        pairs = np.arange(sizes.sum()) + np.repeat(starts[envied] - firsts, sizes)
        units = _units_from(market, service, node[pairs], goods[:, pairs] * market.budget[service])
        best = min(np.add.reduceat(units, firsts).max(), market.max_units[service])
        if best * index > values[service]:
            index = float(values[service] / best)
    return index


def _bounds(market: Market, wanting: Indices, owners: Indices, held: Floats) -> Floats:
    """At least what each owner's bundle is worth to each wanting service."""
    usable, needs = market.usable[wanting], needs_by_node(market)
    bounds = np.full((len(wanting), len(owners)), np.inf)
    reached = usable.astype(float) @ held.T if market.demand.ndim == 2 else None
    for resource in range(market.shape[2]):
        mine, theirs = needs[wanting, :, resource], needs[owners, :, resource]
        gives = np.divide(1, mine, out=np.zeros_like(mine), where=mine > 0)
        if reached is None:
            bound = (gives * usable) @ (theirs * held).T
        else:
            bound = gives * reached * theirs.T
        bound[(usable & (mine == 0)).any(axis=1)] = np.inf
        np.minimum(bounds, bound, out=bounds)
    return bounds


def _units_from(market: Market, service: int, nodes: Indices, goods: Floats) -> Floats:
    """The units that a service can run on each of K nodes with (R, K) goods."""
    units = np.where(market.usable[service, nodes], np.inf, 0.0)
    if market.max_node_units is not None:
        units = np.minimum(units, market.max_node_units[service, nodes])
    needs = market.demand[service] if market.demand.ndim == 2 else market.demand[service, nodes].T
    with np.errstate(divide="ignore", invalid="ignore"):
        for amount, need in zip(goods, needs, strict=True):
            np.fmin(units, amount / need, out=units)
    return units
