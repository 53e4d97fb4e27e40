"""Gathering scraps of room on one node, for a pod that is paid for and fits nowhere.

Only places that no pod runs in yet are moved, so it costs nobody anything.
"""

import numpy as np

from fogmarket.market.rounding.ledger import Ledger
from fogmarket.market.rounding.packing import Floats
from fogmarket.market.rounding.seating import lacks_a_pod
from fogmarket.market.rounding.staying import change_pods, empty_grants, has_room, take_place
from fogmarket.market.values import dominant_shares

_NODES_TRIED = 4
_MOST_MOVES = 400
"""In one rounding, counting those that are undone."""


def gather_room(ledger: Ledger, running: Floats) -> None:
    if not (lacking := lacks_a_pod(ledger)).any():
        return
    sizes, moves = dominant_shares(ledger.market) * ledger.piece, _MOST_MOVES
    is_empty = ledger.packing.whole_pods[:, None] & (ledger.units > running * (1 + 1e-6))
    smallest_empty = np.where(is_empty, sizes[:, None], np.inf).min(axis=0)
    for service in sorted(np.flatnonzero(lacking).tolist(), key=lambda s: ledger.standing(s, 0.5)):
        allowed = ledger.market.eligible[service] & (smallest_empty < sizes[service])
        for node in _nearly_free(ledger, service, np.flatnonzero(allowed)):
            if moves <= 0 or not (lacks_a_pod(ledger)[service] and ledger.below_cap(service) > 0):
                break
            guests = [
                each
                for each in empty_grants(ledger, running, (slice(None), node))
                if ledger.packing.whole_pods[each] and sizes[each] < sizes[service]
            ]
            moves -= 1 + _make_room(ledger, running, service, node, guests, moves)


def _nearly_free(ledger: Ledger, service: int, nodes: np.ndarray) -> list[int]:
    step = ledger.packing.step[service, nodes]
    need = ledger.footprint(service, nodes, step)
    part = np.divide(ledger.free[nodes], need, out=np.ones_like(need), where=need > 0).min(axis=1)
    possible = (need <= ledger.free.sum(axis=0)).all(axis=1)
    possible &= step <= ledger.below_cap(service)
    return list(nodes[possible][np.argsort(-part[possible], kind="stable")][:_NODES_TRIED].tolist())


def _make_room(
    ledger: Ledger, running: Floats, service: int, node: int, guests: list[int], most: int
) -> int:
    """Grants the pod, or leaves all as it was. Returns how many moves it tried."""
    moved: list[tuple[int, int]] = []
    for guest in guests:
        while len(moved) < most and not has_room(ledger, service, node):
            is_empty = ledger.units[guest, node] > running[guest, node] * (1 + 1e-6)
            if not is_empty or (away := _tightest_fit(ledger, guest, node)) is None:
                break
            change_pods(ledger, guest, node, -1)
            change_pods(ledger, guest, away, 1)
            moved.append((guest, away))
    if not take_place(ledger, service, node):
        for guest, away in reversed(moved):
            change_pods(ledger, guest, away, -1)
            change_pods(ledger, guest, node, 1)
    return len(moved) + len(guests)


def _tightest_fit(ledger: Ledger, service: int, leaving: int) -> int | None:
    step = ledger.packing.step[service]
    nodes = np.flatnonzero(ledger.market.eligible[service] & (step == step[leaving]))
    nodes = nodes[nodes != leaving]
    spare = ledger.most_that_fits(service, nodes) - ledger.units[service, nodes]
    fits = spare >= step[leaving] * (1 + 1e-14)
    return int(nodes[fits][spare[fits].argmin()]) if fits.any() else None
