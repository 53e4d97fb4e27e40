"""Whole pods that a service has paid for, but whose exact share lies in pieces on several nodes.

They are placed before anything is handed out, the largest first. Where no node has room for one
that matters, grants of smaller pods make way, and take up the pieces that it leaves elsewhere.
"""

from collections.abc import Collection

import numpy as np
from numpy.typing import NDArray

from fogmarket.market.model import Floats, Indices
from fogmarket.market.rounding.filling import add_to, nodes_to_try
from fogmarket.market.rounding.ledger import Ledger
from fogmarket.market.values import dominant_shares

PAID_NOISE = 2e-3
_MATTERS = 0.05
"""A pod that is this part of its team's share is worth moving others for."""
_AS_CHEAP = 1.1
_TRIES = 16


def unseated(ledger: Ledger) -> list[int]:
    """The services that lack a pod that they have paid for, and that matters."""
    lacking = lacks_a_pod(ledger)
    if teams := ledger.packing.teams:
        due = np.bincount(teams.team, teams.cost * ledger.share)[teams.team]
        large = teams.cost * ledger.piece >= _MATTERS * due
    else:
        large = ledger.total < ledger.share / 2
    return list(np.flatnonzero(lacking & (large | (ledger.total == 0))).tolist())


def seat_paid_pods(
    ledger: Ledger, anchor: Floats, running: Floats, may_displace: Collection[int] = ()
) -> None:
    sizes = dominant_shares(ledger.market) * ledger.piece
    waiting = lacks_a_pod(ledger) | bool(may_displace)
    for service in np.argsort(-sizes, kind="stable").tolist():
        if not (waiting[service] and ledger.packing.whole_pods[service]):
            continue
        candidates = nodes_to_try(ledger, service, anchor)
        while (missing := _missing(ledger, service)) >= ledger.piece[service]:
            displacing = service in may_displace
            # Going back where it runs, in place of grants that nothing runs in, moves no pod.
            if displacing and _displace(ledger, service, sizes, running, evicting=False):
                continue
            if not add_to(ledger, service, candidates, anchor, missing) and not (
                displacing and _displace(ledger, service, sizes, running, evicting=True)
            ):
                break


def _missing(ledger: Ledger, service: int) -> float:
    paid = ledger.share[service] + PAID_NOISE * ledger.piece[service]
    return float(min(paid - ledger.total[service], ledger.below_cap(service)))


def lacks_a_pod(ledger: Ledger) -> NDArray[np.bool_]:
    short = ledger.share - ledger.total >= ledger.piece * (1 - PAID_NOISE)
    return ledger.packing.whole_pods & short & (ledger.share > 0)


def _displace(
    ledger: Ledger, service: int, sizes: Floats, running: Floats, *, evicting: bool
) -> bool:
    """Grant one pod on the node where the fewest running pods have to make way for it."""
    movable = sizes < sizes[service]
    if ledger.packing.stays is not None:
        movable &= ~ledger.packing.stays
    options = []
    for node in _nodes_for(ledger, service, running, evicting).tolist():
        if (cuts := _cuts(ledger, service, node, movable, sizes, running)) is not None:
            lost = sum(
                max(min(running[each, node], ledger.units[each, node]) - left, 0.0)
                / (ledger.piece[each] or ledger.largest[each] or 1.0)
                for each, left in cuts.items()
            )
            options.append((round(lost, 6), node, cuts))
    if not options or (not evicting and min(options)[0] > 0):
        return False
    _, node, cuts = min(options)
    for each, left in cuts.items():
        ledger.grant(each, node, left)
    ledger.grant(service, node, ledger.units[service, node] + ledger.packing.step[service, node])
    return True


def _nodes_for(ledger: Ledger, service: int, running: Floats, evicting: bool) -> Indices:
    market, held = ledger.market, ledger.units[service]
    allowed = market.eligible[service].copy()
    if market.max_node_units is not None:
        allowed &= held + ledger.packing.step[service] <= market.max_node_units[service] * (
            1 + 1e-9
        )
    at_home = running[service] > held * (1 + 1e-6)
    paid_for = ledger.exact[service] > 0
    if teams := ledger.packing.teams:
        costs = (market.demand[service] * teams.prices).sum(axis=1)
        paid_for |= costs <= _AS_CHEAP * costs[paid_for].max()
    nodes = np.flatnonzero(allowed & (at_home | paid_for if evicting else at_home & paid_for))
    return nodes[np.lexsort((held[nodes] - ledger.exact[service, nodes], ~at_home[nodes]))][:_TRIES]


def _cuts(
    ledger: Ledger,
    service: int,
    node: int,
    movable: NDArray[np.bool_],
    sizes: Floats,
    running: Floats,
) -> dict[int, float] | None:
    """The smaller grants that leave room for one more pod on the node; None if none do."""
    here = np.array([node])

    def taken(each: int, units: float) -> Floats:
        return np.asarray(ledger.footprint(each, here, np.array([units]))[0])

    held = ledger.units[service, node]
    more = taken(service, held + ledger.packing.step[service, node]) - taken(service, held)
    lacking = more - ledger.free[node]
    present = np.flatnonzero(movable & (ledger.units[:, node] > 0))
    cuts = {
        each: float(ledger.units[each, node])
        for each in present[np.argsort(-sizes[present])].tolist()
    }
    # Grants that nothing runs in go first.
    for spared in (running[:, node], np.zeros(len(sizes))):
        for each, units in cuts.items():
            need = ledger.demand(each, here).reshape(-1)
            if units <= spared[each] or not (useful := (lacking > 0) & (need > 0)).any():
                continue
            wanted = max(units - (lacking[useful] / need[useful]).max(), spared[each] * (1 + 1e-12))
            cuts[each] = float(ledger.usable(each, node, np.array(wanted)))
            lacking -= taken(each, units) - taken(each, cuts[each])
    return (
        None
        if (lacking > 0).any()
        else {k: v for k, v in cuts.items() if v < ledger.units[k, node]}
    )
