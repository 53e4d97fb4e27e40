"""A private service's bundle as a bid that is sure to win exactly that bundle.

Rounding, pods and statuses then treat it like any other share. For a divisible service, one
"unit" is its whole bundle on a node, which says nothing of the units that its agent counts in.
"""

from dataclasses import replace

import numpy as np

from fogmarket.api.fogservice import FogServiceSpec
from fogmarket.bidding import reach
from fogmarket.bidding.bids import Bid, make_bid, wanted_pods
from fogmarket.bidding.demand import Demand, bundle_demand
from fogmarket.bidding.eligibility import Places
from fogmarket.bidding.supply import Supply
from fogmarket.records.bodies import NOTHING
from fogmarket.records.conditions import NoBid
from fogmarket.records.constraints import read_constraints
from fogmarket.records.membership import ServicePods
from fogmarket.records.node_index import Mask
from fogmarket.records.private_shares import Bundle
from fogmarket.records.resources import SLOTS, Floats, comes_in_pieces, floor_amounts
from fogmarket.records.services import Mode, ServiceRecord
from fogmarket.records.templates import pod_spec_of

_SOLVER_NOISE = 1e-2
"""In pieces. The agents' answer is good to a thousandth."""


def nodes_open_to(
    service: ServiceRecord, spec: FogServiceSpec, members: ServicePods, places: Places
) -> Mask:
    """Where the agent may bid. Selectors and tolerations are public. Raises NoBid."""
    supply = places.supply
    wanted = reach.selected_nodes(spec, supply)
    if service.mode is Mode.WHOLE_PODS and (pods := wanted_pods(members)):
        tolerated = wanted & (places.for_whole_pods(pods)[1] > 0)
    else:
        constraints = read_constraints(pod_spec_of(spec), NOTHING, service.namespace)
        wanted = wanted & places.wanted(constraints)
        tolerations = reach.own_tolerations(spec) + constraints.tolerations
        tolerated = wanted & supply.index.tolerated(tolerations)
    reach.refuse_if_nowhere(wanted, tolerated, tolerated & supply.open, supply)
    return tolerated & supply.open


def private_bid(
    service: ServiceRecord,
    spec: FogServiceSpec,
    weight: float,
    members: ServicePods,
    places: Places,
) -> Bid:
    """`weight` is a budget that outbids every public service."""
    share, supply = places.snapshot.private.of(service), places.supply
    allowed = nodes_open_to(service, spec, members, places)
    amounts = _as_arrays(share.bundle, supply)
    if service.mode is Mode.WHOLE_PODS and amounts:
        bid = _whole_pods_within(make_bid(service, weight, members, places), amounts)
    else:
        bid = _divisible(service, spec, weight, _in_whole_pieces(amounts), allowed)
    if bid.cap > 0 and bid.eligible.any():
        return bid
    if not share.condition.ok:
        raise NoBid(share.condition.reason, share.condition.message)
    if not amounts and service.key not in places.snapshot.private.shares:
        raise NoBid("AwaitingAgent", "It is private, and no quota has been published for it.")
    raise NoBid("ShareTooSmall", "Its agent has won nothing, or less than a pod or device.")


def _as_arrays(bundle: Bundle, supply: Supply) -> dict[str, Floats]:
    amounts: dict[str, Floats] = {}
    for node, resources in bundle.items():
        for name, amount in resources.items():
            if amount > 0 and name in supply.amounts and node in supply.index.position:
                row = amounts.setdefault(name, np.zeros(len(supply.nodes)))
                row[supply.index.position[node]] = amount
    return amounts


def _in_whole_pieces(amounts: dict[str, Floats]) -> dict[str, Floats]:
    """Part of a GPU is of no use, and neither is what was bought to go with that part."""
    kept: Floats | float = 1.0
    for name, amount in amounts.items():
        if comes_in_pieces(name):
            whole = np.floor(amount + _SOLVER_NOISE)
            kept = np.minimum(
                kept, np.divide(whole, amount, out=np.ones_like(amount), where=amount > 0)
            )
    return {
        name: floor_amounts(name, amount * kept + _SOLVER_NOISE * comes_in_pieces(name))
        for name, amount in amounts.items()
    }


def _divisible(
    service: ServiceRecord,
    spec: FogServiceSpec,
    weight: float,
    amounts: dict[str, Floats],
    allowed: Mask,
) -> Bid:
    demand, usable = bundle_demand(spec, amounts, len(allowed))
    eligible = allowed & usable
    return Bid(
        service,
        weight,
        float(eligible.sum()),
        np.inf,
        demand,
        eligible,
        eligible.astype(float),
        {},
    )


def _whole_pods_within(bid: Bid, amounts: dict[str, Floats]) -> Bid:
    """As many pods as the bundle covers in all, on the nodes where it lies."""
    covered = _pods_covered(bid.demand, amounts) * bid.eligible
    limit = np.minimum(np.ceil(covered - _SOLVER_NOISE), np.inf if bid.limit is None else bid.limit)
    pods = min(bid.max_pods, float(np.floor(covered.sum() * (1 + 1e-3) + _SOLVER_NOISE)))
    return replace(bid, cap=pods, max_pods=pods, eligible=limit > 0, limit=np.maximum(limit, 0.0))


def _pods_covered(demand: Demand, amounts: dict[str, Floats]) -> Floats:
    nothing = np.zeros_like(next(iter(amounts.values())))
    covers = [
        amounts.get(name, nothing) / need for name, need in demand.per_unit.items() if name != SLOTS
    ]
    return np.min(covers, axis=0) if covers else nothing
