"""Taking back what exceeds a cap or a node."""

import numpy as np

from fogmarket.market.rounding.ledger import PIECE_NOISE, Ledger
from fogmarket.market.rounding.packing import Floats


def trim_to_caps(ledger: Ledger, running: Floats) -> None:
    """Grants that nothing runs in go first, then the smallest."""
    caps = ledger.market.max_units * (1 + PIECE_NOISE)
    max_pods = np.where(ledger.packing.whole_pods, ledger.packing.max_pods, np.inf)
    for service in np.flatnonzero((ledger.total > caps) | (ledger.pods > max_pods)).tolist():
        nodes = np.flatnonzero(ledger.units[service])
        smallest_first = nodes[np.argsort(ledger.units[service, nodes], kind="stable")].tolist()
        for keep_running in (True, False):
            for node in smallest_first:
                excess = ledger.total[service] - caps[service]
                if ledger.pods[service] > max_pods[service]:
                    extra_pods = ledger.pods[service] - max_pods[service]
                    excess = max(excess, extra_pods * ledger.packing.step[service, node])
                held = ledger.units[service, node]
                floor = running[service, node] * (1 + PIECE_NOISE) if keep_running else 0.0
                if excess > 0 and held > floor:
                    ledger.shrink(service, node, max(held - excess, floor) * (1 + 1e-14))


def trim_to_nodes(ledger: Ledger) -> None:
    """On an overfull node, whoever is furthest above their share gives way."""
    stays = ledger.packing.stays if ledger.packing.stays is not None else ledger.share < 0
    for node in np.flatnonzero((ledger.free < 0).any(axis=1)).tolist():
        while (short := ledger.free[node] < 0).any():
            present = np.flatnonzero(ledger.units[:, node])
            here = np.full_like(present, node)
            takes = ledger.footprint(present, here, ledger.units[present, node])
            causes = present[(takes[:, short] > 0).any(axis=1)].tolist()
            if not causes:
                ledger.free[node, short] = 0.0
                break
            service = max(
                causes, key=lambda each: (not stays[each], ledger.standing(each, -0.5), each)
            )
            _give_way(ledger, service, node)


def _give_way(ledger: Ledger, service: int, node: int) -> None:
    held = ledger.units[service, node]
    if ledger.packing.whole_pods[service]:
        target = held - ledger.packing.step[service, node] * (1 - 1e-6)
    else:
        fits = ledger.most_that_fits(service, np.array([node]))[0]
        target = min(fits, held - ledger.grain[service] / 2)
    ledger.shrink(service, node, target)


def undo_rounding_up(ledger: Ledger) -> None:
    """On an overfull node, divisible grants go back to no more than their exact size."""
    overfull = (ledger.free < 0).any(axis=1)
    above = (ledger.units > ledger.exact) & overfull & (ledger.piece == 0)[:, None]
    for service, node in np.argwhere(above).tolist():
        if (ledger.free[node] < 0).any():
            ledger.shrink(service, node, ledger.exact[service, node] * (1 + 1e-9))


def charge_fixed_costs(ledger: Ledger) -> None:
    """On an overfull node, each service's fixed cost comes out of its own bundle."""
    overfull = ledger.free < 0
    fixed = ledger.packing.fixed
    paying = (ledger.units > 0) & np.outer(fixed.any(axis=1), overfull.any(axis=1))
    for service, node in np.argwhere(paying).tolist():
        demand = ledger.demand(service, np.array([node])).reshape(-1)
        due = overfull[node] & (demand > 0) & (fixed[service] > 0)
        if due.any():
            cost = (fixed[service, due] / demand[due]).max()
            ledger.shrink(service, node, ledger.units[service, node] - cost)
