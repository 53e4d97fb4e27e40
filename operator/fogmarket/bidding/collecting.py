"""From a snapshot to everyone's bids, or the reason why there is none."""

from dataclasses import dataclass, field

import numpy as np

from fogmarket.bidding.bids import Bid, advisory_bid, spec_of_a_bidder
from fogmarket.bidding.bounds.bounding import Bounding
from fogmarket.bidding.budgets import Budgets, budget_tree
from fogmarket.bidding.bundles import FixedBundle, fix_bundles
from fogmarket.bidding.crowding import turned_away
from fogmarket.bidding.eligibility import NoBid, NodeFilters
from fogmarket.bidding.gangs import Gang, as_a_gang, find_gangs, obstacle
from fogmarket.bidding.holdings import (
    adopt_strays,
    disown_stuck_sized_pods,
    may_be_outranked,
    unreclaimable_pods,
)
from fogmarket.bidding.lessons import Lessons
from fogmarket.bidding.no_pods import no_pods
from fogmarket.bidding.pod_sets import PodSet, group_pods
from fogmarket.bidding.rollouts import Rollout, find_rollouts, in_order_of_revision
from fogmarket.bidding.sized.allowances import Allowance, allowances
from fogmarket.bidding.sized.sized_bids import sized_bid
from fogmarket.bidding.spending_order import within_max_units
from fogmarket.bidding.supply import read_supply
from fogmarket.bidding.whole_pod_bids import (
    bids_to_stay,
    unreclaimable_bid,
    whole_pod_bid,
)
from fogmarket.records.membership import assign_pods, is_wanted
from fogmarket.records.memo import Memo
from fogmarket.records.phrases import ConditionState
from fogmarket.records.pods import PodRecord
from fogmarket.records.resources import Floats
from fogmarket.records.services import ServiceRecord
from fogmarket.records.snapshot import Snapshot


@dataclass(frozen=True)
class Bidding:
    filters: NodeFilters
    services: list[ServiceRecord]
    """The snapshot's, and then those that stand for stray pods."""
    budgets: Budgets
    pod_sets: dict[str, list[PodSet]]
    rollouts: dict[str, list[Rollout]]
    """Both by service."""
    unreclaimable: dict[str, ConditionState]
    """By pod key."""
    allowances: dict[str, Allowance]
    """By service with a template."""
    bounding: Bounding
    bids: list[Bid] = field(default_factory=list)
    gangs: list[Gang] = field(default_factory=list)
    bundles: dict[str, FixedBundle] = field(default_factory=dict)
    refusals: dict[str, ConditionState] = field(default_factory=dict)
    """Why a service, or one of its pod sets, asks for nothing. By the key of either."""

    @property
    def memo(self) -> Memo:
        return self.filters.memo

    @property
    def private(self) -> set[str]:
        return {each.key for each in self.services if each.is_private}


def collect_bids(snapshot: Snapshot, lessons: Lessons, last: Bidding | None = None) -> Bidding:
    """Pods that have not changed since the `last` round keep their bids, if the supply stands."""
    protected = lessons.protected
    members, unowned = assign_pods(snapshot.services, snapshot.pods, snapshot.enrolled)
    stuck, taken = disown_stuck_sized_pods(snapshot, members, protected)
    strays, unmanaged = adopt_strays(snapshot, members, unowned + stuck)
    in_use = {grant.node for service in snapshot.services for grant in service.grants}
    highest = max(
        (p.priority for own in members.values() for p in own.pods if not p.node), default=-np.inf
    )
    supply = read_supply(
        snapshot.nodes,
        unmanaged,
        snapshot.settings,
        now=snapshot.now,
        in_use=in_use,
        yielding=[
            pod
            for pod in unmanaged
            if pod.priority < highest and may_be_outranked(pod, protected, snapshot.now)
        ],
    )
    if last and supply.same_as(last.filters.supply):
        supply = last.filters.supply
    memo = Memo(last.memo if last else None)
    filters = NodeFilters(snapshot, supply, members, {**lessons.exclusions, **taken}, memo)
    services = snapshot.services + strays
    budgets = budget_tree(snapshot, services)
    unreclaimable = unreclaimable_pods(snapshot, members, protected)
    pod_sets = group_pods(services, filters)
    rollouts = {key: find_rollouts(sets, snapshot) for key, sets in pod_sets.items() if sets[1:]}
    allowed = allowances(snapshot, members, budgets.credits)
    bounding = Bounding(filters, budgets)
    bidding = Bidding(
        filters, services, budgets, pod_sets, rollouts, unreclaimable, allowed, bounding
    )

    bidding.refusals.update(full := turned_away(snapshot, len(supply.nodes)))
    taking_part, free = [each for each in services if each.key not in full], dict(supply.amounts)
    for service in (each for each in taking_part if not each.is_private):
        bidding.bids.extend(_bids_of(service, bidding, lessons, free))
    private = [each for each in taking_part if each.is_private]
    bundles, without_bundle = fix_bundles(private, budgets.credits, allowed, filters, bounding)
    bidding.bundles.update(bundles)
    bidding.refusals.update(without_bundle)
    bidding.bids[:] = bounding.applied_to(bidding.bids)
    return bidding


def _bids_of(
    service: ServiceRecord, bidding: Bidding, lessons: Lessons, free: dict[str, Floats]
) -> list[Bid]:
    filters, sets = bidding.filters, bidding.pod_sets.get(service.key, [])
    bids, wanted = [], {}
    for each in sets:
        held = {pod.key: pod for pod in each.pods if _is_held(pod, bidding)}
        traded = filters.supply.index.position
        wanted[each] = [pod for pod in each.pods if pod.key not in held and is_wanted(pod, traded)]
        if (
            held
            and service.spec
            and (bid := unreclaimable_bid(each, [*held.values()], service.spec, filters, free))
        ):
            bids.append(bid)
    try:
        budget = bidding.budgets.credits[service.key]
        has_a_guarantee = bidding.bounding.has_a_guarantee(service.namespace)
        spec = spec_of_a_bidder(service, budget, has_a_guarantee=has_a_guarantee)
        if allowance := bidding.allowances.get(service.key):
            return [sized_bid(service, spec, allowance, filters)]
        if not service.mode.selects_pods:
            return [advisory_bid(service, spec, filters)]
        if not (bids or any(wanted.values())):
            raise no_pods(service, spec, filters)
    except NoBid as refusal:
        bidding.refusals[service.key] = refusal.condition
        return bids
    for each in (each for each in sets if wanted[each]):
        related = [other for other in sets if other.workloads == each.workloads]
        own = {pod.key for pod in wanted[each]}
        siblings = [
            pod for other in related for pod in other.pods if pod.live and pod.key not in own
        ]
        try:
            bid = whole_pod_bid(each, wanted[each], spec, filters, siblings)
        except NoBid as refusal:
            bidding.refusals[each.key] = refusal.condition
        else:
            is_tied = bool(bid.pods) and filters.ties.is_tied(bid.pods[0])
            bids += bidding.memo.call(bids_to_stay, bid, len(own) + len(siblings) == 1, is_tied)
    for gang in find_gangs(sets, filters.snapshot, filters.supply.index.position):
        bidding.gangs.extend([] if gang.pods_to_come else [gang])
        own_bids = [bid for bid in bids if bid.pod_set in gang.sets]
        if own_bids and (why := obstacle(gang, own_bids, lessons.paused)):
            bids = [bid for bid in bids if bid.unreclaimable or bid.pod_set not in gang.sets]
            bidding.refusals.update({each.key: why for each in gang.sets})
        else:
            bids = as_a_gang(gang, bids)
    if not bids:
        bidding.refusals[service.key] = next(bidding.refusals[s.key] for s in sets if wanted[s])
    for rollout in bidding.rollouts.get(service.key, ()):
        bids = in_order_of_revision(bids, rollout, lessons.without_a_loan)
    return within_max_units(bids, spec.max_units or np.inf)


def _is_held(pod: PodRecord, bidding: Bidding) -> bool:
    """On a node that is closed, nobody is evicted anyway."""
    if pod.key not in bidding.unreclaimable:
        return False
    node = bidding.filters.supply.index.position.get(pod.node)
    return node is not None and bool(bidding.filters.supply.open[node])
