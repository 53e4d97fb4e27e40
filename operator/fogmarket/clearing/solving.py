"""One clearing: a snapshot in, a certified equilibrium and its rounding out."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace

import numpy as np

from fogmarket.api.fogmarket import FogMarketSpec
from fogmarket.bidding.bids import Bid, make_bid, spec_of_a_bidder
from fogmarket.bidding.budgets import effective_budgets
from fogmarket.bidding.bundles import private_bid
from fogmarket.bidding.eligibility import Exclusion, Places
from fogmarket.bidding.supply import Supply, read_supply
from fogmarket.clearing.auction import Auction, published_prices, set_up_auction
from fogmarket.market.clearing import solve
from fogmarket.market.model import Market, Previous, Result
from fogmarket.market.rounding import settle
from fogmarket.records.conditions import ConditionState, NoBid
from fogmarket.records.market_size import max_services, turned_away
from fogmarket.records.membership import ServicePods, assign_pods
from fogmarket.records.resources import Floats
from fogmarket.records.services import Mode
from fogmarket.records.snapshot import Snapshot

NOISE = 5e-4
"""Stands in for the deadband in the round after a service or a node has come or gone."""
_SOLVER_NOISE = 2e-5
_CAP_PASSES = 4
_OUTBIDS = 1e4


@dataclass(frozen=True)
class Clearing:
    snapshot: Snapshot
    settings: FogMarketSpec
    members: dict[str, ServicePods]
    budgets: dict[str, float]
    refusals: dict[str, ConditionState]
    places: Places
    auction: Auction
    result: Result
    granted: Floats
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
    in_use = {each.get("node", "") for s in snapshot.services for each in s.allocations}
    supply = read_supply(snapshot.nodes, unmanaged, settings, now=snapshot.now, in_use=in_use)
    budgets = effective_budgets(snapshot.services, settings)
    places = Places(snapshot, supply, exclusions or {})
    bids, refusals = _collect_bids(snapshot, budgets, members, places)
    auction, result = _solve(bids, supply, settings.scheme, last)
    same_parties = last is None or _parties(last.auction) == _parties(auction)
    deadband = settings.deadband_percent / 100
    tolerance = max(deadband if same_parties else min(deadband, NOISE), _SOLVER_NOISE)
    granted = settle(
        _market_to_round(auction, result),
        result.units,
        auction.packing,
        granted=auction.granted,
        running=auction.running,
        deadband=tolerance,
        rehearse=result.scheme == "geg",
    )
    return Clearing(
        snapshot, settings, members, budgets, refusals, places, auction, result, granted, tolerance
    )


def _market_to_round(auction: Auction, result: Result) -> Market:
    """What `eg` and `prop` waste is part of the scheme, so rounding does not hand it out."""
    if result.bought is None or not result.units.size:
        return auction.market
    piece = auction.packing.step.max(axis=1)
    most = np.minimum(auction.market.max_units, result.total_units + piece * (1 - 1e-3))
    return replace(auction.market, max_units=most)


def _collect_bids(
    snapshot: Snapshot, budgets: dict[str, float], members: dict[str, ServicePods], places: Places
) -> tuple[list[Bid], dict[str, ConditionState]]:
    supply = places.supply
    full = ConditionState(
        False,
        "MarketFull",
        f"A market of this many nodes holds {max_services(len(supply.nodes))} services, and this "
        "is one of the newest in the namespaces that have most.",
    )
    refusals = dict.fromkeys(turned_away(snapshot.services, len(supply.nodes)), full)
    bids, all_budgets = [], sum(budgets.values())
    for service in snapshot.services:
        if service.key in refusals:
            continue
        budget, own = budgets[service.key], members[service.key]
        try:
            if not service.is_private:
                bids.append(make_bid(service, budget, own, places))
                continue
            spec = spec_of_a_bidder(service, budget)
            if snapshot.settings.scheme != "geg":
                raise NoBid("NeedsMarketScheme", "Private clearing needs the scheme geg.")
            bids.append(private_bid(service, spec, _OUTBIDS * all_budgets, own, places))
        except NoBid as refusal:
            refusals[service.key] = refusal.condition
    return bids, refusals


def _solve(
    bids: list[Bid], supply: Supply, scheme: str, last: Clearing | None
) -> tuple[Auction, Result]:
    for _ in range(_CAP_PASSES):
        auction = set_up_auction(bids, supply)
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
        and all(
            np.array_equal(getattr(auction.market, each.name), getattr(earlier.market, each.name))
            for each in fields(auction.market)
        )
    )


def _capped_at_its_pods(bid: Bid, units: Floats) -> Bid:
    """Where a pod's worth differs by node, the cap in units depends on where the pods land."""
    if bid.service.mode is not Mode.WHOLE_PODS or len(bid.demand.step) == 1:
        return bid
    pods = (units / bid.demand.step).sum()
    if pods <= bid.max_pods * (1 + 1e-3):
        return bid
    return replace(bid, cap=float(units.sum() * bid.max_pods / pods))


def _parties(auction: Auction) -> tuple[list[str], list[str]]:
    supply = auction.supply
    nodes = [node.name for node in supply.among(supply.open)]
    return [bid.service.key for bid in auction.bids], nodes
