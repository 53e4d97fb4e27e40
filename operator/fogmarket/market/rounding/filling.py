"""Handing out what is left, to whoever is furthest below their share and fits."""

import heapq

import numpy as np

from fogmarket.market.rounding.ledger import PIECE_NOISE, Indices, Ledger
from fogmarket.market.rounding.packing import Floats

_SLIVER = 0.01
"""A new divisible grant is at least this part of the service's largest."""


def fill(ledger: Ledger, anchor: Floats, *, divisible: bool) -> None:
    """Grant until nothing more fits. With `divisible` off, only whole pods are handed out."""
    buying = ledger.share > 0
    takers = np.flatnonzero(buying if divisible else buying & ledger.packing.whole_pods).tolist()
    # Between equals, the one that already runs the piece keeps it.
    holds_more = anchor.sum(axis=1)

    def rank(service: int) -> tuple[float, bool, int]:
        newcomer = holds_more[service] <= ledger.total[service] * (1 + PIECE_NOISE)
        return float(f"{ledger.standing(service, 0.5):.4g}"), bool(newcomer), service

    # A service's own nodes are preferred anyway, so the many others are searched only after them.
    eligible = ledger.market.eligible
    own = (ledger.units > 0) | (anchor > 0) | (ledger.exact > 0)
    candidates = {
        each: [np.flatnonzero(eligible[each] & part) for part in (own[each], ~own[each])]
        for each in takers
    }
    queue = sorted(rank(service) for service in takers)
    while queue:
        service = heapq.heappop(queue)[-1]
        if ledger.piece[service] > 0:
            turn_ends = queue[0][0] if queue else np.inf
            wanted = turn_ends * ledger.share[service] - ledger.total[service]
        else:
            wanted = ledger.share[service] - ledger.total[service] + ledger.grain[service] / 2
        if _add(ledger, service, candidates[service], anchor, wanted):
            heapq.heappush(queue, rank(service))
    for service in sorted((each for each in takers if ledger.piece[each] == 0), key=rank):
        while _add(ledger, service, candidates[service], anchor, np.inf):
            pass
        _open_for_the_remainder(ledger, service)


def top_up_to_caps(ledger: Ledger) -> None:
    """A satiated divisible service gets its cap to the last digit, if one of its nodes has room."""
    caps = ledger.market.max_units
    satiated = (ledger.share >= caps * (1 - 1e-6)) & ~ledger.packing.whole_pods
    for service in np.flatnonzero(satiated & (ledger.total < caps * (1 - 1e-11))).tolist():
        nodes = np.flatnonzero(ledger.units[service])
        grown = ledger.units[service, nodes] + (caps[service] - ledger.total[service])
        # The margin is for the digits that a status drops.
        spare = ledger.most_that_fits(service, nodes) - grown * (1 + 1e-11)
        if (spare >= 0).any():
            best = spare.argmax()
            ledger.grant(service, int(nodes[best]), float(f"{grown[best]:.12g}"))


def _add(
    ledger: Ledger, service: int, candidates: list[Indices], anchor: Floats, wanted: float
) -> bool:
    """Enlarge one of the service's grants, by `wanted` or by at least one piece."""
    allowed, grain = ledger.below_cap(service), ledger.grain[service]
    if (allowed if ledger.piece[service] > 0 else min(allowed, wanted)) < grain:
        return False
    for tier, nodes in enumerate(candidates):
        if not len(nodes):
            continue
        held, fits = ledger.units[service, nodes], ledger.most_that_fits(service, nodes)
        has_room = ledger.usable(service, nodes, fits) > held + grain / 2
        # Room only shrinks from here on, so a full node need not be looked at again.
        nodes = candidates[tier] = nodes[has_room]
        most = np.minimum(fits, held + allowed)[has_room]
        if len(nodes) and _grant_the_best(ledger, service, nodes, most, anchor, wanted):
            return True
    return False


def _grant_the_best(
    ledger: Ledger, service: int, nodes: Indices, most: Floats, anchor: Floats, wanted: float
) -> bool:
    held, in_pieces = ledger.units[service, nodes], ledger.piece[service] > 0
    running, exact = anchor[service, nodes], ledger.exact[service, nodes]
    if in_pieces:
        target = _next_pieces(ledger, service, nodes, wanted, np.maximum(running, exact))
    else:
        target = held + wanted
    target = ledger.usable(service, nodes, np.minimum(target, most))
    gain = target - held
    worthwhile = gain > ledger.grain[service] / 2
    if not in_pieces:
        worthwhile &= (held > 0) | (target >= _SLIVER * ledger.largest[service])
    if not worthwhile.any():
        return False
    preferences = (running > held * (1 + 1e-6), np.maximum(exact - held, 0), held > 0, gain)
    for preference in preferences:
        worthwhile &= preference == preference[worthwhile].max()
    best = worthwhile.argmax()
    ledger.grant(service, int(nodes[best]), float(target[best]))
    return True


def _next_pieces(
    ledger: Ledger, service: int, nodes: Indices, wanted: float, natural: Floats
) -> Floats:
    """Several pieces at once where that is the same as one by one: while the turn lasts."""
    held, step = ledger.units[service, nodes], ledger.packing.step[service, nodes]
    step = np.where(step > 0, step, ledger.piece[service])
    reach = np.where(natural > held * (1 + 1e-6), np.minimum(wanted, natural - held), wanted)
    count = np.maximum(np.floor(reach / step), 1)
    if ledger.packing.whole_pods[service]:
        count = np.minimum(count, ledger.packing.max_pods[service] - ledger.pods[service])
    pieces = np.floor(held / step + 1e-4) + count
    fewest = np.ceil(ledger.packing.minimum[service, nodes] / step - PIECE_NOISE)
    target: Floats = np.maximum(pieces, fewest) * step * (1 + 1e-14)
    return target


def _open_for_the_remainder(ledger: Ledger, service: int) -> None:
    """Reach a cap that is less than one useful pod away, by splitting the largest grant."""
    missing = ledger.below_cap(service)
    if not ledger.grain[service] <= missing < ledger.packing.minimum[service].max():
        return
    nodes = np.flatnonzero(ledger.market.eligible[service] & (ledger.units[service] == 0))
    grain = ledger.grain[service]
    smallest = np.ceil(ledger.packing.minimum[service, nodes] / grain - 1e-6) * grain
    donor = int(ledger.units[service].argmax())
    left = ledger.usable(service, donor, ledger.units[service, donor] + missing - smallest)
    possible = (
        (ledger.most_that_fits(service, nodes) >= smallest) & (smallest > missing) & (left > 0)
    )
    if possible.any():
        best = int(possible.argmax())
        ledger.grant(service, donor, float(left[best]))
        ledger.grant(service, int(nodes[best]), float(smallest[best]))
