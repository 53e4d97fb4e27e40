"""Marks the bids that guarantees cover, and cuts those that would pass a limit."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from fogmarket.api.fogmarket import Bound
from fogmarket.bidding.bids import Bid
from fogmarket.bidding.bounds.guarantees import covered_units, guarantees_in_force
from fogmarket.bidding.bounds.rationing import need_of, ration, unit_need
from fogmarket.bidding.budgets import Budgets
from fogmarket.bidding.eligibility import NodeFilters
from fogmarket.bidding.sized.allowances import QuotaRoom
from fogmarket.bidding.spending_order import Rows
from fogmarket.records.bodies import Resources
from fogmarket.records.phrases import amounts_text, some
from fogmarket.records.pods import PodRecord, footprint
from fogmarket.records.resources import less, shortages, total
from fogmarket.records.team_limits import counts_toward_a_limit

_NEARLY = 0.98
"""Grants of sized pods hold still within a deadband, so they may stay a little short."""


@dataclass
class BoundPlan:
    bound: Bound
    guarantee: Resources
    """In force."""
    shortfall: Resources = field(default_factory=dict)
    """What it wants of its stated guarantee, and does not hold."""


class Bounding:
    def __init__(self, filters: NodeFilters, budgets: Budgets) -> None:
        self._filters, self._budgets, settings = filters, budgets, filters.snapshot.settings
        supply = filters.supply
        self._supply = {r: float(each[supply.open].sum()) for r, each in supply.amounts.items()}
        in_force, self.warnings = guarantees_in_force(settings, self._supply)
        self.plans = [BoundPlan(each, in_force.get(each, {})) for each in settings.bounds]
        self._pods: dict[Bound, list[PodRecord]] = defaultdict(list)
        for pod in filters.snapshot.pods if settings.bounds else ():
            for bound in settings.bounds_over.get(pod.namespace, ()):
                if counts_toward_a_limit(pod, is_on_a_lost_node=self._is_lost(pod.node)):
                    self._pods[bound].append(pod)
        self._left = {
            each: _cut(each.limit, total(map(footprint, self._without_a_bid(each))))
            for each in settings.bounds
            if each.limit
        }

    def has_a_guarantee(self, namespace: str) -> bool:
        bounds = self._filters.snapshot.settings.bounds_over.get(namespace, ())
        return any(each.guarantee for each in bounds)

    def take_for_a_bundle(self, namespace: str, amounts: Resources) -> float:
        """Returns the part of a private service's bundle that the limits let it have."""
        bounds = self._filters.snapshot.settings.bounds_over.get(namespace, ())
        limited = [each for each in bounds if each.limit]
        parts = [
            left / amounts[name]
            for each in limited
            for name, left in self._left[each].items()
            if amounts.get(name)
        ]
        part = min([1.0, *parts])
        for each in limited:
            self._left[each] = _cut(self._left[each], {r: a * part for r, a in amounts.items()})
        return part

    def applied_to(self, bids: list[Bid]) -> list[Bid]:
        """From the namespaces outward, so that a group's limit spares its members' guarantees."""
        bids, by_namespace = list(bids), defaultdict(list)
        for row, bid in enumerate(bids):
            by_namespace[bid.service.namespace].append(row)
        for plan in self.plans:
            own = sorted(row for name in plan.bound.namespaces for row in by_namespace[name])
            if plan.bound.limit:
                for row, bid in self._limited(plan.bound, [(row, bids[row]) for row in own]):
                    bids[row] = bid
            if plan.guarantee:
                for row, bid in self._guaranteed(plan, [(row, bids[row]) for row in own]):
                    bids[row] = bid
        return [self._within_its_means(bid) for bid in bids] if self.plans else bids

    def _limited(self, bound: Bound, rows: Rows) -> Rows:
        units, changed = ration(rows, self._budgets, self._left[bound]), []
        for row, bid in rows:
            if units[row] < bid.cap * (1 - 1e-9):
                names = unit_need(bid).keys() & bound.limit.keys()
                limit = amounts_text({name: bound.limit[name] for name in sorted(names)})
                why = f"The admin limits {bound} to {limit}, and that leaves no room for more."
                bid = _capped(bid, units[row], why)
            changed.append((row, _with_an_exact_cap(bid, bound)))
        is_full = any(bid.limit_reached for _, bid in changed)
        held = total(map(footprint, self._pods[bound]))
        is_over = shortages({name: held.get(name, 0.0) for name in bound.limit}, bound.limit)
        others = [p.key for p in self._pods[bound] if not (p.uses_our_scheduler or p.sizing)]
        if others and (is_full or is_over):
            self.warnings.append(
                f"Pods that the fogmarket scheduler did not place count against the limit of "
                f"{bound}: {some(others)}. Only a ResourceQuota can refuse such pods."
            )
        return changed

    def _guaranteed(self, plan: BoundPlan, rows: Rows) -> Rows:
        stated = plan.bound.guarantee
        covered = wanted = covered_units(rows, self._budgets, plan.guarantee, self._supply)
        if plan.guarantee != stated:
            wanted = covered_units(rows, self._budgets, stated, self._supply)
        lacking = total(
            need_of(bid, wanted[row] - held)
            for row, bid in rows
            if (held := _held_units(bid))
            < wanted.get(row, 0.0) * (1 - 1e-6 if bid.pod_set else _NEARLY)
        )
        plan.shortfall = {name: lacking.get(name, 0.0) for name in stated}
        return [
            (row, replace(bid, guaranteed=max(bid.guaranteed, covered.get(row, 0.0))))
            for row, bid in rows
        ]

    def _within_its_means(self, bid: Bid) -> Bid:
        """Without a budget, a team has its guarantee and no more."""
        has_more = (
            bid.unreclaimable or bid.service.is_stray or self._budgets.credits[bid.service.key]
        )
        if has_more or bid.guaranteed >= bid.cap * (1 - 1e-9):
            return bid
        return _capped(bid, bid.guaranteed, "Its team has no budget to go beyond its guarantee.")

    def _without_a_bid(self, bound: Bound) -> Iterable[PodRecord]:
        """Pods of no service, and pods on nodes that are not traded."""
        members, traded = self._filters.members, self._filters.supply.index.position
        own = (each for key, each in members.items() if key.partition("/")[0] in bound.namespaces)
        bidding = {p.key for each in own for p in (*each.pods, *(pod for pod, _ in each.sized))}
        return (p for p in self._pods[bound] if p.key not in bidding or p.node not in traded)

    def _is_lost(self, node: str) -> bool:
        position = self._filters.supply.index.position.get(node)
        return position is not None and bool(self._filters.supply.lost[position])


def _cut(amounts: Mapping[str, float], taken: Resources) -> Resources:
    left = less(amounts, taken)
    return {name: max(left[name], 0.0) for name in amounts}


def _held_units(bid: Bid) -> float:
    if bid.in_whole_pods:
        return bid.running_pods * bid.cap / max(bid.max_pods, 1.0)
    return sum(bid.running.values()) if bid.service.mode.has_pods else float(bid.granted().sum())


def _capped(bid: Bid, units: float, why: str) -> Bid:
    pods = float(round(units * bid.max_pods / bid.cap)) if bid.in_whole_pods else np.inf
    guaranteed = min(bid.guaranteed, units)
    return replace(
        bid, cap=units, max_pods=pods, guaranteed=guaranteed, capped=True, limit_reached=why
    )


def _with_an_exact_cap(bid: Bid, bound: Bound) -> Bid:
    """Each sized pod has a fixed cost, so a cap in units holds a service only roughly."""
    if not (bid.allowance and bid.cap < np.inf):
        return bid
    need, fixed = need_of(bid, bid.cap), bid.demand.fixed
    names = sorted(bound.limit.keys() & unit_need(bid).keys() & fixed.keys())
    rooms = [QuotaRoom(f"The limit of {bound}", r, fixed[r], need.get(r, 0.0)) for r in names]
    return replace(bid, allowance=replace(bid.allowance, rooms=[*bid.allowance.rooms, *rooms]))
