"""What a namespace's own ResourceQuotas and LimitRanges let a service's sized pods use.

Whole pods need none of this, since a pod that exists has been admitted. A quota's use is counted
here from the pods, because its status runs ahead of them and behind them.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from fogmarket.api.selectors import selects
from fogmarket.bidding.demand import Demand
from fogmarket.bidding.sized.fixed_costs import FixedCosts, fixed_costs
from fogmarket.records.membership import ServicePods
from fogmarket.records.pods import PodRecord
from fogmarket.records.resource_quotas import LimitRangeRecord, QuotaRecord, counted_as
from fogmarket.records.resources import SLOTS, Floats, less, piece_size
from fogmarket.records.services import ServiceRecord
from fogmarket.records.sized.templates import sized_resources
from fogmarket.records.sizes import PerNode, units_in
from fogmarket.records.snapshot import Snapshot


class QuotaRoom(NamedTuple):
    """One service's part of one entry of a ResourceQuota."""

    source: str
    resource: str
    per_pod: float
    amount: float


@dataclass(frozen=True)
class Allowance:
    costs: FixedCosts
    ranges: Sequence[LimitRangeRecord]
    rooms: list[QuotaRoom] = field(default_factory=list)

    def largest_pod(self, demand: Demand) -> tuple[PerNode, str]:
        """In units, and what says so."""
        bounds = [(r.source, r.resource, r.amount - r.per_pod) for r in self.rooms]
        for each in self.ranges:
            beside = less(each.pod.most, self.costs.limits)
            sizes = [*each.container.most.items(), *((r, beside[r]) for r in each.pod.most)]
            bounds += [(f"LimitRange {each.name} ({r})", r, amount) for r, amount in sizes]
        most, source = np.full(1, np.inf), ""
        for name, resource, amount in bounds:
            units = _units(demand, resource, amount)
            most, source = np.minimum(most, units), name if (units < most).any() else source
        return most, source

    def most_pods(self) -> float:
        counts = (r.amount / r.per_pod for r in self.rooms if r.per_pod)
        return float(np.floor(min(counts, default=np.inf) + 1e-9))

    def cap(self, demand: Demand, nodes: np.ndarray, pods: int) -> tuple[float, str]:
        """The most units in this many pods, on the best of these nodes, and what says so."""
        there = demand.on(nodes)
        caps = [
            (float(_units(there, r.resource, r.amount - pods * r.per_pod).max()), r.source)
            for r in self.rooms
        ]
        return min(caps, default=(np.inf, ""))

    def trimmed(self, demand: Demand, units: Floats, published: Floats) -> Floats:
        """The grants, cut to fit. What is new goes first, so that the rest holds still."""
        units, minimum = units.copy(), np.broadcast_to(demand.minimum, units.shape)
        for room in self.rooms:
            per_unit = np.broadcast_to(demand.per_unit.get(room.resource, 0.0), units.shape)
            order = sorted(np.flatnonzero(units).tolist(), key=lambda j: (published[j], units[j]))
            for floor, node in [(published[j], j) for j in order] + [(0.0, j) for j in order]:
                sized = demand.sizes(units).get(room.resource, np.zeros(1))
                excess = sized.sum() + room.per_pod * np.count_nonzero(units) - room.amount
                if excess <= 1e-9 * room.amount:
                    break
                left = 0.0
                if per_unit[node]:
                    left = _whole(room.resource, sized[node] - excess) / per_unit[node]
                left = min(max(left, floor), units[node])
                units[node] = left if left >= minimum[node] * (1 - 1e-9) else 0.0
        return units


def _whole(resource: str, amount: float) -> float:
    piece = piece_size(resource)
    return float(np.floor(amount / piece + 1e-9)) * piece if piece else amount


def _units(demand: Demand, resource: str, amount: float) -> PerNode:
    if amount < -1e-9:
        return np.zeros(1)
    per_unit = demand.per_unit.get(resource, np.zeros(1))
    return units_in(_whole(resource, max(amount, 0.0)), per_unit, np.inf)


def allowances(
    snapshot: Snapshot, members: Mapping[str, ServicePods], credits: Mapping[str, float]
) -> dict[str, Allowance]:
    """For each service with a template. Those of one namespace divide its quotas by budget."""
    found, buyers = {}, defaultdict(list)
    for service in snapshot.services:
        if service.spec and service.spec.template:
            costs = fixed_costs(service, service.spec, snapshot, members[service.key].sized)
            found[service.key] = Allowance(costs, snapshot.limit_ranges.get(service.namespace, ()))
            if service.namespace in snapshot.quotas and credits[service.key]:
                buyers[service.namespace].append(service)
    ours = {pod.key for own in buyers.values() for s in own for pod, _ in members[s.key].sized}
    others = defaultdict(list)
    for pod in snapshot.pods if buyers else ():
        if pod.namespace in buyers and not pod.finished and pod.key not in ours:
            others[pod.namespace].append(pod)
    for namespace, services in buyers.items():
        for quota in (each for each in snapshot.quotas[namespace] if not each.ours):
            bound = [s for s in services if selects(quota.scopes, found[s.key].costs.scopes)]
            for entry in quota.hard:
                _divide(quota, entry, bound, others[namespace], found, credits)
    return found


def _divide(
    quota: QuotaRecord,
    entry: str,
    services: list[ServiceRecord],
    others: list[PodRecord],
    found: Mapping[str, Allowance],
    credits: Mapping[str, float],
) -> None:
    part, resource = counted_as(entry)
    per_pod, wanted = {}, {}
    for service in services:
        assert service.spec
        spec, costs = service.spec, found[service.key].costs
        per_pod[service.key] = getattr(costs, part).get(resource, 0.0)
        if resource in sized_resources(spec):
            demands = [spec.base_demand or {}, *(each.demand for each in spec.node_demands)]
            per_unit = max(each.get(resource, 0.0) for each in demands)
            size = np.inf if spec.max_units is None else spec.max_units * per_unit
            wanted[service.key] = size + per_pod[service.key] * max(len(service.grants), 1)
        elif per_pod[service.key]:
            wanted[service.key] = np.inf
    left = quota.hard[entry]
    for pod in others if wanted else ():
        if selects(quota.scopes, pod.scopes):
            used = pod.limits if part == "limits" else pod.request
            left -= 1.0 if resource == SLOTS else used.get(resource, 0.0)
    weights, source = sum(credits[key] for key in wanted), f"ResourceQuota {quota.name} ({entry})"
    # Those that want least for their budget come first, and leave the rest to the others.
    in_order = sorted(wanted, key=lambda key: (wanted[key] / credits[key], credits[key], key))
    for key in in_order:
        due = max(left, 0.0) * min(credits[key] / max(weights, 1e-300), 1.0)
        if key != in_order[-1]:
            due = min(due, wanted[key])
            due = max(np.floor(due + 1e-9), min(left, 1.0)) if resource == SLOTS else due
        found[key].rooms.append(QuotaRoom(source, resource, per_pod[key], float(due)))
        left, weights = left - due, weights - credits[key]
