"""What a service with a template asks of the market."""

from dataclasses import replace

import numpy as np

from fogmarket.api.fogservice import FogServiceSpec
from fogmarket.bidding.bids import Bid, bounded, by_node
from fogmarket.bidding.demand import Demand, sized_demand
from fogmarket.bidding.eligibility import NoBid, NodeFilters
from fogmarket.bidding.sized.allowances import Allowance
from fogmarket.records.node_index import Mask
from fogmarket.records.resources import Floats
from fogmarket.records.services import ServiceRecord
from fogmarket.records.sized.sizing import RESIZABLE, DryRun

_ANNOTATION_SLACK = 0.01


def sized_bid(
    service: ServiceRecord, spec: FogServiceSpec, allowance: Allowance, filters: NodeFilters
) -> Bid:
    """Raises NoBid, with the first cause that the user would have to mend."""
    supply, eligibility = filters.supply, filters.for_service(service, spec)
    demand, cap = sized_demand(spec, allowance.costs, supply.index), spec.max_units or np.inf
    running = _running_units(service, demand, filters)
    eligible = eligibility.with_room_for(demand, "The smallest useful pod")
    eligible = admitted_nodes(service, bounded(demand, eligible, cap, supply), filters)
    largest, source = allowance.largest_pod(demand)
    eligible &= largest >= demand.minimum * (1 - 1e-9)
    if not eligible.any():
        raise NoBid("NamespaceLimited", f"{source} leaves no room for the smallest useful pod.")
    granted = supply.index.named(grant.node for grant in service.grants)
    if (pods := allowance.most_pods()) < eligible.sum():
        sizes = np.min(
            [supply.of(r) / np.maximum(a, 1e-300) for r, a in demand.per_unit.items()], 0
        )
        best_last = np.lexsort((sizes, running > 0, granted, eligible))
        eligible[best_last[: -int(pods)]] = False
    limit = np.minimum(np.where(eligibility.admits_new, np.inf, running), largest)
    bid = Bid(service, cap, demand, eligibility, eligible, running=by_node(running))
    bid = replace(bid, limit=limit if np.isfinite(limit[eligible]).any() else None)
    pods = max(int((granted & eligible).sum()), 1)
    most, quota = allowance.cap(demand, np.flatnonzero(eligible), pods)
    most = max(most, float(demand.on(np.flatnonzero(eligible)).minimum.min()))
    limited_by = quota if most < cap else ""
    return replace(bid, cap=min(cap, most), allowance=allowance, limited_by=limited_by)


def admitted_nodes(service: ServiceRecord, nodes: Mask, filters: NodeFilters) -> Mask:
    """Unless a dry run has passed, only those that the service already has. Raises NoBid."""
    dry_run = filters.snapshot.dry_runs.get(service.key, DryRun())
    if not (dry_run.refusal or dry_run.is_awaited):
        return nodes.copy()
    kept = [sizing.node for pod, sizing in filters.members[service.key].sized if pod.live]
    kept += [grant.node for grant in service.grants if dry_run.is_awaited]
    if not (nodes := nodes & filters.supply.index.named(kept)).any():
        raise NoBid("PodRefused", dry_run.refusal or "The API server has yet to answer a dry run.")
    return nodes


def _running_units(service: ServiceRecord, demand: Demand, filters: NodeFilters) -> Floats:
    """A pod's annotation has the exact figure, but counts only where its size bears it out."""
    supply = filters.supply
    running = np.zeros(len(supply.nodes))
    for pod, sizing in filters.members[service.key].sized:
        node = supply.index.position.get(pod.node)
        if node is None or not pod.live or supply.lost[node]:
            continue
        needs = {name: float(each[node % len(each)]) for name, each in demand.per_unit.items()}
        covers = {
            r: sizing.size[r] / need for r, need in needs.items() if need and r in sizing.size
        }
        exact = [covers[name] for name in RESIZABLE if name in covers]
        units = min(covers.values(), default=sizing.units)
        fits = sizing.units <= units * (1 + _ANNOTATION_SLACK) and (
            not exact or sizing.units >= units * (1 - _ANNOTATION_SLACK)
        )
        running[node] = sizing.units if fits and sizing.units else units
    return running
