"""The layout that a round starts from: the pods that run, and the places that are under way."""

from collections.abc import Sequence

import numpy as np

from fogmarket.api.status import Preemption
from fogmarket.bidding.collecting import Bidding
from fogmarket.bidding.pod_sets import pod_set_key
from fogmarket.bidding.spending_order import eviction_rank
from fogmarket.placement.contenders import Contender
from fogmarket.placement.layout import Layout, Place, need_of
from fogmarket.records.resources import Floats


def seat_running_pods(
    layout: Layout, bidding: Bidding, resources: Sequence[str], under_way: Sequence[Preemption]
) -> None:
    """A victim that has yet to be evicted holds its room, and has no place."""
    position, counted = bidding.filters.supply.index.position, set()
    going = {victim.uid for each in under_way for victim in each.victims}
    places = []
    for each in layout.contenders:
        bid = each.bid
        nodes = (node for node in bid.running if each.market.eligible[each.row, node])
        left = {node: bid.running[node] / each.worth.item(node) for node in nodes}
        for pod in sorted(bid.pods, key=eviction_rank):
            node = position[pod.node]
            counted.add(id(pod))
            if left.get(node, 0.0) > 0.5 and (bid.unreclaimable or pod.uid not in going):
                left[node] -= 1
                places.append(Place(each, node, pod, bid.unreclaimable))
            else:
                layout.note_running(each, node, pod)
    layout.start_with(places)
    for each in layout.contenders:
        for share in each.shares:
            share.ran_over |= share.is_over(each.pod_cost)
    for key, members in bidding.filters.members.items():
        for pod in members.pods if key not in bidding.bundles else ():
            if pod.node in position and id(pod) not in counted:
                layout.leaving[position[pod.node]] += need_of(pod.request, resources)


def seat_arriving_pods(layout: Layout, bidding: Bidding, under_way: Sequence[Preemption]) -> None:
    position = bidding.filters.supply.index.position
    by_set = {c.bid.pod_set.key: c for c in layout.contenders if c.bid.pod_set and not c.bid.stays}
    for place in (place for each in under_way for place in each.places):
        owner = by_set.get(pod_set_key(place.service, place.pod_set))
        for _ in range(place.pods - place.started if place.node in position else 0):
            if owner and owner.wants_more and owner.may_use()[position[place.node]]:
                layout.add(owner, position[place.node], is_firm=True)


def seat_in_open_places(layout: Layout, bidding: Bidding, published: Floats) -> None:
    """The scheduler may be filling them at this moment."""
    position = bidding.filters.supply.index.position
    for each in (each for each in layout.contenders if each.wants_more and each.bid.pod_set):
        assert each.bid.pod_set
        for grant in each.bid.service.grants:
            places = grant.places_for(each.bid.pod_set.id)
            if places.pods <= places.held_back or (node := position.get(grant.node)) is None:
                continue
            opened = published[each.row, node] / each.worth[node] - places.held_back
            while each.places[node] + 0.5 < opened and each.wants_more:
                has_room = (layout.free[node] >= each.need[node]).all()
                if not (has_room and each.may_use()[node]):
                    break
                layout.add(each, node)


def trim_to_limits(layout: Layout, bidding: Bidding, advice: Floats) -> None:
    """Takes the places of pods beyond a cap, on a loan, or on a node that has too little left."""
    for each in layout.contenders:
        while each.pods and (each.pods > each.bid.max_pods or each.units > each.cap):
            layout.remove(_first_to_go(layout, layout.places_of(each)))
    for borrowers, granted in _on_loan(layout, bidding):
        while sum(each.pods for each in borrowers) > granted:
            layout.remove(_first_to_go(layout, [p for c in borrowers for p in layout.places_of(c)]))
    for node in np.flatnonzero((layout.free < 0).any(axis=1)).tolist():
        while causes := [p for p in layout.on[node] if (p.need[layout.free[node] < 0] > 0).any()]:
            unadvised = [
                place
                for place in causes
                if place.owner.places[node] * place.owner.worth[node]
                > advice[place.owner.row, node] * (1 + 1e-6)
                and not place.is_firm
            ]
            layout.remove(_first_to_go(layout, unadvised or causes))


def _first_to_go(layout: Layout, places: Sequence[Place]) -> Place:
    return min(places, key=lambda p: (p.owner.bid.unreclaimable, p.is_firm, layout.harm(p)))


def _on_loan(layout: Layout, bidding: Bidding) -> list[tuple[list[Contender], int]]:
    """The bids of each rollout that has borrowed room, and the places that are its own."""
    found = []
    for service in (each for each in bidding.services if each.status.loan):
        for rollout in bidding.rollouts.get(service.key, ()):
            if service.status.loan and rollout.deployment == service.status.loan.deployment:
                sets = rollout.new + rollout.old
                granted = sum(g.places_for(s.id).pods for g in service.grants for s in sets)
                found.append(([c for c in layout.contenders if c.bid.pod_set in sets], granted))
    return found
