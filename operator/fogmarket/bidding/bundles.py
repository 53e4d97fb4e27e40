"""Private services do not bid here. Their agents have won bundles, which come off the supply.

A bundle is cut to what can run: eligible nodes, whole devices and whole pods. What is cut off
stays in the supply, on which the public services are then cleared.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from fogmarket.bidding.bids import Bid, by_node, spec_of_a_bidder
from fogmarket.bidding.bounds.bounding import Bounding
from fogmarket.bidding.demand import Demand, bundle_demand
from fogmarket.bidding.eligibility import NoBid, NodeFilters
from fogmarket.bidding.no_pods import no_pods
from fogmarket.bidding.pod_sets import PodSet
from fogmarket.bidding.sized.allowances import Allowance
from fogmarket.bidding.sized.sized_bids import admitted_nodes
from fogmarket.bidding.supply import Supply
from fogmarket.bidding.whole_pod_bids import whole_pod_bid
from fogmarket.market.greedy import in_turn
from fogmarket.records.bodies import Resources
from fogmarket.records.phrases import ConditionState
from fogmarket.records.resources import SLOTS, Floats, comes_in_pieces, floor_amounts
from fogmarket.records.services import Grant, ServiceRecord
from fogmarket.records.snapshot import Bundle

_SOLVER_NOISE = 1e-2
"""A bundle that is this part of a pod or device short still counts as covering it."""
_NO_ROOM = ConditionState(False, "ShareTooSmall", "No node has room for what its agent has won.")

Amounts = dict[str, Floats]
"""By resource, over the nodes."""


@dataclass(frozen=True)
class FixedBundle:
    grants: list[Grant]
    condition: ConditionState
    fixed: Resources
    """What each of its sized pods needs besides the sized container."""


@dataclass
class _Pieces:
    """A bundle as pieces: whole pods, or else all of the bundle on one node."""

    demand: Demand
    in_all: float
    preferences: list[Floats]
    """The most pieces on each node, in the first pass over all claims, the second, and so on."""
    taken: Floats


def fix_bundles(
    services: Sequence[ServiceRecord],
    budgets: Mapping[str, float],
    allowances: Mapping[str, Allowance],
    filters: NodeFilters,
    bounding: Bounding,
) -> tuple[dict[str, FixedBundle], dict[str, ConditionState]]:
    """Each private service's grants, or else why it has none."""
    supply, private = filters.supply, filters.snapshot.private
    won = {each.key: _as_arrays(private.of(each).bundle, supply) for each in services}
    # The supply may have shrunk since the agents cleared. Then all give way in proportion.
    fits = {}
    for name in {name for amounts in won.values() for name in amounts}:
        asked = np.sum([amounts[name] for amounts in won.values() if name in amounts], axis=0)
        short = asked > supply.of(name) * (1 + 1e-9)
        fits[name] = np.divide(supply.of(name), asked, out=np.ones_like(asked), where=short)
    claims, refusals = {}, {}
    for each in services:
        part = reduce(
            np.minimum, (np.where(a > 0, fits[r], 1) for r, a in won[each.key].items()), np.ones(1)
        )
        amounts = {name: amount * part for name, amount in won[each.key].items()}
        in_all = {name: float(amount.sum()) for name, amount in amounts.items()}
        allowed = bounding.take_for_a_bundle(each.namespace, in_all)
        amounts = {name: amount * allowed for name, amount in amounts.items()}
        try:
            claims[each.key] = _claim(
                each, budgets[each.key], amounts, allowances.get(each.key), filters
            )
        except NoBid as refusal:
            refusals[each.key] = refusal.condition
    _place(list(claims.values()), supply)
    bundles = {}
    for each in (each for each in services if each.key in claims):
        claim = claims[each.key]
        taken = [*by_node(claim.taken).items()]
        grants = [replace(g, units=None) for g in claim.demand.grants(taken, supply.index)]
        condition = private.of(each).condition if grants else _NO_ROOM
        bundles[each.key] = FixedBundle(grants, condition, claim.demand.fixed)
    return bundles, refusals


def _claim(
    service: ServiceRecord,
    budget: float,
    amounts: Amounts,
    allowance: Allowance | None,
    filters: NodeFilters,
) -> _Pieces:
    spec, private = spec_of_a_bidder(service, budget), filters.snapshot.private
    if filters.snapshot.settings.scheme != "geg":
        raise NoBid("NeedsMarketScheme", "Private clearing needs the scheme geg.")
    eligibility = filters.for_service(service, spec)
    eligibility.require_a_node()
    if service.mode.selects_pods and amounts:
        if not (pods := filters.members[service.key].wanted(filters.supply.index.position)):
            raise no_pods(service, spec, filters)
        claim = _in_whole_pods(
            whole_pod_bid(PodSet(service, "", pods), pods, spec, filters), amounts
        )
    else:
        costs = allowance.costs if allowance else None
        demand, usable = bundle_demand(costs, _in_whole_pieces(amounts), len(eligibility.nodes))
        whole = (usable & eligibility.nodes).astype(float)
        if allowance and whole.any():
            whole *= admitted_nodes(service, whole > 0, filters)
            whole = np.minimum(whole, allowance.largest_pod(demand)[0])
            whole = allowance.trimmed(demand, whole * (whole >= demand.minimum), 0 * whole)
        claim = _Pieces(demand, whole.sum(), [whole], np.zeros_like(whole))
    if claim.in_all > 0:
        return claim
    if not (condition := private.of(service).condition).ok:
        raise NoBid(condition.reason, condition.message)
    if not amounts and service.key not in private.shares:
        raise NoBid("AwaitingAgent", "It is private, and no quota has been published for it.")
    raise NoBid("ShareTooSmall", "Its agent has won nothing, or less than a pod or device.")


def _in_whole_pods(bid: Bid, amounts: Amounts) -> _Pieces:
    """As many pods as the bundle covers in all, on the nodes where it lies."""
    covered = _pods_covered(bid.demand, amounts) * bid.eligible
    limit = np.minimum(np.ceil(covered - _SOLVER_NOISE), bid.eligibility.most_pods)
    pods = min(bid.max_pods, float(np.floor(covered.sum() * (1 + 1e-3) + _SOLVER_NOISE)))
    running = bid.on_nodes(bid.running)
    preferences = [running, bid.granted(), np.floor(covered + _SOLVER_NOISE), limit]
    return _Pieces(bid.demand, pods, [np.minimum(each, limit) for each in preferences], 0 * limit)


def _place(claims: list[_Pieces], supply: Supply) -> None:
    free = {name: amounts * (1 + 1e-12) for name, amounts in supply.amounts.items()}
    for turn in range(max((len(each.preferences) for each in claims), default=0)):
        for claim in (each for each in claims if turn < len(each.preferences)):
            more, piece = claim.preferences[turn] - claim.taken, claim.demand.needs(np.ones(1))
            for name, need in piece.items():
                fit = np.divide(free.get(name, 0.0), need, out=more.copy(), where=need > 0)
                more = np.maximum(np.minimum(more, np.floor(fit)), 0)
            more = in_turn(more, np.arange(len(more)), claim.in_all - claim.taken.sum())
            claim.taken += more
            for name in piece.keys() & free.keys():
                free[name] -= more * piece[name]


def _as_arrays(bundle: Bundle, supply: Supply) -> Amounts:
    amounts: Amounts = {}
    for node, resources in bundle.items():
        for name, amount in resources.items():
            if amount > 0 and name in supply.amounts and node in supply.index.position:
                row = amounts.setdefault(name, np.zeros(len(supply.nodes)))
                row[supply.index.position[node]] = amount
    return amounts


def _in_whole_pieces(amounts: Amounts) -> Amounts:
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


def _pods_covered(demand: Demand, amounts: Amounts) -> Floats:
    nothing = np.zeros_like(next(iter(amounts.values())))
    covers = [
        amounts.get(name, nothing) / need for name, need in demand.per_unit.items() if name != SLOTS
    ]
    return np.min(covers, axis=0) if covers else nothing
