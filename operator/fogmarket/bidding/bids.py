"""A service's spec and pods, turned into what it asks of the market."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fogmarket.api.fogservice import FogServiceSpec
from fogmarket.api.names import BANDWIDTH
from fogmarket.bidding.demand import Demand, advisory_demand
from fogmarket.bidding.eligibility import Eligibility, NoBid, NodeFilters
from fogmarket.bidding.pod_sets import PodSet
from fogmarket.bidding.sized.allowances import Allowance
from fogmarket.bidding.supply import Supply
from fogmarket.records.node_index import Mask
from fogmarket.records.pods import PodRecord
from fogmarket.records.resources import Floats
from fogmarket.records.services import ServiceRecord


class Turn(IntEnum):
    """A workload's pods differ in this only during a rollout; see `rollouts.py`."""

    NEW_AND_DUE = -2
    OLD_AND_SERVING = -1
    USUAL = 0
    OLD_AND_BROKEN = 1
    SURGE = 2


class Age(NamedTuple):
    """The lowest is the oldest. It keeps the pods of an application together, its heads first."""

    at: float = 0.0
    application: str = ""
    within: float = 0.0


@dataclass(frozen=True)
class Bid:
    service: ServiceRecord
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
    pod_set: PodSet | None = None
    capped: bool = False
    """`spec.maxUnits` or its team's limit leaves some of its pods out."""
    limit_reached: str = ""
    """Names that limit."""
    guaranteed: float = 0.0
    """The units that its team's guarantee covers."""
    stays: bool = False
    """Its pods run, and are not to be moved: `eligible` is only where they are."""
    could_move_to: Mask | None = None
    """Where such a pod may go after all, if its node becomes much dearer than the others."""
    unreclaimable: bool = False
    """Its pods cannot be reclaimed, so it is bought whatever it costs."""
    turns: tuple[tuple[Turn, float], ...] = ((Turn.USUAL, np.inf),)
    """When its pods come among those of its workload: so many at each turn."""
    pods: Sequence[PodRecord] = ()
    """The whole pods that `running` counts."""
    age: Age = field(default_factory=Age)
    """When the oldest application was made that has one of its pods waiting, or else running."""
    gang: str = ""
    gang_pods: float = 0.0
    """The key of its gang, and how many of its pods that needs in order to run at all."""
    pods_to_come: int = 0
    """For the head of a group: the pods of that group that do not exist yet."""
    allowance: Allowance | None = None
    """For sized pods."""
    limited_by: str = ""
    """The ResourceQuota that sets its cap."""

    @property
    def identity(self) -> tuple[object, ...]:
        """The same from round to round."""
        return self.service.key, self.pod_set and self.pod_set.id, self.stays

    @property
    def in_whole_pods(self) -> bool:
        return self.max_pods < np.inf

    @property
    def running_pods(self) -> float:
        step = self.demand.step
        return float(round(sum(u / step[node % len(step)] for node, u in self.running.items())))

    @cached_property
    def dominant_share(self) -> float:
        """The most that one unit takes of any resource, as a part of all nodes together."""
        pooled, needs = self.eligibility.supply.pooled, self.demand.per_unit.items()
        parts = (min(need.tolist()) / pooled[name] for name, need in needs if pooled.get(name))
        return max(parts, default=0.0)

    @property
    def priority(self) -> int:
        return self.pod_set.priority if self.pod_set else 0

    @property
    def is_of_heads(self) -> bool:
        return bool(self.pod_set and self.pod_set.is_of_heads)

    @property
    def guaranteed_pods(self) -> float:
        return float(round(self.guaranteed * self.max_pods / self.cap)) if self.guaranteed else 0.0

    def turn_of(self, number: float) -> Turn:
        """Of its pod that has this many before it."""
        for turn, pods in self.turns:
            if (number := number - pods) < 0:
                return turn
        return self.turns[-1][0]

    def on_nodes(self, units: Mapping[int, float]) -> Floats:
        spread = np.zeros(len(self.eligible))
        spread[list(units)] = list(units.values())
        return spread

    def granted(self) -> Floats:
        """The units that the status grants now, on each node; for a pod set, to all of its bids."""
        position, units = self.eligibility.supply.index.position, np.zeros(len(self.eligible))
        wanted = self.pod_set.id if self.pod_set else ""
        is_whole = self.in_whole_pods
        for grant in self.service.grants:
            amount = grant.places_for(wanted).pods if is_whole else grant.units
            if amount and (node := position.get(grant.node)) is not None:
                units[node] = amount
        return np.maximum(units * self.demand.step if is_whole else units, 0.0)


def spec_of_a_bidder(
    service: ServiceRecord, budget: float, *, has_a_guarantee: bool = False
) -> FogServiceSpec:
    """Raises NoBid for a service that cannot buy anything anywhere."""
    spec = service.spec
    if spec is None:
        raise NoBid("InvalidSpec", str(service.problem))
    if spec.budget == 0:
        raise NoBid("Paused", "spec.budget is 0.")
    if budget == 0 and not (service.is_stray or has_a_guarantee):
        raise NoBid(
            "NoNamespaceBudget",
            f"The FogMarket gives namespace {service.namespace} no budget; ask its admin for an "
            "entry in spec.namespaceBudgets.",
        )
    if spec.max_units == 0:
        raise NoBid("ZeroCap", "spec.maxUnits is 0.")
    return spec


def advisory_bid(service: ServiceRecord, spec: FogServiceSpec, filters: NodeFilters) -> Bid:
    """Raises NoBid, with the first cause that the user would have to mend."""
    supply, eligibility = filters.supply, filters.for_service(service, spec)
    demand, cap = advisory_demand(spec, supply.index), spec.max_units or np.inf
    eligible = bounded(demand, eligibility.with_room_for(demand, "The smallest share"), cap, supply)
    return Bid(service, cap, demand, eligibility, eligible)


def bounded(demand: Demand, eligible: Mask, cap: float, supply: Supply) -> Mask:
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


def by_node(units: Floats) -> dict[int, float]:
    (nodes,) = (units != 0).nonzero()
    return dict(zip(nodes.tolist(), units[nodes].tolist(), strict=True))
