"""Giving what cannot be divided to the team with the highest balance for its budget.

Rounding leaves some teams an odd pod above their share, and others short of one. An odd pod's place
passes from the first kind of team to the second, if that has the stronger claim. Whatever a share
pays for in whole pods is never touched. Rounding knows nothing of this and may hand the place back,
so it is settled anew after each rounding.
"""

from collections import defaultdict
from functools import cached_property

import numpy as np

from fogmarket.bidding.collecting import Bidding
from fogmarket.clearing.auction import Auction
from fogmarket.clearing.savings import Standings
from fogmarket.market.model import Result
from fogmarket.market.rounding.ledger import Ledger
from fogmarket.records.pods import PodRecord
from fogmarket.records.resources import Floats

_NOISE = 1e-3
"""In pods or devices."""


def take_turns(
    auction: Auction, bidding: Bidding, result: Result, granted: Floats, standings: Standings
) -> tuple[Floats, bool]:
    """The grants, and whether some team then waits for its turn."""
    if not (standings.balances and granted.size and result.prices.any()):
        return granted, False
    turns = _Turns(auction, bidding, result, granted, standings)
    for row in sorted(filter(turns.is_short, turns.rows), key=turns.standing, reverse=True):
        if turns.is_short(row):
            turns.take_a_place(row)
    return turns.ledger.units, any(map(turns.is_short, turns.rows)) and any(
        map(turns.is_odd, turns.rows)
    )


class _Turns:
    def __init__(
        self,
        auction: Auction,
        bidding: Bidding,
        result: Result,
        granted: Floats,
        standings: Standings,
    ) -> None:
        self._auction, self._bidding, self._standings = auction, bidding, standings
        self._teams = [bidding.budgets.team_of[bid.service.key] for bid in auction.bids]
        self.ledger = ledger = Ledger(auction.market, auction.packing, result.units)
        ledger.load(granted.copy())
        spent = (auction.market.unit_costs(result.prices) * result.units).sum(axis=1)
        self._costs = spent / np.maximum(ledger.share, 1e-300)
        self._siblings = defaultdict(list)
        for row, team in enumerate(self._teams):
            self._siblings[team].append(row)
        self.rows = [
            row
            for row, bid in enumerate(auction.bids)
            if ledger.piece[row]
            and self._costs[row]
            and bid.service.mode.has_pods
            and not (bid.gang or bid.unreclaimable)
        ]

    def standing(self, row: int) -> float:
        return self._standings.of(self._teams[row])

    def is_short(self, row: int) -> bool:
        return max(self._excess(row)) < -_NOISE

    def is_odd(self, row: int) -> bool:
        spare = self.ledger.total[row] - self._auction.bids[row].guaranteed
        return min(*self._excess(row), spare / self.ledger.piece[row]) > _NOISE

    def take_a_place(self, row: int) -> None:
        """Where it had the place until now, or else where the weakest claim gives way."""
        ledger, options = self.ledger, []
        odd = list(filter(self.is_odd, self.rows))
        nodes = np.flatnonzero(
            (ledger.units[odd] > 0).any(axis=0) & self._auction.market.eligible[row]
        )
        for node in nodes.tolist():
            wanted = min(
                ledger.units[row, node] + self._auction.packing.step[row, node],
                ledger.units[row, node] + ledger.market.max_units[row] - ledger.total[row],
            )
            claim, before = self._claim(row, node, wanted), ledger.units[:, node].copy()
            rivals = [(self._claim(each, node, before[each]), each) for each in odd if before[each]]
            for rival, each in sorted(rivals):
                if rival < claim and not self._fits(row, node, wanted) and self.is_odd(each):
                    ledger.shrink(
                        each,
                        node,
                        before[each] - self._auction.packing.step[each, node] * (1 - 1e-12),
                    )
            changes = {
                each: ledger.units[each, node]
                for _, each in rivals
                if ledger.units[each, node] < before[each]
            }
            if changes and self._fits(row, node, wanted):
                strongest = max(rival for rival, each in rivals if each in changes)
                options.append((-claim, strongest, len(changes), node, changes | {row: wanted}))
            for each in changes:
                ledger.grant(each, node, before[each])
        if options:
            *_, node, changes = min(options)
            for each, units in changes.items():
                ledger.grant(each, node, units)

    def _fits(self, row: int, node: int, units: float) -> bool:
        return bool(self.ledger.most_that_fits(row, np.array([node]))[0] >= units * (1 - 1e-9))

    def _excess(self, row: int) -> tuple[float, float]:
        """How far the row, and its whole team, are above their shares; in the row's pieces."""
        ledger, rows = self.ledger, self._siblings[self._teams[row]]
        credits = self._costs[rows] @ (ledger.total[rows] - ledger.share[rows])
        piece = ledger.piece[row]
        return (ledger.total[row] - ledger.share[row]) / piece, credits / self._costs[row] / piece

    def _claim(self, row: int, node: int, units: float) -> float:
        """To the last place of a grant of this many units."""
        holds = self._auction.granted[row, node] >= units * (1 - 1e-6)
        return self._standings.claim(
            self._teams[row], self._pods[row].get(node, []) if holds else None
        )

    @cached_property
    def _pods(self) -> dict[int, dict[int, list[PodRecord]]]:
        found: dict[int, dict[int, list[PodRecord]]] = {}
        position = self._auction.supply.index.position
        for row in self.rows:
            bid, found[row] = self._auction.bids[row], defaultdict(list)
            made = (pod for pod, _ in self._bidding.filters.members[bid.service.key].sized)
            for pod in bid.pod_set.pods if bid.pod_set else made:
                if pod.live and pod.node in position:
                    found[row][position[pod.node]].append(pod)
        return found
