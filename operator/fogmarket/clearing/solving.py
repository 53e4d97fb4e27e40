"""One clearing: a snapshot in, a certified equilibrium and its rounding out."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fogmarket.bidding.bids import Turn
from fogmarket.bidding.budgets import Team
from fogmarket.bidding.collecting import Bidding, collect_bids
from fogmarket.bidding.eligibility import NodeFilters
from fogmarket.bidding.lessons import Lessons
from fogmarket.bidding.situation import situation_of
from fogmarket.clearing.attainable import with_attainable_guarantees
from fogmarket.clearing.auction import Auction, set_up_auction
from fogmarket.clearing.equilibrium import Precedent, Solved, solve_auction
from fogmarket.clearing.places import Granted, grant_places
from fogmarket.clearing.savings import Savings, Standings, savings_of, standings_now, team_spending
from fogmarket.clearing.turns import take_turns
from fogmarket.clearing.whole_gangs import Gangs
from fogmarket.market.fairness import Fairness, measure, measure_units
from fogmarket.market.model import Market, Result
from fogmarket.market.rounding import settle
from fogmarket.market.rounding.packing import TeamOrder
from fogmarket.placement.contenders import with_free_goods
from fogmarket.records.resources import Floats
from fogmarket.records.snapshot import Snapshot

NOISE = 5e-4
"""The deadband in the round after a service or a node has come or gone."""
_SOLVER_NOISE = 2e-5


@dataclass(frozen=True)
class FairnessMeasures:
    """Worked out on first use, and kept for as long as the shares and grants stay the same."""

    market: Market
    result: Result
    grants: Floats

    @cached_property
    def exact(self) -> Fairness:
        return measure(self.market, self.result)

    @cached_property
    def granted(self) -> Fairness:
        return measure_units(self.market, self.grants, self.result.prices)


@dataclass(frozen=True)
class Clearing:
    snapshot: Snapshot
    bidding: Bidding
    auction: Auction
    """With the market that was solved."""
    solved: Solved
    granted: Floats
    fairness: FairnessMeasures | None
    """None while there are private bundles, since measuring takes everyone's demand."""
    tolerance: float
    """Published figures that are within this of the new ones are left alone."""
    situation: str
    advice: Floats
    """The rounding of the exact shares."""
    places: Granted
    """Before turns and allowances."""
    lessons: Lessons
    spending: dict[Team, float]
    """What each team's running pods cost."""
    standings: Standings
    savings: Savings | None
    awaits_a_turn: bool
    """The grants will change with the balances alone."""

    @property
    def result(self) -> Result:
        return self.solved.result

    @property
    def filters(self) -> NodeFilters:
        return self.bidding.filters

    @cached_property
    def only_user(self) -> np.ndarray:
        """(M,) the key of the one service with grants there: None if none has, "" if several."""
        users = np.full(self.granted.shape[1], None, dtype=object)
        for row, node in np.argwhere(self.granted).tolist():
            key = self.auction.bids[row].service.key
            users[node] = key if users[node] in (None, key) else ""
        return users

    @cached_property
    def granted_resources(self) -> dict[str, Floats]:
        """Over the nodes, by resource."""
        demand = self.auction.market.demand
        taken = np.einsum("nm,nr->rm" if demand.ndim == 2 else "nm,nmr->rm", self.granted, demand)
        return dict(zip(self.auction.resources, taken, strict=True))


def clear(
    snapshot: Snapshot,
    last: Clearing | None = None,
    lessons: Lessons | None = None,
) -> Clearing:
    """Raises FieldError for an unreadable FogMarket, and SolveError for want of a certificate."""
    settings = snapshot.settings
    bidding = collect_bids(
        snapshot, lessons := lessons or Lessons(), last.bidding if last else None
    )
    held = [grant for bundle in bidding.bundles.values() for grant in bundle.grants]
    auction = with_attainable_guarantees(set_up_auction(bidding, held), bidding)
    standings = standings_now(snapshot, bidding, last.savings if last else None)
    gangs = Gangs(auction, bidding, standings)
    tolerance = settings.deadband_percent / 100
    if last and _parties(last.bidding) != _parties(bidding):
        tolerance = min(tolerance, NOISE)
    tolerance = max(tolerance, _SOLVER_NOISE)
    same_terms = last and (last.result.scheme, last.solved.gang_terms) == (
        settings.scheme,
        gangs.terms,
    )
    situation = situation_of(bidding)

    def granted_by(solved: Solved, advice: Floats) -> Granted:
        within = replace(auction, market=_without_waste(auction, solved))
        return grant_places(
            within, bidding, solved.result, solved.unit_costs, advice, lessons, situation
        )

    if last and same_terms and _asks_the_same(auction, last):
        solved = last.solved
    else:
        solved = _solve_for_whole_gangs(
            auction,
            settings.scheme,
            gangs,
            lambda each: granted_by(each, _round(auction, each, tolerance)).units,
            last.solved.precedent if last else None,
        )
    at_rest = last and solved is last.solved and tolerance == last.tolerance
    if last and at_rest and _same_grants(last.granted, last.auction.granted, auction.granted):
        is_same = _seen(lessons, snapshot) == _seen(last.lessons, last.snapshot)
        advice = last.advice
        places = (
            last.places if is_same and situation == last.situation else granted_by(solved, advice)
        )
    else:
        places = granted_by(solved, advice := _round(auction, solved, tolerance))
    auction = replace(auction, market=solved.market)
    granted, awaits_a_turn = take_turns(
        auction, bidding, solved.result, gangs.whole(places.units), standings
    )
    granted = _within_allowances(auction, granted)
    spending = team_spending(auction, bidding, solved.contested_prices, granted)
    fairness = last.fairness if last else None
    if bidding.bundles:
        fairness = None
    elif not (
        fairness and fairness.result is solved.result and np.array_equal(fairness.grants, granted)
    ):
        fairness = FairnessMeasures(auction.market, solved.result, granted)
    return Clearing(
        snapshot,
        bidding,
        auction,
        solved,
        granted,
        fairness,
        tolerance,
        situation,
        advice,
        places,
        lessons,
        spending,
        standings,
        savings_of(standings, spending, is_counted=solved.result.priced and not settings.dry_run),
        awaits_a_turn or bool(standings.balances and gangs.short(granted)),
    )


def _within_allowances(auction: Auction, granted: Floats) -> Floats:
    """A cap holds a service to its ResourceQuota only roughly, as each pod has a fixed cost."""
    rows = [
        (row, bid) for row, bid in enumerate(auction.bids) if bid.allowance and bid.allowance.rooms
    ]
    granted = granted.copy() if rows else granted
    for row, bid in rows:
        assert bid.allowance
        granted[row] = bid.allowance.trimmed(bid.demand, granted[row], auction.granted[row])
    return granted


def _asks_the_same(auction: Auction, last: Clearing) -> bool:
    """Most rounds follow a change that leaves the market as it was, and need no new answer."""
    return (
        [bid.identity for bid in auction.bids] == [bid.identity for bid in last.auction.bids]
        and auction.goods == last.auction.goods
        and np.array_equal(auction.running, last.auction.running)
        and auction.market.same_as(last.solved.asked)
    )


def _seen(lessons: Lessons, snapshot: Snapshot) -> object:
    """What the places depend on, besides the market."""
    return lessons, snapshot.pods, snapshot.disruption_budgets


def _same_grants(first: Floats, *others: Floats) -> bool:
    return all(np.allclose(first, each, rtol=1e-10, atol=0) for each in others)


def _without_waste(auction: Auction, solved: Solved) -> Market:
    """What `eg` and `prop` waste is part of the scheme, so rounding does not hand it out."""
    market, result = solved.market, solved.result
    if result.bought is None or not result.units.size:
        return market
    piece = auction.packing.step.max(axis=1)
    due = np.maximum(result.total_units, [bid.guaranteed for bid in auction.bids])
    most = np.minimum(market.max_units, due + piece * (1 - 1e-3))
    return replace(market, max_units=most)


def _round(auction: Auction, solved: Solved, tolerance: float) -> Floats:
    if solved.precedent and auction.is_packed(solved.result.units):
        return auction.granted  # Advice packs free room, and this large cluster has next to none.
    market, result, packing = _without_waste(auction, solved), solved.result, auction.packing
    if market.team is not None and market.team_budget is not None and result.budgets is not None:
        tiers = defaultdict(set)
        for bid in auction.bids:
            tiers[bid.service.key].add(bid.priority)
        ranks = [
            len(Turn) * sum(each > bid.priority for each in tiers[bid.service.key])
            + bid.turns[-1][0]
            for bid in auction.bids
        ]
        costs = with_free_goods(solved.unit_costs, market, float(market.team_budget.sum()))
        packing = replace(
            packing, teams=TeamOrder(market.team, costs, np.array(ranks), result.prices)
        )
        market = market.with_budgets(result.budgets)
    return settle(
        market,
        result.units,
        packing,
        granted=auction.granted,
        running=auction.running,
        deadband=tolerance,
        rehearse=result.scheme == "geg" and not auction.running[packing.whole_pods].any(),
    )


def _solve_for_whole_gangs(
    auction: Auction,
    scheme: str,
    gangs: Gangs,
    granted_by: Callable[[Solved], Floats],
    precedent: Precedent | None,
) -> Solved:
    def without(rows: list[int]) -> Solved:
        caps = auction.market.max_units.copy()
        caps[rows] = 0.0
        fewer = replace(auction, market=replace(auction.market, max_units=caps))
        return solve_auction(fewer, scheme, precedent)

    first = solve_auction(auction, scheme, precedent)
    last = gangs.choose(first, without, lambda each: (each.result.units, granted_by(each)))
    return replace(
        last,
        asked=auction.market,
        contested_prices=first.result.prices,
        gang_terms=gangs.terms,
        precedent=first.precedent,
    )


def _parties(bidding: Bidding) -> object:
    """The services that take part, and the nodes that are open."""
    supply = bidding.filters.supply
    services = {bid.service.key for bid in bidding.bids} | bidding.bundles.keys()
    return services, [node.name for node in supply.among(supply.open)]
