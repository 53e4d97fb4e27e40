"""A clearing, told per service and per node."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from fogmarket.api.errors import printable
from fogmarket.api.names import BANDWIDTH
from fogmarket.bidding.bounds.bounding import BoundPlan
from fogmarket.bidding.budgets import Team
from fogmarket.bidding.pod_sets import MAX_POD_SETS, MAX_POD_SETS_IN_A_NAMESPACE
from fogmarket.bidding.supply import NodeState
from fogmarket.clearing.service_plans import (
    ServicePlan,
    WorkloadPlan,
    plan_service,
    unconstrained_bandwidth,
)
from fogmarket.clearing.solving import Clearing
from fogmarket.clearing.unmatched_names import unmatched_names
from fogmarket.market.certificate import TOLERANCE
from fogmarket.records.bodies import Resources
from fogmarket.records.enrolment import is_default
from fogmarket.records.nodes import NodeRecord
from fogmarket.records.phrases import plural, some
from fogmarket.records.resources import SLOTS, price_unit, total

_ALWAYS_SHOWN = ("cpu", "memory", BANDWIDTH, SLOTS)
_MOST_SCHEDULERS = 5


@dataclass(frozen=True)
class NodePlan:
    node: NodeRecord
    state: NodeState
    supply: dict[str, float]
    allocated: dict[str, float]
    unmanaged: dict[str, float]
    """What pods outside the market request, which is not part of the supply."""
    prices: dict[str, float]
    """Credits per core, GiB, Mbit/s or piece. Empty if the node or scheme has no prices."""

    def worth(self, *resources: str) -> float:
        """The credits that its supply of these resources fetches; of all, if none is named."""
        priced = (name for name in resources or self.prices if name in self.prices)
        return sum(self.prices[r] * self.supply[r] / price_unit(r)[1] for r in priced)


@dataclass(frozen=True)
class TeamPlan:
    team: Team
    services: list[ServicePlan]
    """With those that stand for its stray pods."""
    spent: float | None
    """None without prices, or if it has a private service."""
    spending: float | None = None
    """What its running pods cost; None without prices."""
    balance: float | None = None
    """None while savings are off."""
    guaranteed: float = 0.0
    """What its guaranteed pods cost."""

    @property
    def workloads(self) -> list[WorkloadPlan]:
        return [workload for each in self.services for workload in each.workloads]

    @property
    def quota(self) -> dict[str, float]:
        return total(each.quota for each in self.services)

    @property
    def in_use(self) -> dict[str, float]:
        """What its whole pods request on traded nodes now."""
        return total(p.request for each in self.workloads for p in each.pods if p.node)

    @property
    def is_over(self) -> bool:
        """Its running pods cost more than its share does."""
        return self.spent is not None and (self.spending or 0.0) > 1.001 * self.spent + 1e-15

    @property
    def is_overdrawn(self) -> bool:
        """It holds pods that cannot be reclaimed, and that cost more than its budget."""
        means = max(self.team.budget, self.guaranteed)
        return self.spent is not None and self.spent > 1.01 * means + 1e-15


@dataclass(frozen=True)
class Plan:
    clearing: Clearing
    services: list[ServicePlan]
    nodes: list[NodePlan]
    warnings: list[str]
    teams: list[TeamPlan]
    strays: list[ServicePlan]
    """For each namespace with pods that no service has any more."""

    @property
    def bounds(self) -> list[BoundPlan]:
        return self.clearing.bidding.bounding.plans

    def bounds_over(self, namespace: str) -> list[BoundPlan]:
        return [each for each in self.bounds if namespace in each.bound.namespaces]

    def team_of(self, service: ServicePlan) -> TeamPlan:
        team = self.clearing.bidding.budgets.team_of[service.service.key]
        return next(each for each in self.teams if each.team == team)

    @property
    def has_teams(self) -> bool:
        """Whether any team is more than one FogService on its own."""
        return any(each.team.kind != "FogService" for each in self.teams)

    @property
    def is_empty(self) -> bool:
        """Nobody could bid, so there was nothing to solve or certify."""
        return not self.clearing.auction.bids

    @property
    def starved(self) -> list[str]:
        """The workloads that would get no pod, and the other services that would get nothing."""
        names = []
        for each in self.services:
            if each.workloads or is_default(each.service):
                scope = each.service.namespace
                names += [f"{scope}/{w.name}" for w in each.workloads if w.wanted and not w.granted]
            elif not each.grants and not each.service.is_private:
                names.append(each.service.key)
        return names

    def resources_in_demand(self, nodes: list[NodePlan]) -> list[str]:
        """Those worth a column. Pod slots are, only if they have a price on one of these nodes."""
        asked = {"cpu", "memory", *self.clearing.auction.resources}
        if not any(each.prices.get(SLOTS) for each in nodes):
            asked.discard(SLOTS)
        return list(dict.fromkeys(name for each in nodes for name in each.supply if name in asked))

    @property
    def utilisation(self) -> dict[str, float]:
        """Over the nodes that are open for trade."""
        trading = [node for node in self.nodes if node.state in (NodeState.READY, NodeState.BLIP)]
        supply = total(node.supply for node in trading)
        allocated = total(node.allocated for node in trading)
        return {name: allocated[name] / amount for name, amount in supply.items() if amount > 0}


def make_plan(clearing: Clearing) -> Plan:
    rows, by_team = defaultdict(list), defaultdict(list)
    for row, bid in enumerate(clearing.auction.bids):
        rows[bid.service.key].append(row)
    plans = [plan_service(clearing, each, rows[each.key]) for each in clearing.bidding.services]
    for each in plans:
        by_team[clearing.bidding.budgets.team_of[each.service.key]].append(each)
    teams = []
    for team, own in sorted(by_team.items(), key=lambda item: (item[0].name, item[0].kind)):
        known = clearing.result.priced and all(each.spent is not None for each in own)
        spent = sum(each.spent or 0 for each in own) if known else None
        spending = clearing.spending[team] if clearing.result.priced else None
        balance = clearing.standings.balances.get((team.kind, team.name))
        bids, costs = clearing.auction.bids, clearing.solved.unit_costs
        guaranteed = sum(bids[row].guaranteed * costs[row] for each in own for row in each.rows)
        teams.append(TeamPlan(team, own, spent, spending, balance, float(guaranteed)))

    supply = clearing.auction.supply
    is_traded = BANDWIDTH in clearing.auction.resources
    warnings = supply.warnings + unconstrained_bandwidth(supply, supply.open & is_traded)
    warnings += unmatched_names(clearing.snapshot, supply) + clearing.bidding.bounding.warnings
    members = clearing.filters.members.values()
    if unpriced := [pod for own in members for pod in own.pods if pod.unpriced]:
        warnings.append(
            f"Some devices of {plural(len(unpriced), 'pod')} have no price, and are not shared "
            f"fairly. In namespace {unpriced[0].namespace}, {unpriced[0].unpriced}."
        )
    if doubted := [pod for own in members for pod in own.pods if pod.role.doubt]:
        others = f" Such signals are on {plural(len(doubted), 'pod')}." if doubted[1:] else ""
        warnings.append(f"Pod {doubted[0].key}: {doubted[0].role.doubt}. That is ignored.{others}")
    warnings += _pods_of_other_schedulers(clearing) + _crowded_namespaces(clearing)
    warnings += filter(None, map(_critical_pods_over_a_share, teams))
    if (gap := clearing.result.team_gap) > TOLERANCE:
        warnings.append(
            f"The search for the teams' spending stopped early: one is {gap:.1%} off its budget "
            "or its order."
        )
    services = [each for each in plans if not each.service.is_stray]
    strays = [each for each in plans if each.service.is_stray]
    return Plan(clearing, services, _node_plans(clearing, plans), warnings, teams, strays)


def _pods_of_other_schedulers(clearing: Clearing) -> list[str]:
    """Of enrolled namespaces, the pods that our scheduler has not placed and never will."""
    third, left_alone = defaultdict(set), []
    for own in clearing.filters.members.values():
        for pod in (*own.pods, *own.awaiting_a_third):
            if pod.third_scheduler:
                third[printable(pod.third_scheduler)].add(pod.namespace)
            elif pod.is_left_to_the_default_scheduler:
                left_alone.append(pod.key)
    warnings = [
        f"Pods in {some(sorted(namespaces))} name another scheduler, {name}. Their team pays for "
        "those that run, and no room is made for those that wait."
        for name, namespaces in sorted(third.items())[:_MOST_SCHEDULERS]
    ]
    if left_alone:
        warnings.append(
            "Enrolment leaves these pods waiting for the default scheduler, as nothing is sure to "
            f"make them again: {some(left_alone)}. Nobody is evicted for them."
        )
    return warnings


def _crowded_namespaces(clearing: Clearing) -> list[str]:
    sets = (each for own in clearing.bidding.pod_sets.values() for each in own)
    if not (names := sorted({each.service.namespace for each in sets if each.is_merged})):
        return []
    return [
        f"There are more workloads in {some(names)} than the market tells apart, so it serves "
        f"their pods by size alone. The limits are {MAX_POD_SETS} in a FogService, and "
        f"{MAX_POD_SETS_IN_A_NAMESPACE} in a namespace."
    ]


def _critical_pods_over_a_share(team: TeamPlan) -> str:
    pods = (pod for each in team.workloads for pod in each.pods) if team.is_overdrawn else ()
    if not (critical := [pod.key for pod in pods if pod.is_critical and pod.node]):
        return ""
    return (
        f"Pods with a system priority class take team {team.team.name} over its share, and are "
        f"never evicted: {some(critical)}. A ResourceQuota can restrict those classes."
    )


def _node_plans(clearing: Clearing, services: list[ServicePlan]) -> list[NodePlan]:
    auction, supply = clearing.auction, clearing.auction.supply
    shown = [
        name
        for name in supply.amounts
        if name in _ALWAYS_SHOWN or name in auction.resources or "/" in name
    ]
    taken: dict[str, list[Resources]] = {node.name: [] for node in supply.nodes}
    for plan in services:
        for grant in plan.grants:
            taken[grant.node] += [grant.resources, {SLOTS: grant.pods}]
    outranked: dict[str, list[Resources]] = defaultdict(list)
    for pod in clearing.places.outranked:
        outranked[pod.node] += [pod.request, {SLOTS: 1}]
    plans = []
    for index, node in enumerate(supply.nodes):
        has = [name for name in shown if 0 < supply.allocatable[name][index] < np.inf]
        price = dict(zip(auction.resources, clearing.result.prices[index].tolist(), strict=True))
        price = dict(clearing.snapshot.private.prices.get(node.name, price))
        allocated, freed = total(taken[node.name]), total(outranked.get(node.name, ()))
        gained = {r: max(freed.get(r, 0.0) - supply.overdrawn[r][index], 0.0) for r in has}
        plans.append(
            NodePlan(
                node,
                supply.states[index],
                supply={name: float(supply.amounts[name][index] + gained[name]) for name in has},
                allocated={name: round(allocated.get(name, 0.0), 3) for name in has},
                unmanaged={
                    name: round(supply.unmanaged[name][index] - freed.get(name, 0.0), 3)
                    for name in has
                },
                prices={
                    name: price.get(name, 0.0) * price_unit(name)[1]
                    for name in (has if supply.open[index] and clearing.result.priced else ())
                },
            )
        )
    return plans
