"""Sharing the loss where whole pods leave room unused, rather than leaving it all to one team."""

import numpy as np

from fogmarket.market.rounding.ledger import Ledger
from fogmarket.market.rounding.packing import Floats, TeamOrder
from fogmarket.market.rounding.staying import change_pods, take_place

_PODS_SHORT = 2.5
"""A service that is less short than this has only the usual loss from rounding."""
_MOST_TRIES = 200


def level_teams(ledger: Ledger, teams: TeamOrder, running: Floats) -> bool:
    """Hands over places while the giver's team stays the better off. False if it tried none."""
    packing, tries = ledger.packing, _MOST_TRIES
    due = np.maximum(np.bincount(teams.team, teams.cost * ledger.share), 1e-300)[teams.team]
    pod = teams.cost * ledger.piece
    may_give = packing.whole_pods & (True if packing.stays is None else ~packing.stays)

    def is_short() -> np.ndarray:
        return packing.whole_pods & (ledger.share - ledger.total >= _PODS_SHORT * ledger.piece)

    for taker in np.flatnonzero(is_short() & (ledger.share > 0)).tolist():
        while tries > 0 and is_short()[taker]:
            held = np.bincount(teams.team, teams.cost * ledger.total)[teams.team]
            better_off = (held - pod) / due >= (held[taker] + pod[taker]) / due[taker]
            givers = np.flatnonzero(
                may_give & better_off & (ledger.pods > 1) & (pod >= pod[taker] / 2)
            )
            rows, nodes = np.nonzero(ledger.units[givers] * ledger.market.eligible[taker])
            in_use = ledger.units[givers[rows], nodes] <= running[givers[rows], nodes]
            for at in np.argsort(in_use, kind="stable")[:tries].tolist():
                giver, node = int(givers[rows[at]]), int(nodes[at])
                tries -= 1
                change_pods(ledger, giver, node, -1)
                if take_place(ledger, taker, node):
                    break
                change_pods(ledger, giver, node, 1)
            else:
                break
    return tries < _MOST_TRIES
