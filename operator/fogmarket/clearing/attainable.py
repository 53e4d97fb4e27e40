"""Cuts guarantees to what their pods' nodes can hold, as no price would buy the rest."""

from dataclasses import replace

import numpy as np

from fogmarket.bidding.collecting import Bidding
from fogmarket.bidding.team_trees import team_budgets
from fogmarket.clearing.auction import Auction
from fogmarket.market.clearing import solve
from fogmarket.market.model import Market
from fogmarket.market.rounding.seating import PAID_NOISE
from fogmarket.market.values import dominant_shares


def with_attainable_guarantees(auction: Auction, bidding: Bidding) -> Auction:
    """The guaranteed pods clear a market of their own, with budgets in proportion to their size."""
    bids, market = bidding.bids, auction.market
    if not (rows := [row for row, bid in enumerate(bids) if bid.guaranteed]):
        return auction
    wanted = np.array([bids[row].guaranteed for row in rows])
    held = market.usage(auction.running * np.array([[bid.unreclaimable] for bid in bids]))
    own = Market(
        np.maximum(market.capacity - held, 0.0),
        market.demand[rows],
        wanted * dominant_shares(market)[rows],
        wanted,
        market.eligible[rows],
        None if market.max_node_units is None else market.max_node_units[rows],
    )
    short = [
        (row, units)
        for row, units in zip(rows, solve(own).total_units.tolist(), strict=True)
        if units < bids[row].guaranteed * (1 - 1e-4)
    ]
    for row, units in short:
        if (bid := bids[row]).in_whole_pods:
            pod = bid.cap / bid.max_pods
            units = float(np.floor(units / pod + PAID_NOISE)) * pod
        bids[row] = replace(bid, guaranteed=units)
    if not short:
        return auction
    spending = team_budgets(bids, bidding.budgets, bidding.private, bidding.memo)
    return replace(auction, market=replace(market, **spending._asdict()))
