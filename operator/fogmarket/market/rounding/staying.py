"""Undoing moves of whole pods that gain nobody anything."""

import numpy as np

from fogmarket.market.model import Indices
from fogmarket.market.rounding.ledger import Ledger
from fogmarket.market.rounding.packing import Floats

_TRIES = 8
"""Nodes tried for each pod, which keeps the search linear in the pods."""
_NEARLY = 1 - 1e-9


def keep_pods_in_place(ledger: Ledger, running: Floats) -> None:
    """Move grants that are still empty to where the service's pods run without one."""
    whole = ledger.packing.whole_pods[:, None] & ledger.market.eligible
    for service, home in np.argwhere(whole & (running > ledger.units * (1 + 1e-6))).tolist():
        while running[service, home] > ledger.units[service, home] * (1 + 1e-6):
            if not _bring_home(ledger, running, service, home):
                break


def empty_grants(
    ledger: Ledger, running: Floats, index: tuple[int | slice, int | slice]
) -> list[int]:
    return list(np.flatnonzero(ledger.units[index] > running[index] * (1 + 1e-6)).tolist())


def _bring_home(ledger: Ledger, running: Floats, service: int, home: int) -> bool:
    step = ledger.packing.step[service]
    aways = empty_grants(ledger, running, (service, slice(None)))[:_TRIES]
    if not (aways := [away for away in aways if step[away] == step[home]]):
        return False
    if take_place(ledger, service, home):
        change_pods(ledger, service, aways[0], -1)
        return True
    for away, guest in _likely_swaps(ledger, running, service, home, np.array(aways)):
        change_pods(ledger, service, away, -1)
        if _swap(ledger, service, guest, home, away):
            return True
        change_pods(ledger, service, away, 1)
    return False


def _likely_swaps(
    ledger: Ledger, running: Floats, service: int, home: int, aways: Indices
) -> list[tuple[int, int]]:
    """The away nodes and guests where, by their sizes, each would fit in the other's place."""
    step, at_home = ledger.packing.step, np.array([home])
    guests = np.array(empty_grants(ledger, running, (slice(None), home)), dtype=np.intp)
    guests = guests[ledger.packing.whole_pods[guests]]
    freed = ledger.footprint(guests, np.full_like(guests, home), step[guests, home])
    need = ledger.footprint(service, at_home, step[service, at_home]) * _NEARLY
    if not len(guests := guests[(ledger.free[home] + freed >= need).all(axis=1)]):
        return []
    nodes, guests = np.repeat(aways, len(guests)), np.tile(guests, len(aways))
    room = ledger.free[nodes] + ledger.footprint(service, nodes, step[service, nodes])
    fits = (room >= ledger.footprint(guests, nodes, step[guests, nodes]) * _NEARLY).all(axis=1)
    fits &= ledger.market.eligible[guests, nodes] & (step[guests, nodes] == step[guests, home])
    return list(zip(nodes[fits].tolist(), guests[fits].tolist(), strict=True))


def _swap(ledger: Ledger, service: int, guest: int, home: int, away: int) -> bool:
    if not take_place(ledger, guest, away):
        return False
    change_pods(ledger, guest, home, -1)
    if take_place(ledger, service, home):
        return True
    change_pods(ledger, guest, home, 1)
    change_pods(ledger, guest, away, -1)
    return False


def change_pods(ledger: Ledger, service: int, node: int, pods: int) -> None:
    step = ledger.packing.step[service, node]
    ledger.grant(service, node, (round(ledger.units[service, node] / step) + pods) * step)


def has_room(ledger: Ledger, service: int, node: int) -> bool:
    fits = ledger.usable(service, node, ledger.most_that_fits(service, np.array([node])))[0]
    return bool(fits > ledger.units[service, node] * (1 + 1e-9))


def take_place(ledger: Ledger, service: int, node: int) -> bool:
    if not has_room(ledger, service, node):
        return False
    change_pods(ledger, service, node, 1)
    return True
