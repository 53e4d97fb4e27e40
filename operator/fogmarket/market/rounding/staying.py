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


def empty_grants(
    ledger: Ledger, running: Floats, index: tuple[int | slice, int | slice]
) -> list[int]:
    return list(np.flatnonzero(ledger.units[index] > running[index] * (1 + 1e-6)).tolist())


def _bring_home(ledger: Ledger, running: Floats, service: int, home: int) -> bool:
    step = ledger.packing.step
    guests = empty_grants(ledger, running, (slice(None), home))
    guests = [guest for guest in guests if ledger.packing.whole_pods[guest]]
    if not guests and not has_room(ledger, service, home):
        return False
    for away in empty_grants(ledger, running, (service, slice(None)))[:_TRIES]:
        if step[service, home] != step[service, away]:
            continue
        change_pods(ledger, service, away, -1)
        if take_place(ledger, service, home):
            return True
        for guest in guests:
            alike = ledger.market.eligible[guest, away] and step[guest, away] == step[guest, home]
            if alike and _swap(ledger, service, guest, home, away):
                return True
        change_pods(ledger, service, away, 1)
    return False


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
