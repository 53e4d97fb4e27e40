"""A service's spec and pods, turned into what it asks of the market."""

from dataclasses import dataclass, field

import numpy as np

from fogmarket.api.fogservice import FogServiceSpec
from fogmarket.api.names import BANDWIDTH, SCHEDULER_NAME
from fogmarket.planning import reach
from fogmarket.planning.appetite import (
    Appetite,
    advisory_appetite,
    sized_appetite,
    whole_pod_appetite,
)
from fogmarket.planning.bodies import NOTHING
from fogmarket.planning.membership import Members
from fogmarket.planning.node_index import Mask
from fogmarket.planning.placement import read_placement
from fogmarket.planning.pods import PodRecord
from fogmarket.planning.services import Mode, ServiceRecord
from fogmarket.planning.snapshot import Snapshot
from fogmarket.planning.supply import Floats, Supply
from fogmarket.planning.templates import pod_spec_of
from fogmarket.planning.units import plural
from fogmarket.planning.verdicts import Refusal


@dataclass(frozen=True)
class Bid:
    service: ServiceRecord
    budget: float
    cap: float
    max_pods: float
    appetite: Appetite
    eligible: Mask
    limit: Floats | None
    """The most units that can be placed on each node, where something but its size limits that."""
    running: dict[int, float]
    """Units that run now, by node."""
    hoped: dict[int, float] = field(default_factory=dict)
    """Where a pod's worth differs by node: the units at best, once the waiting pods run too."""


def make_bid(
    service: ServiceRecord, budget: float, members: Members, supply: Supply, snapshot: Snapshot
) -> Bid:
    """Raises Refusal, with the first cause that the user would have to mend."""
    spec = service.spec
    if spec is None:
        raise Refusal("InvalidSpec", str(service.problem))
    if spec.budget == 0:
        raise Refusal("Paused", "spec.budget is 0.")
    if budget == 0:
        raise Refusal(
            "NoNamespaceBudget",
            f"The FogMarket gives namespace {service.namespace} no budget; ask its admin for an "
            "entry in spec.namespaceBudgets.",
        )
    if spec.max_units == 0:
        raise Refusal("ZeroCap", "spec.maxUnits is 0.")
    if service.mode is Mode.WHOLE_PODS:
        return _whole_pod_bid(service, spec, budget, members, supply, snapshot)
    return _divisible_bid(service, spec, budget, supply)


def _divisible_bid(
    service: ServiceRecord, spec: FogServiceSpec, budget: float, supply: Supply
) -> Bid:
    sized = service.mode is Mode.SIZED_PODS
    placement = read_placement(pod_spec_of(spec), NOTHING, service.namespace)
    wanted = reach.selected_nodes(spec, supply) & reach.wanted_nodes(placement, supply.index)
    tolerations = reach.own_tolerations(spec) + placement.tolerations
    tolerated = wanted & supply.index.tolerated(tolerations)
    available = tolerated & supply.open
    reach.refuse_if_nowhere(wanted, tolerated, available, supply)
    appetite = (sized_appetite if sized else advisory_appetite)(spec, supply.index)
    thing = "The smallest useful pod" if sized else "The smallest share"
    eligible = reach.nodes_with_room(appetite, available, supply, thing)
    cap = np.inf if spec.max_units is None else spec.max_units
    if cap == np.inf:
        eligible = _bounded(appetite, eligible, supply)
    return Bid(service, budget, cap, np.inf, appetite, eligible, None, {})


def _bounded(appetite: Appetite, eligible: Mask, supply: Supply) -> Mask:
    bounded = np.zeros_like(eligible)
    for name, amount in appetite.demand.items():
        bounded |= eligible & (amount > 0) & np.isfinite(supply.of(name))
    if not bounded.any():
        raise Refusal(
            "UnboundedDemand",
            f"A unit needs only {BANDWIDTH}, and no matching node states how much it has. Set "
            "spec.maxUnits, or ask the admin for the FogMarket's defaultBandwidth.",
        )
    return bounded


def wanted_pods(members: Members) -> list[PodRecord]:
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
    members: Members,
    supply: Supply,
    snapshot: Snapshot,
) -> Bid:
    selected = reach.selected_nodes(spec, supply)
    position = supply.index.position
    pods = [pod for pod in wanted_pods(members) if not pod.node or pod.node in position]
    if not pods:
        raise Refusal("NoPods", _why_no_pods(service, members))
    appetite = whole_pod_appetite(spec, pods, supply.index)
    worth = np.broadcast_to(appetite.step, selected.shape)
    there = np.array([position[pod.node] for pod in pods if pod.node and pod.live], dtype=int)
    running = np.bincount(there, minlength=len(selected)).astype(float)

    wanted, most = reach.pods_per_node(pods, snapshot, supply)
    tolerated = selected & (most > 0)
    most = np.where(supply.open, most, running)
    available = selected & (most > 0)
    reach.refuse_if_nowhere(selected & (wanted | tolerated), tolerated, available, supply)
    eligible = reach.nodes_with_room(appetite, available, supply, "One pod")
    max_pods = min(len(pods), most[eligible].sum())
    cap, hoped = max_pods * worth[eligible].max(), {}
    if np.ptp(worth[eligible]) > 0:
        best = _best_places(appetite, max_pods, running * eligible, most * eligible, supply)
        cap = best @ worth + (max_pods - best.sum()) * worth[eligible].min()
        hoped = _by_node(best * worth)
    limited = (most[eligible] < max_pods).any()
    return Bid(
        service,
        budget,
        float(min(cap, spec.max_units or np.inf)),
        float(max_pods),
        appetite,
        eligible,
        limit=np.where(most < max_pods, most * worth, np.inf) if limited else None,
        running=_by_node(running * worth),
        hoped=hoped,
    )


def _by_node(units: Floats) -> dict[int, float]:
    return {node: float(units[node]) for node in np.flatnonzero(units).tolist()}


def _best_places(
    appetite: Appetite, pods: float, running: Floats, most: Floats, supply: Supply
) -> Floats:
    """Pods per node: running ones stay, and waiting ones go where they are worth most."""
    for name, need in appetite.needs(appetite.step).items():
        fit = np.divide(supply.of(name), need, out=most.copy(), where=need > 0)
        most = np.minimum(most, np.floor(fit + 1e-9))
    best_first = np.argsort(-appetite.step, kind="stable")
    room = np.maximum(most - running, 0)[best_first]
    places = running.copy()
    places[best_first] += np.clip(pods - running.sum() - (room.cumsum() - room), 0, room)
    return places


def _why_no_pods(service: ServiceRecord, members: Members) -> str:
    if members.bypassing:
        return (
            f"spec.podSelector matches {plural(len(members.bypassing), 'pod')}, but none has "
            f"schedulerName: {SCHEDULER_NAME}; set it in the workload's pod template."
        )
    for owner in sorted(set(members.shared_with.values()) - {service.name}):
        return f"The pods that spec.podSelector matches belong to the older FogService {owner}."
    return f"spec.podSelector matches no live pod in namespace {service.namespace}."
