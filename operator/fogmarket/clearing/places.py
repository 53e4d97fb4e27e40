"""The grants of one round. Rounding fixes the divisible ones, and for whole pods it is advice."""

from typing import NamedTuple

import numpy as np

from fogmarket.bidding.collecting import Bidding
from fogmarket.bidding.lessons import Lessons
from fogmarket.clearing.auction import Auction
from fogmarket.market.model import Result
from fogmarket.market.rounding.ledger import Ledger
from fogmarket.preemption.contenders import contenders_of
from fogmarket.preemption.granting import Granting
from fogmarket.preemption.kept_room import KeptPlace, keep_room
from fogmarket.preemption.layout import Layout
from fogmarket.preemption.proposing import Search
from fogmarket.preemption.starting_point import (
    seat_arriving_pods,
    seat_in_open_places,
    seat_running_pods,
    trim_to_limits,
)
from fogmarket.records.resources import Floats


class Granted(NamedTuple):
    units: Floats
    kept: list[KeptPlace]
    disturbed: frozenset[tuple[str, str]] = frozenset()
    """Where a pod set loses a pod that is neither over its share nor outranked; with the node."""
    queued: frozenset[int] = frozenset()
    """The bids that are due a pod whose room their own team's running pods hold."""


def grant_places(
    auction: Auction,
    bidding: Bidding,
    result: Result,
    unit_costs: Floats,
    advice: Floats,
    lessons: Lessons,
    situation: int,
) -> Granted:
    market, filters = auction.market, bidding.filters
    if not (advice.size and auction.packing.whole_pods.any()):
        return Granted(advice, [])
    divisible = Ledger(market, auction.packing, result.units)
    divisible.load(units := np.where(auction.packing.whole_pods[:, None], 0.0, advice))
    contenders = contenders_of(auction.bids, bidding.budgets, market, result, unit_costs)
    layout = Layout(contenders, divisible.free)
    seat_running_pods(layout, bidding, auction.resources)
    seat_arriving_pods(layout, bidding, lessons.room_made)
    trim_to_limits(layout, bidding, advice)
    seat_in_open_places(layout, bidding, auction.granted)
    lost = {where for where, then in lessons.lost.items() if then == situation}
    search = Search(layout, filters, advice, auction.granted, lost)
    Granting(layout, search, advice, filters.snapshot.settings.deadband_percent / 100).run()
    kept = keep_room(layout, lessons.kept, bidding, auction.resources)
    for each in contenders:
        units[each.row] = each.places_by_node() * each.worth
    queued = frozenset(
        each.row
        for each in contenders
        if each.is_entitled and not each.shares[0].pays_for(each.pod_cost)
    )
    disturbed = frozenset(
        (place.owner.bid.pod_set.key, filters.supply.nodes[place.node].name)
        for place in search.disturbed()
        if place.owner.bid.pod_set
    )
    return Granted(units, kept, disturbed, queued)
