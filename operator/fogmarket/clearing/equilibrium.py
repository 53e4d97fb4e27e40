"""The equilibrium of one auction, with the choices that only prices can settle."""

from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fogmarket.bidding.bids import Bid
from fogmarket.clearing.auction import Auction, published_prices
from fogmarket.clearing.second_look import second_look, without_idle_bids
from fogmarket.market.clearing import estimate, solve
from fogmarket.market.levels import unit_costs
from fogmarket.market.model import Market, Previous, Result
from fogmarket.market.teams.carrying import bought_at, certified
from fogmarket.records.resources import Floats

_CAP_PASSES = 4
"""Solves in one round, at most, to find caps that depend on where the pods land."""
_DRIFT = 0.02
"""The part of all units by which pods may drift from the exact shares before those follow them."""


@dataclass(frozen=True)
class Precedent:
    """The last time that a large market was solved. Its prices stand for as long as they pass."""

    goods: object
    team_budget: Floats | None
    rows: dict[Hashable, int]
    units: Floats
    prices: Sequence[Floats]
    """After each look at that market."""
    leeway: float
    """While its units are this near to the pods, the next solve repairs them, which is quick."""

    def units_of(self, bids: Sequence[Bid]) -> Floats:
        rows = np.array([self.rows.get(each, -1) for each in _rows_of(bids)])
        return np.asarray(self.units[rows] * (rows >= 0)[:, None])

    def worth_repairing(self, auction: Auction, anchor: Floats) -> Floats | None:
        """In a packed cluster no share is rounded, so it matters little where the shares lie."""
        if not auction.is_packed(self.units):
            return None
        units = self.units_of(auction.bids)
        return units if np.abs(units - anchor).sum() <= self.leeway else None


@dataclass(frozen=True)
class Solved:
    asked: Market
    """As the bids state it."""
    market: Market
    """As it was solved in the end, with what only prices could settle."""
    result: Result
    unit_costs: Floats
    """(N,) what a unit counts for when its team's share is rounded."""
    contested_prices: Floats
    """From before any gang was passed over. What a gang keeps from another is not free."""
    gang_terms: object = None
    precedent: Precedent | None = None
    """Only a large, contested market with teams has one."""


@dataclass(frozen=True)
class _Looks:
    market: Market
    """The last one."""
    results: list[Result]
    """Of each market in turn. The residual of one that is not certified is inf."""
    caps: Floats
    first: Result
    """Both from before any pod was passed over."""


def solve_auction(auction: Auction, scheme: str, precedent: Precedent | None) -> Solved:
    if precedent and (precedent.goods != auction.goods or scheme != "geg"):
        precedent = None
    if precedent and (carried := _carried_over(auction, precedent)):
        return carried
    anchor = np.maximum(auction.granted, auction.running)
    for row, bid in enumerate(auction.bids):
        anchor[row, list(bid.hoped)] = list(bid.hoped.values())

    start, leeway = anchor, None
    if precedent and (earlier := precedent.worth_repairing(auction, anchor)) is not None:
        start, leeway = earlier, precedent.leeway

    def exact(market: Market, prices: Floats, budgets: Floats | None = None) -> Result:
        previous = Previous(start, prices) if start.any() else None
        return solve(market, scheme, previous=previous, start_budgets=budgets)

    def answer(market: Market, prices: Floats, before: Result | None) -> Result:
        """Only the last market of a round needs placing on the nodes."""
        # Nodes stay apart if any answer so far has priced them apart, which the sum tells.
        known = [*(precedent.prices if precedent else ()), *([before.prices] if before else ())]
        previous = Previous(anchor, np.sum(known or [prices], axis=0))
        rough = estimate(market, previous, splits=not precedent) if scheme == "geg" else None
        return rough or exact(market, prices)

    looks = _looked_at(auction, answer)
    *first_looks, last = looks.results
    if last.residual < np.inf:
        return _solved(auction, looks, last)
    result = exact(looks.market, last.prices, last.budgets)
    precedent = Precedent(
        auction.goods,
        auction.market.team_budget,
        _rows_of(auction.bids),
        result.units,
        [each.prices for each in (*first_looks, result)],
        leeway or float(np.abs(result.units - anchor).sum() + _DRIFT * anchor.sum()),
    )
    return replace(_solved(auction, looks, result), precedent=precedent)


def _carried_over(auction: Auction, precedent: Precedent) -> Solved | None:
    budgets = auction.market.team_budget
    if budgets is None or not np.array_equal(budgets, np.asarray(precedent.team_budget)):
        return None
    units, prices = precedent.units_of(auction.bids), iter(precedent.prices)
    looks = _looked_at(
        auction, lambda market, *_: bought_at(market, next(prices, precedent.prices[-1]), units)
    )
    if not (result := certified(looks.market, looks.results[-1])):
        return None
    return replace(_solved(auction, looks, result), precedent=precedent)


def _rows_of(bids: Sequence[Bid]) -> dict[Hashable, int]:
    seen, rows = Counter[Hashable](), dict[Hashable, int]()
    for row, bid in enumerate(bids):
        seen[bid.identity] += 1
        rows[bid.identity, seen[bid.identity]] = row
    return rows


def _looked_at(
    auction: Auction, answer: Callable[[Market, Floats, Result | None], Result]
) -> _Looks:
    """`answer` is given a market, the prices to stay near, and the result before."""
    market, published = auction.market, published_prices(auction)
    results = [answer(market, published, None)]
    for _ in range(_CAP_PASSES - 1):
        caps = _caps_at_their_pods(auction.bids, market, results[-1])
        if np.array_equal(caps, market.max_units):
            break
        market = replace(market, max_units=caps)
        results.append(answer(market, published, results[-1]))
    first, caps = results[-1], market.max_units
    for look in without_idle_bids, second_look:
        if other := look(replace(auction, market=market), before := results[-1]):
            market = other
            results.append(answer(market, before.prices * (look is second_look), before))
    return _Looks(market, results, caps, first)


def _solved(auction: Auction, looks: _Looks, result: Result) -> Solved:
    market, costs = looks.market, _unit_costs(looks.market, result)
    if looks.first is not looks.results[-1]:
        market = replace(market, max_units=looks.caps)
        # A pod that was passed over may be free by now, but its worth is what others would pay.
        is_passed_over = result.total_units < auction.packing.step.max(axis=1)
        costs = np.maximum(costs, _unit_costs(market, looks.first) * is_passed_over)
    return Solved(auction.market, market, result, costs, result.prices)


def _unit_costs(market: Market, result: Result) -> Floats:
    if not result.units.size:
        return np.zeros(len(market.budget))
    return unit_costs(market, result.units, result.prices).average


def _caps_at_their_pods(bids: Sequence[Bid], market: Market, result: Result) -> Floats:
    """Where a pod's worth differs by node, the cap in units depends on where the pods land."""
    caps = market.max_units.copy()
    for row, bid in enumerate(bids):
        if bid.in_whole_pods and len(bid.demand.step) > 1:
            pods = (result.units[row] / bid.demand.step).sum()
            if pods > bid.max_pods * (1 + 1e-3):
                caps[row] = result.units[row].sum() * bid.max_pods / pods
    return caps
