"""Rounding an equilibrium, and deciding whether it is worth leaving the present grants for."""

from collections.abc import Collection

import numpy as np

from fogmarket.market.clearing import solve
from fogmarket.market.model import Market, SolveError
from fogmarket.market.rounding.filling import fill, top_up_to_caps
from fogmarket.market.rounding.gathering import gather_room
from fogmarket.market.rounding.ledger import Ledger
from fogmarket.market.rounding.levelling import level_teams
from fogmarket.market.rounding.packing import Floats, Packing
from fogmarket.market.rounding.seating import seat_paid_pods, unseated
from fogmarket.market.rounding.staying import keep_pods_in_place
from fogmarket.market.rounding.trimming import (
    charge_fixed_costs,
    trim_to_caps,
    trim_to_nodes,
    undo_rounding_up,
)

_SOLVER_NOISE = 1e-3
"""In pieces: 15.9999 pods are 16, where 16 fit."""
_HYSTERESIS = 1.25
_DIVISIBLE_PIECES = 1000.0
_SAME = 1e-10
_REHEARSALS = 6
_REHEARSED_PAIRS = 2000
"""Above this many usable pairs, one more solve would delay the round too much."""


def round_shares(
    market: Market, exact: Floats, packing: Packing, running: Floats | None = None
) -> Floats:
    """(N,M) granted units: never over a node's supply or a cap, and nothing more fits."""
    if not exact.size:
        return np.zeros_like(exact)
    running = np.zeros_like(exact) if running is None else running
    return _rounded(market, exact, packing, running, running).units


def settle(
    market: Market,
    exact: Floats,
    packing: Packing,
    *,
    granted: Floats,
    running: Floats,
    deadband: float,
    rehearse: bool = True,
) -> Floats:
    """The present grants, mended where they no longer fit, unless a fresh rounding is fairer.

    It has to give someone more than `deadband` of what they hold, and lower the sum of squared
    shortfalls by a margin. That sum only falls while the market stands still, so grants cannot
    go round in circles. `rehearse` is for an `exact` that is the market's `geg` equilibrium.
    """
    if not exact.size:
        return np.zeros_like(exact)
    grants = _settled_once(market, exact, packing, granted, running, deadband)
    if not rehearse or _same(grants, granted) or market.usable.sum() > _REHEARSED_PAIRS:
        return grants
    # The next round's equilibrium is the one nearest to these grants, and may round better.
    # Rehearsing it now saves starting pods only to stop them.
    for _ in range(_REHEARSALS):
        if (grants.sum(axis=1) >= exact.sum(axis=1) * (1 - _SAME)).all():
            break
        try:
            exact = solve(market, previous=grants).units
        except SolveError:
            break
        started = grants * packing.whole_pods[:, None]
        ahead = _settled_once(market, exact, packing, grants, started, deadband)
        if _same(ahead, grants):
            break
        ledger = _mended(market, exact, packing, ahead, running)
        keep_pods_in_place(ledger, running)
        grants = ledger.units
    return grants


def mended(
    market: Market, exact: Floats, packing: Packing, granted: Floats, running: Floats
) -> Floats:
    """The present grants, as far as they still fit."""
    return _mended(market, exact, packing, granted, running).units


def completed(
    market: Market, exact: Floats, packing: Packing, granted: Floats, running: Floats
) -> Floats:
    """The same, with the improvements that take nothing from anyone."""
    present = _mended(market, exact, packing, granted, running)
    return _completed(present, np.maximum(granted, running), running)


def _same(first: Floats, second: Floats) -> bool:
    differ = first != second
    return np.allclose(first[differ], second[differ], rtol=_SAME, atol=0)


def _settled_once(
    market: Market,
    exact: Floats,
    packing: Packing,
    granted: Floats,
    running: Floats,
    deadband: float,
) -> Floats:
    anchor = np.maximum(granted, running)
    present = _mended(market, exact, packing, granted, running)
    if (present.total * (1 + deadband) >= present.share).all():
        return _completed(present, anchor, running)
    fresh = _rounded(market, exact, packing, anchor, running)
    takes_nothing = (fresh.units >= present.units).all()
    if not (takes_nothing and _is_fairer(fresh, present, deadband)):
        kept = _completed(present, anchor, running)
        if not _is_fairer(fresh, present, deadband):
            return kept
    return _with_quiet_nodes_unchanged(fresh, present, running, deadband)


def _completed(ledger: Ledger, anchor: Floats, running: Floats) -> Floats:
    """Make the improvements that take nothing from anyone."""
    fill(ledger, anchor, divisible=False)
    keep_pods_in_place(ledger, running)
    top_up_to_caps(ledger)
    return ledger.units


def _rounded(
    market: Market, exact: Floats, packing: Packing, anchor: Floats, running: Floats
) -> Ledger:
    ledger = _floored_and_filled(market, exact, packing, anchor, running, ())
    if lacking := unseated(ledger):
        other = _floored_and_filled(market, exact, packing, anchor, running, set(lacking))
        if _is_fairer(other, ledger, 0.0):
            return other
    return ledger


def _floored_and_filled(
    market: Market,
    exact: Floats,
    packing: Packing,
    anchor: Floats,
    running: Floats,
    may_displace: Collection[int],
) -> Ledger:
    ledger = Ledger(market, packing, exact)
    services, nodes = np.nonzero(exact)
    share, step = exact[services, nodes], packing.step[services, nodes]
    size = np.where(step > 0, step, ledger.grain[services])
    pieces = np.floor(share / size + np.where(step > 0, _SOLVER_NOISE, 0.5))
    ledger.load(_scatter(ledger, services, nodes, pieces * size))
    trim_to_caps(ledger, running)
    undo_rounding_up(ledger)
    charge_fixed_costs(ledger)
    trim_to_nodes(ledger)
    if packing.teams or may_displace:
        seat_paid_pods(ledger, anchor, running, may_displace)
    if packing.teams:
        gather_room(ledger, running)
    fill(ledger, anchor, divisible=True)
    if packing.teams and level_teams(ledger, packing.teams, running):
        fill(ledger, anchor, divisible=True)
    keep_pods_in_place(ledger, running)
    top_up_to_caps(ledger)
    return ledger


def _mended(
    market: Market, exact: Floats, packing: Packing, granted: Floats, running: Floats
) -> Ledger:
    ledger = Ledger(market, packing, exact)
    services, nodes = np.nonzero((granted > 0) & market.eligible & (ledger.share > 0)[:, None])
    units = granted[services, nodes]
    # Divisible grants keep their digits, even if the grain has changed since they were made.
    fine = ~packing.whole_pods[services] & (units >= packing.minimum[services, nodes] * (1 - 1e-9))
    if market.max_node_units is not None:
        fine &= units <= market.max_node_units[services, nodes] * (1 + 1e-12)
    # Digits lost in a status must not cost a pod.
    mended = _scatter(ledger, services, nodes, units * (1 + _SAME))
    mended[services[fine], nodes[fine]] = units[fine]
    ledger.load(mended)
    trim_to_caps(ledger, running)
    trim_to_nodes(ledger)
    return ledger


def _scatter(ledger: Ledger, services: np.ndarray, nodes: np.ndarray, units: Floats) -> Floats:
    if ledger.market.max_node_units is not None:
        units = np.minimum(units, ledger.market.max_node_units[services, nodes])
    grants = np.zeros_like(ledger.exact)
    grants[services, nodes] = ledger.usable(services, nodes, units * (1 + 1e-14))
    return grants


def _is_fairer(fresh: Ledger, present: Ledger, deadband: float) -> bool:
    buying = fresh.share > 0
    share, piece = fresh.share[buying], fresh.piece[buying]
    new, old = fresh.total[buying], present.total[buying]
    pieces = np.divide(share, piece, out=np.full_like(share, _DIVISIBLE_PIECES), where=piece > 0)
    relief = pieces * (np.maximum(1 - old / share, 0) ** 2 - np.maximum(1 - new / share, 0) ** 2)
    noticeable = (new > old * (1 + deadband)) & (relief > 1e-6)
    return bool(
        noticeable.any() and relief[relief > 0].sum() > -_HYSTERESIS * relief[relief < 0].sum()
    )


def _with_quiet_nodes_unchanged(
    fresh: Ledger, present: Ledger, running: Floats, deadband: float
) -> Floats:
    """A node on which every grant would move by less than the deadband stays as it is."""
    quiet = (np.abs(fresh.units - present.units) <= deadband * present.units).all(axis=0)
    result = Ledger(fresh.market, fresh.packing, fresh.exact)
    result.load(np.where(quiet, present.units, fresh.units))
    trim_to_caps(result, running)
    # Many small changes can be all that the change consists of.
    if _is_fairer(fresh, result, deadband):
        return fresh.units
    return _completed(result, running, running)
