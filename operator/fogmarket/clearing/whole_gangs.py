"""Choosing the gangs that run, where the equilibrium pays for only a part of some.

Those that fall short are passed over, the least deserving first, and the market is solved again, so
that their credits and their room go to others. One that then has its least number runs.
"""

from collections import defaultdict
from collections.abc import Callable, Collection
from typing import TypeVar

import numpy as np

from fogmarket.bidding.collecting import Bidding
from fogmarket.clearing.auction import Auction
from fogmarket.clearing.savings import Standings
from fogmarket.records.resources import Floats

Answer = TypeVar("Answer")
_MOST_PASSES, _SECOND_CHANCES = 8, 2


class Gangs:
    def __init__(self, auction: Auction, bidding: Bidding, standings: Standings) -> None:
        self._auction, self.rows = auction, defaultdict[str, list[int]](list)
        for row, bid in enumerate(auction.bids):
            if bid.gang:
                self.rows[bid.gang].append(row)
        self._gangs = {gang.key: gang for gang in bidding.gangs if gang.key in self.rows}
        merits = {}
        for key, gang in self._gangs.items():
            holds = max(len(gang.running), self._pods(auction.granted, key)) >= gang.min_pods
            team = bidding.budgets.team_of[gang.sets[0].service.key]
            merits[key] = standings.claim(team, gang.running if holds else None), holds
        ranks = {merit: rank for rank, merit in enumerate(sorted(set(merits.values())))}
        self.terms = {key: (ranks[merits[key]], gang.min_pods) for key, gang in self._gangs.items()}
        """All that the choice depends on, besides the market."""

    def choose(
        self,
        first: Answer,
        solve_without: Callable[[list[int]], Answer],
        exact_and_rounded: Callable[[Answer], tuple[Floats, Floats]],
    ) -> Answer:
        """The answer without the gangs that are passed over."""
        answer, out = first, list[str]()

        def short_in(each: Answer, passed: Collection[str]) -> list[str]:
            exact, rounded = exact_and_rounded(each)
            paid = {
                key: self._pods(exact, key) / gang.min_pods for key, gang in self._gangs.items()
            }
            in_order = sorted(
                (key for key in self._gangs if key not in passed and paid[key] > 1e-6),
                key=lambda k: (self.terms[k][0], round(paid[k], 3), -self._gangs[k].created, k),
            )
            short = [key for key in self.short(rounded) if key in in_order]
            # One that has its places, and is paid for only in part, gives way to a better claim.
            best = max((self.terms[key][0] for key in short), default=-1)
            return [
                key
                for key in in_order
                if key in short or (paid[key] < 1 - 1e-3 and self.terms[key][0] < best)
            ]

        for _ in range(_MOST_PASSES if self._gangs else 0):
            if not (short := short_in(answer, out)):
                break
            out += short[: max(1, len(short) // 2)]
            answer = solve_without(self._rows_of(out))
        # One that gave way to a gang which then fell short too may fit after all.
        for key in out[-2::-1][:_SECOND_CHANCES]:
            others = [each for each in out if each != key]
            if not short_in(trial := solve_without(self._rows_of(others)), others):
                answer, out = trial, others
        return answer

    def whole(self, granted: Floats) -> Floats:
        """Without the places of any gang that has too few."""
        if not (rows := self._rows_of(self.short(granted))):
            return granted
        granted = granted.copy()
        granted[rows] = 0.0
        return granted

    def short(self, units: Floats) -> list[str]:
        return [k for k, gang in self._gangs.items() if self._pods(units, k) < gang.min_pods - 1e-3]

    def _pods(self, units: Floats, key: str) -> float:
        rows = self.rows[key]
        return float(np.sum(units[rows] / self._auction.packing.step[rows]))

    def _rows_of(self, keys: Collection[str]) -> list[int]:
        return [
            row
            for key in keys
            for row in self.rows[key]
            if not self._auction.bids[row].unreclaimable
        ]
