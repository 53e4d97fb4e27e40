"""A service's spec and pods, turned into what it asks of the market."""

from dataclasses import dataclass, field

import numpy as np

from fogmarket.api.fogservice import FogServiceSpec
from fogmarket.api.names import BANDWIDTH, SCHEDULER_NAME
from fogmarket.bidding.demand import Demand, advisory_demand, sized_demand, whole_pod_demand
from fogmarket.bidding.eligibility import Eligibility, Filter, NoBid, NodeFilters
from fogmarket.bidding.supply import Supply
from fogmarket.records.membership import ServicePods
from fogmarket.records.node_index import Mask
from fogmarket.records.phrases import plural
from fogmarket.records.pods import PodRecord
from fogmarket.records.resources import Floats, largest
from fogmarket.records.services import Mode, ServiceRecord


@dataclass(frozen=True)
class Bid:
    service: ServiceRecord
    budget: float
    cap: float
    demand: Demand
    eligibility: Eligibility
    eligible: Mask
    """The nodes of `eligibility` that have room for it."""
    limit: Floats | None = None
    """The most units that can be placed on each node, where something but its size limits that."""
    running: dict[int, float] = field(default_factory=dict)
    """Units that run now, by node."""
    hoped: dict[int, float] = field(default_factory=dict)
    """If a pod's worth differs by node: the units by node once all pods run where worth most."""
    max_pods: float = np.inf

    @property
    def in_whole_pods(self) -> bool:
        return self.max_pods < np.inf

    def granted(self) -> Floats:
        """The units that the service's status grants now, on each node."""
        position, units = self.eligibility.supply.index.position, np.zeros(len(self.eligible))
        worth = np.broadcast_to(self.demand.step, units.shape)
        for grant in self.service.grants:
            if (node := position.get(grant.node)) is not None:
                units[node] = grant.pods * worth[node] if self.in_whole_pods else grant.units or 0
        return np.maximum(units, 0.0)


def spec_of_a_bidder(service: ServiceRecord, budget: float) -> FogServiceSpec:
    """Raises NoBid for a service that cannot buy anything anywhere."""
    spec = service.spec
    if spec is None:
        raise NoBid("InvalidSpec", str(service.problem))
    if spec.budget == 0:
        raise NoBid("Paused", "spec.budget is 0.")
    if budget == 0:
        raise NoBid(
            "NoNamespaceBudget",
            f"The FogMarket gives namespace {service.namespace} no budget; ask its admin for an "
            "entry in spec.namespaceBudgets.",
        )
    if spec.max_units == 0:
        raise NoBid("ZeroCap", "spec.maxUnits is 0.")
    return spec


def make_bid(service: ServiceRecord, budget: float, filters: NodeFilters) -> Bid:
    """Raises NoBid, with the first cause that the user would have to mend."""
    bid = _whole_pod_bid if service.mode is Mode.WHOLE_PODS else _divisible_bid
    return bid(service, spec_of_a_bidder(service, budget), budget, filters)


def _divisible_bid(
    service: ServiceRecord, spec: FogServiceSpec, budget: float, filters: NodeFilters
) -> Bid:
    supply, eligibility = filters.supply, filters.for_service(service, spec)
    running = np.zeros(len(supply.nodes))
    if service.mode is Mode.SIZED_PODS:
        made = filters.members[service.key].sized
        overhead = largest(sizing.overhead for _, sizing in made)
        demand, smallest = sized_demand(spec, overhead, supply.index), "The smallest useful pod"
        for pod, sizing in made:
            node = supply.index.position.get(pod.node)
            if node is not None and pod.live and not supply.lost[node]:
                running[node] = sizing.units
    else:
        demand, smallest = advisory_demand(spec, supply.index), "The smallest share"
    cap = spec.max_units or np.inf
    limit = np.where(eligibility.admits_new, np.inf, running)
    eligible = _bounded(demand, eligibility.with_room_for(demand, smallest), cap, supply)
    limited = limit if np.isfinite(limit[eligible]).any() else None
    return Bid(service, budget, cap, demand, eligibility, eligible, limited, _by_node(running))


def _bounded(demand: Demand, eligible: Mask, cap: float, supply: Supply) -> Mask:
    """Without a cap, only the nodes on which some resource that it needs can run out."""
    if cap < np.inf:
        return eligible
    bounded = np.zeros_like(eligible)
    for name, amount in demand.per_unit.items():
        bounded |= eligible & (amount > 0) & np.isfinite(supply.of(name))
    if not bounded.any():
        raise NoBid(
            "UnboundedDemand",
            f"A unit needs only {BANDWIDTH}, and no matching node states how much it has. Set "
            "spec.maxUnits, or ask the admin for the FogMarket's defaultBandwidth.",
        )
    return bounded


def _whole_pod_bid(
    service: ServiceRecord, spec: FogServiceSpec, budget: float, filters: NodeFilters
) -> Bid:
    supply, members = filters.supply, filters.members[service.key]
    pods = members.wanted(supply.index.position)
    pods = _without_giants(pods, supply) or pods
    eligibility = filters.for_pods(service, spec, pods)
    eligibility.require_a_node(up_to=Filter.SERVICE_SELECTOR)
    if not pods:
        raise NoBid("NoPods", _why_no_pods(service, members))
    demand = whole_pod_demand(spec, pods, supply.index)
    eligible, most = eligibility.with_room_for(demand, "One pod"), eligibility.most_pods
    worth = np.broadcast_to(demand.step, eligible.shape)
    running = filters.count([pod.node for pod in pods if pod.live])
    max_pods = min(eligibility.most_in_all, most[eligible].sum())
    cap, hoped = max_pods * worth[eligible].max(), {}
    if np.ptp(worth[eligible]) > 0:
        best = _best_places(demand, max_pods, running * eligible, most * eligible, supply)
        cap = best @ worth + (max_pods - best.sum()) * worth[eligible].min()
        hoped = _by_node(best * worth)
    limited = (most[eligible] < max_pods).any()
    return Bid(
        service,
        budget,
        float(min(cap, spec.max_units or np.inf)),
        demand,
        eligibility,
        eligible,
        limit=np.where(most < max_pods, most * worth, np.inf) if limited else None,
        running=_by_node(running * worth),
        hoped=hoped,
        max_pods=float(max_pods),
    )


def _without_giants(pods: list[PodRecord], supply: Supply) -> list[PodRecord]:
    """A waiting pod that fits no node must not cost the others their places."""
    requests = {id(pod.request): pod.request for pod in pods if not pod.node}
    giants = {
        identity
        for identity, request in requests.items()
        if not np.all([supply.of(name) >= amount for name, amount in request.items()], axis=0).any()
    }
    return [pod for pod in pods if pod.node or id(pod.request) not in giants]


def _by_node(units: Floats) -> dict[int, float]:
    return {node: float(units[node]) for node in np.flatnonzero(units).tolist()}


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


def _why_no_pods(service: ServiceRecord, members: ServicePods) -> str:
    if members.bypassing:
        return (
            f"spec.podSelector matches {plural(len(members.bypassing), 'pod')}, but none has "
            f"schedulerName: {SCHEDULER_NAME}; set it in the workload's pod template."
        )
    for owner in sorted(set(members.shared_with.values()) - {service.name}):
        return f"The pods that spec.podSelector matches belong to the older FogService {owner}."
    return f"spec.podSelector matches no live pod in namespace {service.namespace}."
