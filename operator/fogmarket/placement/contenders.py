"""Each bid for whole pods, with what it and those above it hold against what they are due.

Holdings are counted in credits, at the equilibrium's prices, so that unlike pods add up.
"""

from collections import Counter, defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from fogmarket.bidding.bids import Bid
from fogmarket.bidding.budgets import Budgets
from fogmarket.bidding.spending_order import (
    QUEUE,
    Position,
    in_its_line,
    line_of,
    waiting_position,
)
from fogmarket.market.model import Market, Result
from fogmarket.market.rounding.seating import PAID_NOISE
from fogmarket.market.values import dominant_shares
from fogmarket.records.node_index import Mask
from fogmarket.records.resources import Floats

_FREE_GOODS = 1e-6
"""What is free still costs this part of all budgets, so that it too is handed out evenly."""
_SEARCH_NOISE = 1e-3
"""A team's share is exact to this part of it."""
_AS_CHEAP = 1.1


@dataclass(eq=False)
class Share:
    """Of a team, or of a group, a namespace or a FogService inside one."""

    budget: float = 0.0
    """0 under a scheme without prices."""
    due: float = 0.0
    held: float = 0.0
    ran_over: bool = False
    """Its running pods alone were more than it is due, before any empty place was added."""

    def pays_for(self, cost: float) -> bool:
        is_free = cost < 10 * _FREE_GOODS * self.due
        return is_free or self.held + cost <= self.due + self._noise(cost)

    def is_over(self, cost: float, lost: float = 0.0) -> bool:
        """Whether it could be asked for a pod of this cost, after it has `lost` others."""
        beyond = self.held - lost - self.due
        return beyond > 0 and beyond > self._noise(cost)

    def standing(self, more: float = 0.0) -> float:
        """What it holds for each credit of its budget. The lowest is served first."""
        return (self.held + more) / max(self.due, self.budget, 1e-300)

    def _noise(self, cost: float) -> float:
        return PAID_NOISE * cost + min(_SEARCH_NOISE * self.due, 0.1 * cost)


@dataclass(eq=False)
class Line:
    """A long-running workload, or a service's queue."""

    is_queue: bool
    pods: int = 0
    held: float = 0.0


@dataclass(eq=False)
class GangCount:
    least: float = 0.0
    pods: int = 0
    members: list["Contender"] = field(default_factory=list)


@dataclass(eq=False)
class Contender:
    row: int
    bid: Bid
    shares: tuple[Share, ...]
    """From its team's down to its service's."""
    line: Line
    gang: GangCount | None
    unit_cost: float
    exact: Floats
    """(M,) its units at equilibrium."""
    market: Market
    prices: Floats
    places: Counter[int] = field(default_factory=Counter)
    """By node."""
    pods: int = 0
    units: float = 0.0

    @cached_property
    def entitlement(self) -> float:
        return float(self.exact.sum())

    @cached_property
    def worth(self) -> Floats:
        """(M,) the units in one pod."""
        return np.broadcast_to(self.bid.demand.step, self.bid.eligible.shape)

    @cached_property
    def need(self) -> Floats:
        """(M,R) what one pod takes."""
        need = self.market.demand[self.row] * self.bid.demand.step[:, None]
        return np.broadcast_to(need, self.market.capacity.shape)

    @cached_property
    def pod_units(self) -> float:
        return self.bid.demand.least_step

    @cached_property
    def pod_cost(self) -> float:
        return self.unit_cost * self.pod_units

    def cost_on(self, node: int) -> float:
        """Of one pod, at that node's own prices."""
        return float(self.need[node] @ self.prices[node])

    @cached_property
    def is_dear(self) -> Mask:
        """(M,) where the equilibrium would not put it."""
        noise = 1e-4 * self.shares[0].budget
        dear = _AS_CHEAP * self.unit_cost + noise / self.bid.demand.step
        return self.market.unit_costs_of(self.row, self.prices) > dear

    @cached_property
    def most_by_eviction(self) -> float:
        """Its pods, less the waiting ones that never preempt."""
        return self.bid.max_pods - (self.bid.pod_set.never_preempting if self.bid.pod_set else 0)

    @cached_property
    def application(self) -> tuple[str, str] | None:
        """The namespace and name of the one that all its pods are of."""
        own = self.bid.pod_set and self.bid.pod_set.application
        return (self.bid.service.namespace, own.name) if own else None

    @property
    def is_of_heads(self) -> bool:
        return self.bid.is_of_heads

    @cached_property
    def cap(self) -> float:
        return float(self.market.max_units[self.row]) * (1 + 1e-9)

    @property
    def wants_more(self) -> bool:
        is_capped = self.units + self.pod_units > self.cap
        return self.pods < self.bid.max_pods and not (is_capped or self.bid.unreclaimable)

    @property
    def shortfall(self) -> float:
        """The pods that it lacks of its entitlement, or below 0 those that it has beyond it."""
        return (self.entitlement - self.units) / self.pod_units

    @property
    def is_entitled(self) -> bool:
        """To one more whole pod."""
        return self.shortfall >= 1 - PAID_NOISE

    @property
    def is_owed(self) -> bool:
        """Its team's guarantee covers its next pod."""
        return self.pods < self.bid.guaranteed_pods

    @property
    def is_paid_in_full(self) -> bool:
        return self.entitlement >= self.cap - PAID_NOISE * self.pod_units

    @property
    def next_position(self) -> Position:
        return self.position(waiting_position(self.bid), self.pods)

    def position(self, own: Position, before: int) -> Position:
        """Of one of its pods: the next if all of its places are `before` it, or else the last."""
        less = self.pods - before
        is_its_one_pod = self.line.pods - less < (self.gang.least if self.gang else 1)
        if less and self.gang and self.gang.pods <= self.gang.least:
            less = self.gang.pods  # They would all go.
        return in_its_line(
            own,
            self.bid.turn_of(before),
            float(f"{max(self.line.held - less * self.pod_cost, 0.0):.6g}"),
            self.pod_cost,
            is_its_one_pod=is_its_one_pod and not self.line.is_queue,
        )

    def may_use(self) -> Mask:
        """(M,) where it could have one more place, if there were room."""
        allowed = self.market.eligible[self.row] & (self.units + self.bid.demand.step <= self.cap)
        if self.market.max_node_units is not None:
            most = self.market.max_node_units[self.row] * (1 + 1e-9)
            allowed &= (self.places_by_node() + 1) * self.worth <= most
        return np.asarray(allowed)

    def places_by_node(self) -> Floats:
        return self.bid.on_nodes(self.places)

    def count(self, node: int, pods: int) -> None:
        units = pods * self.worth.item(node)
        self.places[node] += pods
        self.pods, self.units = self.pods + pods, self.units + units
        self.line.pods += pods
        self.line.held += units * self.unit_cost
        for share in self.shares:
            share.held += units * self.unit_cost
        if self.gang:
            self.gang.pods += pods

    def rivalry(self, other: "Contender") -> tuple[Share, Share] | None:
        """The shares of the two where their branches part. None inside one FogService."""
        if self.shares[0] is not other.shares[0]:
            return self.shares[0], other.shares[0]
        pairs = zip(self.shares, other.shares, strict=False)
        return next((pair for pair in pairs if pair[0] is not pair[1]), None)


def with_free_goods(unit_costs: Floats, market: Market, all_credits: float) -> Floats:
    return unit_costs + _FREE_GOODS * (all_credits or 1.0) * dominant_shares(market) + 1e-300


def contenders_of(
    bids: Sequence[Bid], budgets: Budgets, market: Market, result: Result, unit_costs: Floats
) -> list[Contender]:
    """With no places yet. A bid that is not for whole pods is taken to hold just what it is due."""
    shares: dict[Hashable, Share] = defaultdict(Share)
    above = {}
    for key, credits in budgets.credits.items():
        path = budgets.team_of[key], *budgets.path[key], key
        above[key] = tuple(shares[path[: depth + 1]] for depth in range(len(path)))
        for share in above[key] if result.priced else ():
            share.budget += credits
    costs = with_free_goods(unit_costs, market, sum(budgets.credits.values()))
    lines: dict[Hashable, Line] = {}
    gangs, found = defaultdict[str, GangCount](GangCount), []
    for row, (bid, units) in enumerate(zip(bids, result.total_units.tolist(), strict=True)):
        own, cost = above[bid.service.key], float(costs[row])
        for share in own:
            share.due += cost * units
            share.held += cost * units * (not bid.in_whole_pods)
        if bid.in_whole_pods:
            name = line_of(bid)
            line = lines.setdefault((bid.service.key, bid.priority, name), Line(name == QUEUE))
            gang = gangs[bid.gang] if bid.gang else None
            found.append(
                Contender(row, bid, own, line, gang, cost, result.units[row], market, result.prices)
            )
            if gang:
                gang.least += bid.gang_pods
                gang.members.append(found[-1])
                gang.members.sort(key=lambda member: not member.is_of_heads)
    return found
