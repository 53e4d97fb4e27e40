"""What the pods that a service selects ask of the market.

Each pod set makes up to three bids: for its pods that cannot be reclaimed, for those that are not
to be moved, and for the rest.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fogmarket.api.fogservice import FogServiceSpec
from fogmarket.bidding.bids import Age, Bid, by_node
from fogmarket.bidding.demand import Demand, whole_pod_demand
from fogmarket.bidding.eligibility import Eligibility, NodeFilters
from fogmarket.bidding.pod_sets import PodSet
from fogmarket.bidding.spending_order import loses_work, made_at
from fogmarket.bidding.supply import Supply
from fogmarket.records.pods import PodRecord
from fogmarket.records.resources import Floats


def whole_pod_bid(
    pod_set: PodSet,
    pods: list[PodRecord],
    spec: FogServiceSpec,
    filters: NodeFilters,
    siblings: Sequence[PodRecord] = (),
) -> Bid:
    """For some wanted pods of the set, wherever they may run. Raises NoBid."""
    supply = filters.supply
    if supply.yielding and any(pod.may_preempt and not pod.node for pod in pods):
        supply = supply.for_priority(pod_set.priority)
    pods = pods if pod_set.id else _without_giants(pods, supply) or pods
    eligibility = filters.for_pods(pod_set.key, spec, pods, siblings)
    if supply is not eligibility.supply:
        eligibility = replace(eligibility, supply=supply)
    age = min(made_at(pod, filters.snapshot) for pod in [p for p in pods if not p.node] or pods)
    return filters.memo.call(_bid_for, pod_set, pods, spec, eligibility, age)


def _bid_for(
    pod_set: PodSet, pods: list[PodRecord], spec: FogServiceSpec, eligibility: Eligibility, age: Age
) -> Bid:
    service, nodes = pod_set.service, eligibility.supply.index
    demand = whole_pod_demand(spec, pods, nodes)
    eligible, most = eligibility.with_room_for(demand, "One pod"), eligibility.most_pods
    live = [pod for pod in pods if pod.live and pod.node]
    running = nodes.count([pod.node for pod in live])
    bid = Bid(service, 0.0, demand, eligibility, eligible, pod_set=pod_set, pods=live, age=age)
    return _for_pods(bid, min(eligibility.most_in_all, float(most @ eligible)), most, running)


def _for_pods(bid: Bid, pods: float, most: Floats, running: Floats) -> Bid:
    """The bid for this many pods, with at most `most` of them on each node."""
    eligible, worth = bid.eligible & (most > 0), bid.demand.step
    values = (worth[eligible] if len(worth) > 1 else worth).tolist()
    cap, hoped = pods * max(values), {}
    if min(values) < max(values):
        best = _best_places(
            bid.demand, pods, running * eligible, most * eligible, bid.eligibility.supply
        )
        cap = best @ worth + (pods - best.sum()) * min(values)
        hoped = by_node(best * worth)
    limited = (eligible & (most < pods)).any()
    return replace(
        bid,
        cap=float(cap),
        eligible=eligible,
        limit=np.where(most < pods, most * worth, np.inf) if limited else None,
        running=by_node(running * worth),
        hoped=hoped,
        max_pods=float(pods),
    )


def bids_to_stay(bid: Bid, is_only_pod: bool, is_tied: bool) -> list[Bid]:
    """The bid, with the running pods that a move would harm held to their nodes.

    The scheduler says nothing of a pod that runs, so one with ties might find no other node.
    """
    if not bid.pods:
        return [bid]
    nodes = bid.eligibility.supply.index
    all_stay = bid.service.is_stray or bid.pods[0].is_in_a_gang or is_tied
    rooted = [pod for pod in bid.pods if all_stay or loses_work(pod)]
    pods = rooted or (list(bid.pods) if is_only_pod else [])
    if not pods or not (staying := nodes.count([pod.node for pod in pods]) * bid.eligible).any():
        return [bid]
    kept = _for_pods(bid, staying.sum(), staying, staying)
    bids = [replace(kept, pods=pods, stays=True, could_move_to=None if rooted else bid.eligible)]
    most = bid.eligibility.most_pods - staying
    if (others := bid.max_pods - staying.sum()) > 0 and (most[bid.eligible] > 0).any():
        keys = {pod.key for pod in pods}
        rest = [pod for pod in bid.pods if pod.key not in keys]
        running = nodes.count([pod.node for pod in rest])
        bids.append(replace(_for_pods(bid, others, most, running), pods=rest))
    return bids


def unreclaimable_bid(
    pod_set: PodSet,
    pods: list[PodRecord],
    spec: FogServiceSpec,
    filters: NodeFilters,
    free: dict[str, Floats],
) -> Bid | None:
    """For pods that cannot be reclaimed, as far as they fit the supply that is `free` of others."""
    demand = whole_pod_demand(spec, pods, filters.supply.index)
    held = filters.supply.index.count([pod.node for pod in pods])
    needs = demand.needs(demand.step)
    for name, need in needs.items():
        fit = np.divide(free.get(name, 0.0), need, out=held.copy(), where=need > 0)
        held = np.minimum(held, np.floor(fit + 1e-9))
    if not held.any():
        return None
    for name in needs.keys() & free.keys():
        free[name] = np.maximum(free[name] - held * needs[name], 0.0)
    eligibility = filters.for_pods(pod_set.key, spec, pods)
    bid = Bid(pod_set.service, 0.0, demand, eligibility, held > 0, pod_set=pod_set, pods=pods)
    return replace(_for_pods(bid, held.sum(), held, held), stays=True, unreclaimable=True)


def _without_giants(pods: list[PodRecord], supply: Supply) -> list[PodRecord]:
    """A waiting pod that fits no node must not cost the others their places."""
    requests = {id(pod.request): pod.request for pod in pods if not pod.node}
    giants = {
        identity
        for identity, request in requests.items()
        if not np.all([supply.of(name) >= amount for name, amount in request.items()], axis=0).any()
    }
    return [pod for pod in pods if pod.node or id(pod.request) not in giants]


def _best_places(
    demand: Demand, pods: float, running: Floats, most: Floats, supply: Supply
) -> Floats:
    """Pods per node: running ones stay, and waiting ones go where they are worth most."""
    for name, need in demand.needs(demand.step).items():
        fit = np.divide(supply.of(name), need, out=most.copy(), where=need > 0)
        most = np.minimum(most, np.floor(fit + 1e-9))
    best_first = np.argsort(-demand.step, kind="stable")
    room = np.maximum(most - running, 0)[best_first]
    places = running.copy()
    places[best_first] += np.clip(pods - running.sum() - (room.cumsum() - room), 0, room)
    return places
