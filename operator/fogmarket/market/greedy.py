"""Where there is room for everyone, any placement that satiates all is an equilibrium at price 0.

This looks for one without a solver. It can miss one in a tight cluster; a solver then finds it.
"""

import numpy as np

from fogmarket.market.fitting import trim
from fogmarket.market.model import Floats, Indices, Market

NOISE = 1e-9
SLIVER = 0.01
"""No node is opened for less than one unit or this part of the service, whichever is smaller."""


def satiate(market: Market, previous: Floats | None) -> Floats | None:
    """(N, M) units that give everyone all they can use and keep what fits of `previous`."""
    wanted = _wanted(market)
    if not np.isfinite(wanted).all():
        return None
    if market.demand.ndim == 2:
        needed, supply = wanted @ market.demand, market.capacity.sum(axis=0)
        if (needed > supply * (1 + NOISE)).any():
            return None
    units = np.zeros(market.eligible.shape) if previous is None else _kept(market, previous, wanted)
    free = market.capacity - market.usage(units)
    short = np.flatnonzero(units.sum(axis=1) < wanted * (1 - NOISE))
    fewest_choices_first = np.argsort(market.usable[short].sum(axis=1), kind="stable")
    for service in short[fewest_choices_first].tolist():
        nodes = np.flatnonzero(market.usable[service])
        held = units[service, nodes]
        grown = _grown(market, service, nodes, held, free, wanted[service])
        if grown is None:
            return None
        changed = np.flatnonzero(grown != held)
        nodes, held, grown = nodes[changed], held[changed], grown[changed]
        free[nodes] -= (grown - held)[:, None] * market.demand_at(service, nodes)
        units[service, nodes] = grown
    return trim(market, units)


def _wanted(market: Market) -> Floats:
    wanted = np.where([not reason for reason in market.idle_reasons], market.max_units, 0.0)
    if market.max_node_units is not None:
        wanted = np.minimum(wanted, market.max_node_units.sum(axis=1, where=market.usable))
    return wanted


def _kept(market: Market, previous: Floats, wanted: Floats) -> Floats:
    """What fits of the previous units. Above a cap, the smallest placements go first."""
    units = np.where(market.usable & (wanted > 0)[:, None], previous, 0.0)
    if market.max_node_units is not None:
        units = np.minimum(units, market.max_node_units)
    used = market.usage(units)
    for node, resource in np.argwhere(used > market.capacity * (1 + NOISE)).tolist():
        present = np.flatnonzero(units[:, node])
        needs = market.demand_at(present, node)[:, resource]
        present, needs = present[needs > 0], needs[needs > 0]
        kept = _largest_first(units[present, node] * needs, market.capacity[node, resource]) / needs
        cut = kept < units[present, node] * (1 - NOISE)
        units[present[cut], node] = np.floor(kept[cut] + NOISE)
    for service in np.flatnonzero(units.sum(axis=1) > wanted * (1 + NOISE)).tolist():
        nodes = np.flatnonzero(units[service])
        units[service, nodes] = _largest_first(units[service, nodes], wanted[service])
    return units


def _largest_first(amounts: Floats, total: float) -> Floats:
    return in_turn(amounts, np.argsort(-amounts, kind="stable"), total)


def in_turn(amounts: Floats, order: Indices, total: float) -> Floats:
    """Take the amounts in this order, until they add up to `total`."""
    left = total - np.concatenate([[0], amounts[order].cumsum()[:-1]])
    taken = np.zeros_like(amounts)
    taken[order] = np.where(left > NOISE * total, np.minimum(left, amounts[order]), 0)
    return taken


def _grown(
    market: Market, service: int, nodes: Indices, held: Floats, free: Floats, wanted: float
) -> Floats | None:
    """Grow where the service is, then on the emptiest nodes; in whole units if they suffice."""
    missing = wanted - held.sum()
    free_here, capacity = free.take(nodes, axis=0), market.capacity.take(nodes, axis=0)
    room, emptiness = np.full(len(nodes), missing), np.ones(len(nodes))
    for resource, need in enumerate(market.demand_at(service, nodes).T):
        left = np.where(need > 0, np.maximum(free_here[:, resource], 0), np.inf)
        room = np.minimum(room, left / need)
        emptiness = np.minimum(emptiness, left / capacity[:, resource])
    if market.max_node_units is not None:
        room = np.minimum(room, market.max_node_units[service, nodes] - held)
    if room.sum() < missing - NOISE * wanted:
        return None
    takes_all = room >= missing * (1 - NOISE)
    whole = np.where(takes_all, missing, np.maximum(np.floor(held + room + NOISE) - held, 0))
    order = np.lexsort((-room, -emptiness.round(6), ~takes_all, held == 0))
    added = in_turn(whole, order, missing)
    if (rest := missing - added.sum()) > NOISE * wanted:
        added += _largest_first(np.maximum(room - added, 0), rest)
    grown = held + added
    least = min(1.0, SLIVER * wanted)
    for node in np.flatnonzero((held == 0) & (added > 0) & (added < least)).tolist():
        _widen(market, service, nodes, grown, free, node, least)
    return grown


def _widen(
    market: Market,
    service: int,
    nodes: Indices,
    units: Floats,
    free: Floats,
    sliver: int,
    least: float,
) -> None:
    """Bring a sliver up to `least` at the cost of the service's largest placement, if that fits."""
    node, donor = nodes[sliver], units.argmax()
    limit = np.inf if market.max_node_units is None else market.max_node_units[service, node]
    fits = (least * market.demand_at(service, node) <= np.maximum(free[node], 0)).all()
    if fits and least <= min(limit, units[donor] / 2):
        units[donor] -= least - units[sliver]
        units[sliver] = least
