"""Starts each search for the teams' budgets where the last clearing's ended.

While pods move, round follows round with nearly the same market. Searching each from a guess
can take dozens of solves. Once pods have come or gone, the guess is the better start.
"""

from collections import Counter
from collections.abc import Hashable, Mapping, Sequence

import numpy as np

from fogmarket.bidding.bids import Bid
from fogmarket.market.clearing import estimate, solve
from fogmarket.market.model import Market, Previous, Result

Parts = Mapping[Hashable, float]
"""By bid, its budget as a part of its team's."""


def is_the_same_demand(before: Sequence[Bid], now: Sequence[Bid]) -> bool:
    pods: Counter[Hashable] = Counter()
    for sign, bids in (1, now), (-1, before):
        for bid in (each for each in bids if each.pod_set):
            pods[bid.identity[:2]] += sign * round(bid.max_pods)
    return not any(pods.values())


class ResumedSearch:
    def __init__(self, bids: Sequence[Bid], earlier: Sequence[Parts]) -> None:
        self._rows = [bid.identity for bid in bids]
        self._earlier = iter(earlier)
        self._estimated: Parts = {}
        self.is_an_estimate = False
        self.found: list[Parts] = []
        """For each solve in turn, since the later ones of a clearing are of other markets."""

    def solve(
        self, market: Market, scheme: str, previous: Previous | None, *, roughly: bool = False
    ) -> Result:
        """`roughly` allows an uncertified estimate, which `is_an_estimate` then tells.

        Without it, the search goes on from the last estimate.
        """
        self.is_an_estimate = False
        if market.team is None or market.team_budget is None or scheme != "geg":
            return solve(market, scheme, previous=previous)
        credits, parts = market.team_budget[market.team], next(self._earlier, self._estimated)
        parts = parts if roughly else self._estimated
        start = credits * np.array([parts.get(row, 0.0) for row in self._rows])
        rough = estimate(market, previous and previous.prices, start) if roughly else None
        result = rough or solve(market, scheme, previous=previous, start_budgets=start)
        assert result.budgets is not None
        ended = np.divide(result.budgets, credits, out=np.zeros_like(start), where=credits > 0)
        self.found.append(dict(zip(self._rows, ended.tolist(), strict=True)))
        if rough:
            self.is_an_estimate, self._estimated = True, self.found[-1]
        return result
