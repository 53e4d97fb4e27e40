"""A clearing, told for one service, its pod sets and its workloads."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from fogmarket.api.names import BANDWIDTH, BANDWIDTH_KEY
from fogmarket.bidding.bids import Bid, Turn, by_node
from fogmarket.bidding.demand import Demand
from fogmarket.bidding.eligibility import HEADROOM
from fogmarket.bidding.pod_sets import PodSet, Workload, workload_of
from fogmarket.bidding.spending_order import line_of
from fogmarket.bidding.supply import Supply
from fogmarket.clearing.solving import Clearing
from fogmarket.placement.kept_room import FLAPPING_SECONDS, KeptPlace
from fogmarket.records.bodies import Resources
from fogmarket.records.membership import is_wanted
from fogmarket.records.memo import Memo
from fogmarket.records.node_index import Mask
from fogmarket.records.phrases import ConditionState, number, plural, some
from fogmarket.records.pods import PodRecord, footprint
from fogmarket.records.resources import total
from fogmarket.records.services import Grant, Places, ServiceRecord

_SATIATED = 1 - 1e-3
_ALL_PLACED = ConditionState(True, "Satiated", "Every pod that can be placed has a place.")
_NODE_LIMITED = ConditionState(
    True, "NodeLimited", "It has all that its pods can use on its nodes."
)
_QUEUED = ConditionState(
    False, "Queued", "It waits for its own team's pods to end. A higher priority would evict them."
)
_NEVER_PREEMPTS = _QUEUED._replace(message="With preemptionPolicy: Never, it waits for free room.")
_BUDGET_LIMITED = ConditionState(
    True, "BudgetLimited", "It spends its whole budget on its cheapest nodes."
)


@dataclass(frozen=True)
class WorkloadPlan:
    """The figures are pods."""

    kind: str
    name: str
    wanted: int
    running: int
    granted: int
    condition: ConditionState
    rows: list[int]
    """Its bids."""
    pods: list[PodRecord]


@dataclass(frozen=True)
class ServicePlan:
    """The figures in units or credits spent are None for a private service."""

    service: ServiceRecord
    budget: float
    condition: ConditionState
    """The state of its `Allocated` condition."""
    grants: list[Grant] = field(default_factory=list)
    fixed: Resources = field(default_factory=dict)
    """The part of each grant that is needed however few units it holds."""
    cap: float | None = None
    units: float | None = None
    spent: float | None = None
    unit_price: float | None = None
    satiated: bool | None = None
    share: Resources | None = None
    """What its units at equilibrium take."""
    rows: list[int] = field(default_factory=list)
    """Its bids."""
    pod_sets: dict[PodSet, list[Grant]] = field(default_factory=dict)
    workloads: list[WorkloadPlan] = field(default_factory=list)

    @property
    def granted_units(self) -> float | None:
        return None if self.units is None else sum(grant.units or 0 for grant in self.grants)

    @cached_property
    def grants_by_node(self) -> dict[str, Grant]:
        return {grant.node: grant for grant in self.grants}

    @property
    def pod_set_ids(self) -> tuple[str, ...] | None:
        ids = {each.id for each in self.pod_sets}.union(*(g.pod_sets or () for g in self.grants))
        return tuple(sorted(filter(None, ids))) or None

    @property
    def quota(self) -> dict[str, float]:
        return total(grant.resources for grant in self.grants)


@dataclass(frozen=True)
class Purchase:
    """What one bid has got."""

    row: int
    bid: Bid
    cap: float
    units: float
    spent: float
    unit_price: float
    can_buy_more: bool
    grants: list[Grant]
    share: Resources

    @property
    def satiated(self) -> bool:
        return self.units >= self.cap * _SATIATED

    @property
    def pods(self) -> int:
        return sum(grant.pods for grant in self.grants)


def plan_service(clearing: Clearing, service: ServiceRecord, rows: list[int]) -> ServicePlan:
    bidding, purchases = clearing.bidding, [purchase_of(clearing, row) for row in rows]
    budget, sets = bidding.budgets.credits[service.key], bidding.pod_sets.get(service.key, [])
    if bundle := bidding.bundles.get(service.key):
        plan = ServicePlan(service, budget, bundle.condition, bundle.grants, bundle.fixed)
        plan.pod_sets.update(dict.fromkeys(sets, bundle.grants))
    else:
        plan = _plan_of_purchases(clearing, service, budget, purchases)
        for each in sets:
            own = [p for p in purchases if p.bid.pod_set is each]
            plan.pod_sets[each] = own[0].grants if len(own) == 1 else _joined(own, bidding.memo)
    if kept := [each for each in clearing.places.kept if each.service == service.key]:
        plan = _with_kept_room(plan, kept)
    plan.workloads.extend(_workload_plans(clearing, plan, purchases))
    return plan


def _with_kept_room(plan: ServicePlan, kept: list[KeptPlace]) -> ServicePlan:
    """Its places are for any of the service's pods that have the same shape."""
    parts = [(each.id, grants) for each, grants in plan.pod_sets.items() if grants]
    if any(not name for name, _ in parts):
        return plan
    parts += [(each.shape, [Grant(each.node, 1.0, 1, each.request)]) for each in kept]
    return replace(plan, grants=_one_for_each_node(parts))


def purchase_of(clearing: Clearing, row: int) -> Purchase:
    market, result, bid = clearing.auction.market, clearing.result, clearing.auction.bids[row]
    demand, bought, open_to = market.demand[row], result.units[row], market.eligible[row]
    costs, units = market.unit_costs_of(row, result.prices), float(bought.sum())
    share = units * demand if demand.ndim == 1 else bought @ demand
    # Nodes where it already has all that it can place do not set its price.
    can_buy_more = open_to if bid.limit is None else open_to & (bought < bid.limit * (1 - 1e-6))
    is_open = bool(can_buy_more.any())
    granted, nodes = [*by_node(clearing.granted[row]).items()], clearing.auction.supply.index
    return Purchase(
        row,
        bid,
        float(market.max_units[row] or bid.cap),
        units,
        float(costs @ bought),
        float(costs[can_buy_more].min() if is_open else costs[open_to].max()),
        is_open,
        clearing.bidding.memo.call(Demand.grants, bid.demand, granted, nodes),
        {r: a for r, a in zip(clearing.auction.resources, share.tolist(), strict=True) if a > 0},
    )


def _plan_of_purchases(
    clearing: Clearing, service: ServiceRecord, budget: float, purchases: list[Purchase]
) -> ServicePlan:
    refusal = clearing.bidding.refusals.get(service.key)
    if refusal and not purchases:
        plan = ServicePlan(service, budget, refusal)
        cap = service.spec.max_units if service.spec else None
        return (
            plan
            if service.is_private
            else replace(plan, cap=cap, units=0.0, spent=0.0, satiated=False)
        )
    units, spent, cap = (
        sum(getattr(p, name) for p in purchases) for name in ("units", "spent", "cap")
    )
    condition, rows = refusal or _condition(clearing, purchases), [each.row for each in purchases]
    if any(BANDWIDTH in each.bid.demand.per_unit for each in purchases):
        note = unconstrained_bandwidth(
            clearing.auction.supply, clearing.granted[rows].sum(axis=0) > 0
        )
        condition = condition._replace(message=" ".join([condition.message, *note]))
    price = spent / units if len(purchases) > 1 and units else purchases[0].unit_price
    return ServicePlan(
        service,
        budget,
        condition,
        grants=_joined(purchases, clearing.bidding.memo),
        fixed=purchases[0].bid.demand.fixed,
        cap=cap if cap < np.inf else None,
        units=units,
        spent=spent,
        unit_price=price if clearing.result.priced else None,
        satiated=all(each.satiated for each in purchases),
        share=total(each.share for each in purchases),
        rows=rows,
    )


def _joined(purchases: list[Purchase], memo: Memo) -> list[Grant]:
    if len(purchases) == 1 and purchases[0].bid.pod_set is None:
        return purchases[0].grants
    parts = [(p.bid.pod_set.id if p.bid.pod_set else "", p.grants) for p in purchases]
    return memo.call(_one_for_each_node, parts)


def _one_for_each_node(by_set: list[tuple[str, list[Grant]]]) -> list[Grant]:
    """From those of pod sets, by their ids. Each says what places it has for which set."""
    on_node = defaultdict(list)
    for name, grants in by_set:
        for grant in grants:
            on_node[grant.node].append((name, grant))
    joined = []
    for node, parts in sorted(on_node.items()):
        pods, units = dict[str, int](), 0.0
        for name, grant in parts:
            pods[name] = pods.get(name, 0) + grant.pods
            units += grant.units or 0
        resources = total(grant.resources for _, grant in parts)
        places = None if "" in pods else {name: Places(count) for name, count in pods.items()}
        joined.append(Grant(node, units, sum(pods.values()), resources, pod_sets=places))
    return joined


def _condition(clearing: Clearing, purchases: list[Purchase]) -> ConditionState:
    first, short = purchases[0], [each for each in purchases if not each.satiated]
    if withheld := _room_is_kept(clearing, purchases):
        return withheld
    if not short and (limited := _team_limited(purchases)):
        return limited
    if not any(each.grants for each in purchases):
        return _gang_waits(clearing, first) or _too_small(first.bid, first.units, first.satiated)
    if any(each.can_buy_more for each in short):
        unpriced = f"That is its share under the scheme {clearing.result.scheme}."
        return (
            _BUDGET_LIMITED
            if clearing.result.priced
            else ConditionState(True, "SchemeLimited", unpriced)
        )
    if not short and first.bid.limited_by:
        message = f"{first.bid.limited_by} lets it use no more."
        return ConditionState(True, "NamespaceLimited", message)
    if (
        short
        and first.bid.allowance
        and (source := first.bid.allowance.largest_pod(first.bid.demand)[1])
    ):
        return ConditionState(True, "NamespaceLimited", f"{source} lets its pods be no larger.")
    if short:
        return _NODE_LIMITED
    cap = first.bid.service.spec and first.bid.service.spec.max_units
    if cap and (any(p.bid.capped for p in purchases) or cap == sum(p.cap for p in purchases)):
        return ConditionState(True, "Satiated", f"It has reached its cap of {plural(cap, 'unit')}.")
    granted, covered = sum(p.pods for p in purchases), sum(p.bid.max_pods for p in purchases)
    if granted < covered:
        message = f"The share covers {plural(covered, 'pod')}, but only {granted} fit whole."
        return ConditionState(True, "Fragmented", message)
    return _ALL_PLACED


def _workload_plans(
    clearing: Clearing, plan: ServicePlan, purchases: list[Purchase]
) -> list[WorkloadPlan]:
    traded = clearing.auction.supply.index.position
    wanted: dict[Workload, list[PodRecord]] = defaultdict(list)
    granted: Counter[Workload] = Counter()
    lacking: dict[Workload, PodSet] = {}
    for each, grants in plan.pod_sets.items():
        pods = [pod for pod in each.pods if is_wanted(pod, traded)]
        places, alone = sum(grant.pods for grant in grants), len(each.workloads) == 1
        # Workloads that share a set are taken to get its places in the order of their arrival.
        for index, pod in enumerate(
            pods if alone else sorted(pods, key=lambda p: (not p.node, p.created))
        ):
            workload = each.workloads[0] if alone else workload_of(pod)
            wanted[workload].append(pod)
            if index < places:
                granted[workload] += 1
            else:
                lacking.setdefault(workload, each)
    plans = []
    for workload, pods in wanted.items():
        condition = _ALL_PLACED
        if pod_set := lacking.get(workload):
            condition = _why_short(
                clearing, plan, pod_set, [p for p in purchases if p.bid.pod_set is pod_set]
            )
            if HEADROOM not in condition.message and _only_headroom_keeps_out(clearing, pod_set):
                condition = condition._replace(message=f"{condition.message} {HEADROOM}")
        name = min(pod.name for pod in pods) if workload.kind == "Pod" else workload.name
        rows = [p.row for p in purchases if p.bid.pod_set and workload in p.bid.pod_set.workloads]
        running = sum(bool(pod.node) and pod.live for pod in pods)
        plans.append(
            WorkloadPlan(
                workload.kind, name, len(pods), running, granted[workload], condition, rows, pods
            )
        )
    return sorted(plans, key=lambda each: (each.name, each.kind))


def _only_headroom_keeps_out(clearing: Clearing, pod_set: PodSet) -> bool:
    """Whether one more of its pods would fit on some node, were the headroom for sale."""
    pod = next((each for each in pod_set.pods if not each.node), None)
    spec, filters = pod_set.service.spec, clearing.filters
    if not (clearing.snapshot.settings.headroom_percent and pod and spec):
        return False
    supply, granted = filters.supply, clearing.granted_resources
    fits = filters.for_pods(pod_set.key, spec, [pod]).nodes.copy()
    is_sold_out = np.zeros_like(fits)
    for name, need in footprint(pod).items():
        taken = granted.get(name, 0.0) + need * (1 - 1e-9)
        fits &= taken <= supply.with_headroom(name)
        is_sold_out |= taken > supply.of(name)
    return bool(fits.any() and is_sold_out[fits].all())


def _why_short(
    clearing: Clearing, plan: ServicePlan, pod_set: PodSet, purchases: list[Purchase]
) -> ConditionState:
    refusals = clearing.bidding.refusals
    if refusal := refusals.get(pod_set.key) or refusals.get(plan.service.key):
        return refusal
    if not purchases:
        return plan.condition
    if withheld := _room_is_kept(clearing, purchases):
        return withheld
    if all(each.pods >= each.bid.max_pods for each in purchases) and (
        limited := _team_limited(purchases)
    ):
        return limited
    if not any(each.grants for each in purchases) and (
        waits := _gang_waits(clearing, purchases[0])
    ):
        return waits
    last = next((each for each in purchases if not each.satiated), purchases[-1])
    if why := clearing.places.not_yet.get(last.row):
        return ConditionState(False, "GangWaits" if last.bid.pods_to_come else "Queued", why)
    pod = last.bid.demand.least_step
    if last.units >= (last.pods + _SATIATED) * pod:
        if 0 < pod_set.never_preempting == sum(not each.node for each in pod_set.pods):
            return _NEVER_PREEMPTS
        if last.row in clearing.places.queued:
            return _QUEUED
        return ConditionState(
            False, "Fragmented", "Its share covers another pod, but no node has room for one."
        )
    if last.satiated and last.bid.turns[0][0] is Turn.NEW_AND_DUE and not last.bid.capped:
        return ConditionState(True, "RollingOut", "Its new pods take over one place at a time.")
    if last.satiated and (cause := last.bid.eligibility.unbindable_cause) and not last.bid.capped:
        return ConditionState(True, "NodeLimited", f"The scheduler rules out more nodes: {cause}.")
    if last.satiated and last.bid.capped:
        return ConditionState(False, "Capped", "The FogService has reached its spec.maxUnits.")
    if last.satiated or not last.can_buy_more:
        return _NODE_LIMITED
    is_queued = not (last.pods or line_of(last.bid))
    if is_queued and _has_its_nodes_to_itself(clearing, last):
        return _QUEUED
    if not clearing.result.priced:
        return _condition(clearing, [last])
    team = clearing.bidding.budgets.team_of[plan.service.key]
    cost = max(last.unit_price, float(clearing.solved.unit_costs[last.row])) * pod
    siblings = (
        grants for each, grants in plan.pod_sets.items() if each.workloads == pod_set.workloads
    )
    is_rolling = last.bid.turns[-1][0] is not Turn.USUAL
    if not (last.pods or (is_rolling and any(siblings))):
        return ConditionState(
            False,
            "Unaffordable",
            f"One pod would cost {number(cost, 3)} of the {number(team.budget, 3)} credits of "
            f"{team.name}, and that much is not left after the pods that come before it.",
        )
    return ConditionState(
        True,
        "BudgetLimited",
        f"{team.name} has spent its credits; one more pod would cost {number(cost, 3)}.",
    )


def _team_limited(purchases: list[Purchase]) -> ConditionState | None:
    why = next((each.bid.limit_reached for each in purchases if each.bid.limit_reached), "")
    return ConditionState(True, "TeamLimited", why) if why else None


def _has_its_nodes_to_itself(clearing: Clearing, purchase: Purchase) -> bool:
    """Then no budget would buy it more."""
    users = clearing.only_user[purchase.bid.eligible]
    return set(users.tolist()) - {None} == {purchase.bid.service.key}


def _room_is_kept(clearing: Clearing, purchases: list[Purchase]) -> ConditionState | None:
    rows = {each.row for each in purchases}
    keepers = [k.service for k in clearing.places.kept for row in k.withheld_from if row in rows]
    if not keepers:
        return None
    teams = sorted({clearing.bidding.budgets.team_of[key].name for key in keepers})
    return ConditionState(
        True,
        "RoomKept",
        f"The room for {plural(len(keepers), 'more pod')} is kept empty for {some(teams)}, which "
        f"gave it up and soon took it back. That ends {FLAPPING_SECONDS:.0f} s after its last use.",
    )


def _gang_waits(clearing: Clearing, purchase: Purchase) -> ConditionState | None:
    gang = next((each for each in clearing.bidding.gangs if each.key == purchase.bid.gang), None)
    return gang.waits("its team's share does not have room for them all") if gang else None


def _too_small(bid: Bid, units: float, satiated: bool) -> ConditionState:
    piece = np.maximum(bid.demand.minimum, bid.demand.step)
    smallest = np.broadcast_to(piece, bid.eligible.shape)[bid.eligible].min()
    thing = bid.service.mode.piece
    remedy = "Raise spec.maxUnits" if satiated and bid.cap < smallest else "Raise the budget"
    return ConditionState(
        False,
        "ShareTooSmall",
        f"Its share is {number(units, 2)} units, one {thing} takes {number(smallest)}, and no node "
        f"has that much left over. {remedy}, or make the pods smaller.",
    )


def unconstrained_bandwidth(supply: Supply, among: Mask) -> list[str]:
    names = [node.name for node in supply.among(among & np.isinf(supply.of(BANDWIDTH)))]
    if not names:
        return []
    return [
        f"Bandwidth is unconstrained on {some(names)}: set the annotation {BANDWIDTH_KEY} on the "
        "node, or defaultBandwidth in the FogMarket."
    ]
