"""The grants of one round. Rounding fixes the divisible ones, and for whole pods it is advice."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from fogmarket.bidding.collecting import Bidding
from fogmarket.bidding.lessons import Lessons
from fogmarket.bidding.pod_sets import pod_set_key
from fogmarket.clearing.auction import Auction
from fogmarket.market.model import Result
from fogmarket.market.rounding.ledger import Ledger
from fogmarket.placement.contenders import contenders_of
from fogmarket.placement.granting import Granting
from fogmarket.placement.kept_room import KeptPlace, keep_room
from fogmarket.placement.layout import Layout
from fogmarket.placement.outranking import Outranking
from fogmarket.placement.searching import Search
from fogmarket.placement.start_order import StartOrder
from fogmarket.placement.starting_point import (
    seat_arriving_pods,
    seat_in_open_places,
    seat_running_pods,
    trim_to_limits,
)
from fogmarket.records.disruption_budgets import Overrun
from fogmarket.records.pods import PodRecord
from fogmarket.records.resources import Floats


class Granted(NamedTuple):
    units: Floats
    kept: list[KeptPlace]
    disturbed: frozenset[tuple[str, str]] = frozenset()
    """Where a pod set loses a pod that is neither over its share nor outranked; with the node."""
    queued: frozenset[int] = frozenset()
    """The bids that are due a pod whose room their own team's running pods hold."""
    blocked: tuple[tuple[int, Overrun], ...] = ()
    """The bids that are due a pod, for which a disruption budget lets too few others go."""
    outranked: tuple[PodRecord, ...] = ()
    """The pods outside the market in whose room places are granted."""
    not_yet: Mapping[int, str] = MappingProxyType({})
    """Why a bid's pods wait for other pods of their application."""


def grant_places(
    auction: Auction,
    bidding: Bidding,
    result: Result,
    unit_costs: Floats,
    advice: Floats,
    lessons: Lessons,
    situation: str,
) -> Granted:
    market, filters = auction.market, bidding.filters
    if not (advice.size and auction.packing.whole_pods.any()):
        return Granted(advice, [])
    divisible = Ledger(market, auction.packing, result.units)
    divisible.load(units := np.where(auction.packing.whole_pods[:, None], 0.0, advice))
    contenders = contenders_of(auction.bids, bidding.budgets, market, result, unit_costs)
    layout = Layout(contenders, divisible.free)
    seat_running_pods(layout, bidding, auction.resources, lessons.reserving)
    outranking = Outranking(layout, filters, auction.resources)
    outranking.resume(lessons.reserving)
    seat_arriving_pods(layout, bidding, lessons.reserving)
    trim_to_limits(layout, bidding, advice)
    seat_in_open_places(layout, bidding, auction.granted)
    lost = {
        (pod_set_key(victim.service, victim.pod_set), victim.node)
        for each in lessons.preemptions
        if each.situation == situation and each.freed_at
        for victim in each.victims
    }
    search = Search(layout, filters, advice, auction.granted, lost)
    victims = (victim for each in lessons.preemptions for victim in each.victims)
    order = StartOrder(layout, {pod_set_key(each.service, each.pod_set) for each in victims})
    deadband = filters.snapshot.settings.deadband_percent / 100
    granting = Granting(layout, search, order, advice, deadband)
    granting.run(outranking.take if filters.supply.yielding else None)
    kept = keep_room(layout, lessons.preemptions, bidding, auction.resources)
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
    blocked = tuple((each.row, why) for each, why in search.blocked.items() if each.is_entitled)
    not_yet = {c.row: why for c in contenders if c.wants_more and (why := order.obstacle(c))}
    outranked = tuple(layout.outranked.values())
    return Granted(units, kept, disturbed, queued, blocked, outranked, not_yet)
