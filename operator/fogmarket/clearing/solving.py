"""One clearing: a snapshot in, a certified equilibrium and its rounding out."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fogmarket.bidding.bids import Bid, make_bid
from fogmarket.bidding.budgets import effective_budgets
from fogmarket.bidding.bundles import FixedBundle, fix_bundles
from fogmarket.bidding.eligibility import Exclusion, NoBid, NodeFilters
from fogmarket.bidding.supply import Supply, read_supply
from fogmarket.clearing.auction import Auction, published_prices, set_up_auction
from fogmarket.market.clearing import solve
from fogmarket.market.fairness import Fairness, measure, measure_units
from fogmarket.market.model import Market, Previous, Result
from fogmarket.market.rounding import settle
from fogmarket.records.membership import assign_pods
from fogmarket.records.phrases import ConditionState
from fogmarket.records.resources import Floats
from fogmarket.records.services import Grant
from fogmarket.records.snapshot import Snapshot, max_services, turned_away

NOISE = 5e-4
"""The deadband in the round after a service or a node has come or gone."""
_SOLVER_NOISE = 2e-5
_CAP_PASSES = 4
"""Solves in one round, at most, to find caps that depend on where the pods land."""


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
        return measure_units(self.market, self.grants)


@dataclass(frozen=True)
class Clearing:
    snapshot: Snapshot
    budgets: dict[str, float]
    refusals: dict[str, ConditionState]
    """Why a service has neither a bid nor a bundle."""
    bundles: dict[str, FixedBundle]
    filters: NodeFilters
    auction: Auction
    result: Result
    granted: Floats
    fairness: FairnessMeasures | None
    """None while there are private bundles, since measuring takes everyone's demand."""
    tolerance: float
    """Published figures that are within this of the new ones are left alone."""


def clear(
    snapshot: Snapshot,
    last: Clearing | None = None,
    exclusions: Mapping[str, Exclusion] | None = None,
) -> Clearing:
    """Raises FieldError for an unreadable FogMarket, and SolveError for want of a certificate."""
    settings = snapshot.settings
    members, unmanaged = assign_pods(snapshot.services, snapshot.pods)
    in_use = {grant.node for service in snapshot.services for grant in service.grants}
    supply = read_supply(snapshot.nodes, unmanaged, settings, now=snapshot.now, in_use=in_use)
    budgets = effective_budgets(snapshot.services, settings)
    filters = NodeFilters(snapshot, supply, members, exclusions or {})
    bids, bundles, refusals = _collect_bids(budgets, filters)
    held = [grant for bundle in bundles.values() for grant in bundle.grants]
    auction, result = _solve(bids, supply, held, settings.scheme, last)

    tolerance = settings.deadband_percent / 100
    if last and (_parties(last.auction), last.bundles.keys()) != (
        _parties(auction),
        bundles.keys(),
    ):
        tolerance = min(tolerance, NOISE)
    tolerance = max(tolerance, _SOLVER_NOISE)
    granted = settle(
        _market_to_round(auction, result),
        result.units,
        auction.packing,
        granted=auction.granted,
        running=auction.running,
        deadband=tolerance,
        rehearse=result.scheme == "geg",
    )
    fairness = last.fairness if last else None
    if bundles:
        fairness = None
    elif not (fairness and fairness.result is result and np.array_equal(fairness.grants, granted)):
        fairness = FairnessMeasures(auction.market, result, granted)
    return Clearing(
        snapshot, budgets, refusals, bundles, filters, auction, result, granted, fairness, tolerance
    )


def _market_to_round(auction: Auction, result: Result) -> Market:
    """What `eg` and `prop` waste is part of the scheme, so rounding does not hand it out."""
    if result.bought is None or not result.units.size:
        return auction.market
    piece = auction.packing.step.max(axis=1)
    most = np.minimum(auction.market.max_units, result.total_units + piece * (1 - 1e-3))
    return replace(auction.market, max_units=most)


def _collect_bids(
    budgets: dict[str, float], filters: NodeFilters
) -> tuple[list[Bid], dict[str, FixedBundle], dict[str, ConditionState]]:
    services, nodes = filters.snapshot.services, len(filters.supply.nodes)
    full = ConditionState(
        False,
        "MarketFull",
        f"A market of this many nodes holds {max_services(nodes)} services, and this "
        "is one of the newest in the namespaces that have most.",
    )
    refusals = dict.fromkeys(turned_away(services, nodes), full)
    bids, private = [], []
    for service in (each for each in services if each.key not in refusals):
        if service.is_private:
            private.append(service)
            continue
        try:
            bids.append(make_bid(service, budgets[service.key], filters))
        except NoBid as refusal:
            refusals[service.key] = refusal.condition
    bundles, without_bundle = fix_bundles(private, budgets, filters)
    return bids, bundles, refusals | without_bundle


def _solve(
    bids: list[Bid], supply: Supply, held: list[Grant], scheme: str, last: Clearing | None
) -> tuple[Auction, Result]:
    for _ in range(_CAP_PASSES):
        auction = set_up_auction(bids, supply, held)
        if last and last.result.scheme == scheme and _asks_the_same(auction, last.auction):
            return auction, last.result
        anchor = np.maximum(auction.granted, auction.running)
        for row, bid in enumerate(bids):
            anchor[row, list(bid.hoped)] = list(bid.hoped.values())
        result = solve(
            auction.market,
            scheme,
            previous=Previous(anchor, published_prices(auction)) if anchor.any() else None,
        )
        lowered = [
            _capped_at_its_pods(bid, units) for bid, units in zip(bids, result.units, strict=True)
        ]
        if all(new is old for new, old in zip(lowered, bids, strict=True)):
            break
        bids = lowered
    return auction, result


def _asks_the_same(auction: Auction, earlier: Auction) -> bool:
    """Most rounds follow a change that leaves the market as it was, and need no new answer."""
    return (
        _parties(auction) == _parties(earlier)
        and auction.resources == earlier.resources
        and np.array_equal(auction.running, earlier.running)
        and auction.market.same_as(earlier.market)
    )


def _capped_at_its_pods(bid: Bid, units: Floats) -> Bid:
    """Where a pod's worth differs by node, the cap in units depends on where the pods land."""
    if not bid.in_whole_pods or len(bid.demand.step) == 1:
        return bid
    pods = (units / bid.demand.step).sum()
    if pods <= bid.max_pods * (1 + 1e-3):
        return bid
    return replace(bid, cap=float(units.sum() * bid.max_pods / pods))


def _parties(auction: Auction) -> tuple[list[str], list[str]]:
    """The services that bid, and the nodes that are open."""
    nodes = [node.name for node in auction.supply.among(auction.supply.open)]
    return [bid.service.key for bid in auction.bids], nodes
