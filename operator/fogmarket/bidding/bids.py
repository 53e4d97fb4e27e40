"""A service's spec and pods, turned into what it asks of the market."""

from dataclasses import dataclass, field

import numpy as np

from fogmarket.api.fogservice import FogServiceSpec
from fogmarket.api.names import BANDWIDTH, SCHEDULER_NAME
from fogmarket.bidding import reach
from fogmarket.bidding.demand import (
    Demand,
    advisory_demand,
    sized_demand,
    whole_pod_demand,
)
from fogmarket.bidding.eligibility import Places
from fogmarket.bidding.supply import NodeState, Supply
from fogmarket.records.bodies import NOTHING
from fogmarket.records.conditions import NoBid
from fogmarket.records.constraints import read_constraints
from fogmarket.records.membership import ServicePods
from fogmarket.records.node_index import Mask
from fogmarket.records.phrases import plural
from fogmarket.records.pods import PodRecord, claims_of
from fogmarket.records.resources import Floats, largest
from fogmarket.records.services import Mode, ServiceRecord
from fogmarket.records.templates import pod_spec_of


@dataclass(frozen=True)
class Bid:
    service: ServiceRecord
    budget: float
    cap: float
    max_pods: float
    demand: Demand
    eligible: Mask
    limit: Floats | None
    """The most units that can be placed on each node, where something but its size limits that."""
    running: dict[int, float]
    """Units that run now, by node."""
    hoped: dict[int, float] = field(default_factory=dict)
    """Where a pod's worth differs by node: the units at best, once the waiting pods run too."""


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


def make_bid(service: ServiceRecord, budget: float, members: ServicePods, places: Places) -> Bid:
    """Raises NoBid, with the first cause that the user would have to mend."""
    spec = spec_of_a_bidder(service, budget)
    if service.mode is Mode.WHOLE_PODS:
        return _whole_pod_bid(service, spec, budget, members, places)
    if service.mode is Mode.SIZED_PODS:
        return _sized_bid(service, spec, budget, members, places)
    return _advisory_bid(service, spec, budget, places.supply)


def _advisory_bid(
    service: ServiceRecord, spec: FogServiceSpec, budget: float, supply: Supply
) -> Bid:
    selected = reach.selected_nodes(spec, supply)
    tolerated = selected & supply.index.tolerated(reach.own_tolerations(spec))
    reach.refuse_if_nowhere(selected, tolerated, tolerated & supply.open, supply)
    demand = advisory_demand(spec, supply.index)
    eligible = reach.nodes_with_room(demand, tolerated & supply.open, supply, "The smallest share")
    cap = spec.max_units or np.inf
    return Bid(
        service, budget, cap, np.inf, demand, _bounded(demand, eligible, cap, supply), None, {}
    )


def _sized_bid(
    service: ServiceRecord,
    spec: FogServiceSpec,
    budget: float,
    members: ServicePods,
    places: Places,
) -> Bid:
    supply, template = places.supply, pod_spec_of(spec)
    constraints = read_constraints(template, NOTHING, service.namespace)
    volumes = places.volumes_of(service.namespace, claims_of("", template))
    wanted = reach.selected_nodes(spec, supply) & places.wanted(constraints, volumes)
    running = np.zeros(len(wanted))
    for pod, sizing in members.sized:
        node = supply.index.position.get(pod.node)
        # A pod on a lost node serves nobody, so its units are granted again elsewhere.
        if node is not None and pod.live and supply.states[node] is not NodeState.NOT_READY:
            running[node] = sizing.units
    welcome = supply.index.tolerated(reach.own_tolerations(spec) + constraints.tolerations)
    welcome = welcome & ~places.ports_taken(constraints, {pod.key for pod, _ in members.sized})
    limit = np.where(welcome & supply.open, np.inf, running)
    reach.refuse_if_nowhere(
        wanted, wanted & (welcome | (running > 0)), wanted & (limit > 0), supply
    )
    limit = _unblocked(service, wanted, limit, running, places)
    overhead = largest(sizing.overhead for _, sizing in members.sized)
    demand = sized_demand(spec, overhead, supply.index)
    eligible = reach.nodes_with_room(
        demand, wanted & (limit > 0), supply, "The smallest useful pod"
    )
    cap = spec.max_units or np.inf
    eligible = _bounded(demand, eligible, cap, supply)
    limited = np.isfinite(limit[eligible]).any()
    return Bid(
        service,
        budget,
        cap,
        np.inf,
        demand,
        eligible,
        limit if limited else None,
        _by_node(running),
    )


def _unblocked(
    service: ServiceRecord, among: Mask, most: Floats, running: Floats, places: Places
) -> Floats:
    most = places.unblocked(service.key, most, running)
    if not most[among].any():
        cause = places.exclusions[service.key].cause
        raise NoBid("Unbindable", f"The scheduler could not place its pods: {cause}")
    return most


def _bounded(demand: Demand, eligible: Mask, cap: float, supply: Supply) -> Mask:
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


def wanted_pods(members: ServicePods) -> list[PodRecord]:
    # A StatefulSet's pod is replaced only once it is gone; the demand for it does not lapse.
    return [
        pod
        for pod in members.pods
        if not pod.gated and (pod.live or pod.owner_kind == "StatefulSet")
    ]


def _whole_pod_bid(
    service: ServiceRecord,
    spec: FogServiceSpec,
    budget: float,
    members: ServicePods,
    places: Places,
) -> Bid:
    supply = places.supply
    selected = reach.selected_nodes(spec, supply)
    position = supply.index.position
    pods = [pod for pod in wanted_pods(members) if not pod.node or pod.node in position]
    if not pods:
        raise NoBid("NoPods", _why_no_pods(service, members))
    pods = _without_giants(pods, supply) or pods
    demand = whole_pod_demand(spec, pods, supply.index)
    worth = np.broadcast_to(demand.step, selected.shape)
    running = places.count([pod.node for pod in pods if pod.live])

    wanted, most, in_all = places.for_whole_pods(pods)
    tolerated = selected & (most > 0)
    most = np.where(supply.open, most, running)
    available = selected & (most > 0)
    reach.refuse_if_nowhere(selected & (wanted | tolerated), tolerated, available, supply)
    most = _unblocked(service, available, most, running, places)
    eligible = reach.nodes_with_room(demand, available & (most > 0), supply, "One pod")
    max_pods = min(in_all, most[eligible].sum())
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
        float(max_pods),
        demand,
        eligible,
        limit=np.where(most < max_pods, most * worth, np.inf) if limited else None,
        running=_by_node(running * worth),
        hoped=hoped,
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
