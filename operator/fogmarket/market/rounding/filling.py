"""Handing out what is left, to whoever is furthest below their share and fits."""

import heapq
from collections import defaultdict
from collections.abc import Callable

import numpy as np

from fogmarket.market.rounding.ledger import PIECE_NOISE, Indices, Ledger
from fogmarket.market.rounding.packing import Floats, TeamOrder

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

    takers = [each for each in takers if ledger.below_cap(each) > 0]
    candidates = {each: nodes_to_try(ledger, each, anchor) for each in takers}
    queue = sorted(rank(service) for service in takers)
    if ledger.packing.teams:
        _fill_by_team(ledger, ledger.packing.teams, candidates, anchor, rank)
        queue = []
    while queue:
        service = heapq.heappop(queue)[-1]
        if ledger.piece[service] > 0:
            turn_ends = queue[0][0] if queue else np.inf
            wanted = turn_ends * ledger.share[service] - ledger.total[service]
        else:
            wanted = ledger.share[service] - ledger.total[service] + ledger.grain[service] / 2
        if add_to(ledger, service, candidates[service], anchor, wanted):
            heapq.heappush(queue, rank(service))
    for service in sorted((each for each in takers if ledger.piece[each] == 0), key=rank):
        while add_to(ledger, service, candidates[service], anchor, np.inf):
            pass
        _open_for_the_remainder(ledger, service)


def nodes_to_try(ledger: Ledger, service: int, anchor: Floats) -> list[Indices]:
    """A service's own nodes are preferred anyway, so the many others are searched only after."""
    own = (ledger.units[service] > 0) | (anchor[service] > 0) | (ledger.exact[service] > 0)
    return [np.flatnonzero(ledger.market.eligible[service] & part) for part in (own, ~own)]


def _fill_by_team(
    ledger: Ledger,
    teams: TeamOrder,
    candidates: dict[int, list[Indices]],
    anchor: Floats,
    rank: Callable[[int], tuple[float, bool, int]],
) -> None:
    """The team furthest below its share goes next, with the first of its services that fits."""
    due = np.bincount(teams.team, teams.cost * ledger.share).tolist()
    held = np.bincount(teams.team, teams.cost * ledger.total).tolist()

    def turn(service: int) -> tuple[bool, int, bool, tuple[float, bool, int]]:
        in_pieces, has_some = ledger.piece[service] > 0, ledger.total[service] > 0
        return bool(in_pieces), int(teams.rank[service]), bool(has_some), rank(service)

    def standing(team: int) -> tuple[float, bool, int]:
        _, newcomer, service = lines[team][0][-1]
        ahead = held[team] + 0.5 * teams.cost[service] * ledger.piece[service]
        return float(f"{ahead / due[team]:.4g}"), newcomer, team

    lines = defaultdict(list)
    for entry in sorted(map(turn, candidates)):
        lines[int(teams.team[entry[-1][-1]])].append(entry)
    queue = sorted(map(standing, lines))
    while queue:
        team = heapq.heappop(queue)[-1]
        service = heapq.heappop(lines[team])[-1][-1]
        before = ledger.total[service]
        wanted = (
            0.0
            if ledger.piece[service]
            else ledger.share[service] - before + ledger.grain[service] / 2
        )
        if add_to(ledger, service, candidates[service], anchor, wanted):
            held[team] += teams.cost[service] * (ledger.total[service] - before)
            heapq.heappush(lines[team], turn(service))
        if lines[team]:
            heapq.heappush(queue, standing(team))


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


def add_to(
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
