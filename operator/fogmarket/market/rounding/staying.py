"""Undoing moves of whole pods that gain nobody anything."""

import numpy as np

from fogmarket.market.rounding.ledger import Ledger
from fogmarket.market.rounding.packing import Floats

_TRIES = 8
"""Nodes tried for each pod, which keeps the search linear in the pods."""


def keep_pods_in_place(ledger: Ledger, running: Floats) -> None:
    """Move grants that are still empty to where the service's pods run without one."""
    whole = ledger.packing.whole_pods[:, None] & ledger.market.eligible
    for service, home in np.argwhere(whole & (running > ledger.units * (1 + 1e-6))).tolist():
        while running[service, home] > ledger.units[service, home] * (1 + 1e-6):
            if not _bring_home(ledger, running, service, home):
                break


def _empty(ledger: Ledger, running: Floats, index: tuple[int | slice, int | slice]) -> list[int]:
    return list(np.flatnonzero(ledger.units[index] > running[index] * (1 + 1e-6)).tolist())


def _bring_home(ledger: Ledger, running: Floats, service: int, home: int) -> bool:
    step = ledger.packing.step
    guests = _empty(ledger, running, (slice(None), home))
    guests = [guest for guest in guests if ledger.packing.whole_pods[guest]]
    if not guests and not _has_room(ledger, service, home):
        return False
    for away in _empty(ledger, running, (service, slice(None)))[:_TRIES]:
        if step[service, home] != step[service, away]:
            continue
        _change(ledger, service, away, -1)
        if _take(ledger, service, home):
            return True
        for guest in guests:
            alike = ledger.market.eligible[guest, away] and step[guest, away] == step[guest, home]
            if alike and _swap(ledger, service, guest, home, away):
                return True
        _change(ledger, service, away, 1)
    return False


def _swap(ledger: Ledger, service: int, guest: int, home: int, away: int) -> bool:
    if not _take(ledger, guest, away):
        return False
    _change(ledger, guest, home, -1)
    if _take(ledger, service, home):
        return True
    _change(ledger, guest, home, 1)
    _change(ledger, guest, away, -1)
    return False


def _change(ledger: Ledger, service: int, node: int, pods: int) -> None:
    step = ledger.packing.step[service, node]
    ledger.grant(service, node, (round(ledger.units[service, node] / step) + pods) * step)


def _has_room(ledger: Ledger, service: int, node: int) -> bool:
    fits = ledger.usable(service, node, ledger.most_that_fits(service, np.array([node])))[0]
    return bool(fits > ledger.units[service, node] * (1 + 1e-9))


def _take(ledger: Ledger, service: int, node: int) -> bool:
    if not _has_room(ledger, service, node):
        return False
    _change(ledger, service, node, 1)
    return True
