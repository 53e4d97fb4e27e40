"""A plan after a change that has not been made, and the pods that it would move."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace

from fogmarket.analysis.more_nodes import with_more_nodes
from fogmarket.bidding.spending_order import eviction_rank
from fogmarket.clearing.plan import Plan
from fogmarket.records.pods import PodRecord
from fogmarket.records.services import Grant, MarketRecord, ServiceRecord
from fogmarket.records.snapshot import Snapshot


@dataclass(frozen=True)
class Move:
    service: str
    node: str
    action: str
    """`stop`, `start` or `resize`."""
    pods: int
    units_before: float
    units_after: float
    names: list[str]
    """The pods concerned, where they exist."""


def with_budget(service: ServiceRecord, budget: float) -> ServiceRecord:
    return replace(
        service, spec=service.spec and service.spec.model_copy(update={"budget": budget})
    )


@dataclass(frozen=True)
class WhatIf:
    services: Mapping[str, float] = field(default_factory=dict)
    namespaces: Mapping[str, float] = field(default_factory=dict)
    groups: Mapping[str, float] = field(default_factory=dict)
    """All three are other budgets."""
    without_nodes: Collection[str] = ()
    more_nodes: Mapping[str, int] = field(default_factory=dict)
    """How many more there are like each of these."""

    def __bool__(self) -> bool:
        return any(vars(self).values())


def changed(before: Plan, change: WhatIf) -> Snapshot:
    """The snapshot with `before` published and then changed, so that little has to move."""
    snapshot, budgets, without = before.clearing.snapshot, change.services, change.without_nodes
    services = []
    for each in before.services:
        status = each.service.status.model_copy(update={"pod_sets": each.pod_set_ids})
        service = replace(each.service, grants=each.grants, status=status)
        services.append(
            with_budget(service, budgets[service.key]) if service.key in budgets else service
        )
    snapshot = with_more_nodes(snapshot, change.more_nodes)
    managed = {pod.key for own in before.clearing.filters.members.values() for pod in own.pods}
    pods = [
        # A workload makes its lost pods again, and they wait for a node.
        replace(pod, node="", ready=False) if pod.node in without else pod
        for pod in snapshot.pods
        if pod.node not in without or (pod.key in managed and pod.owner_kind and pod.live)
    ]
    return replace(
        snapshot,
        services=services,
        pods=pods,
        nodes=[node for node in snapshot.nodes if node.name not in without],
        market=_with_group_budgets(snapshot.market, change.groups),
        tried_budgets=change.namespaces,
    )


def _with_group_budgets(
    market: MarketRecord | None, budgets: Mapping[str, float]
) -> MarketRecord | None:
    if not (market and market.spec and budgets):
        return market
    groups = tuple(
        each.model_copy(update={"budget": budgets.get(each.name, each.budget)})
        for each in market.spec.groups or ()
    )
    return replace(market, spec=market.spec.model_copy(update={"groups": groups}))


def moves(before: Plan, after: Plan) -> list[Move]:
    found: list[Move] = []
    for old, new in zip(before.services, after.services, strict=True):
        members = before.clearing.filters.members[old.service.key]
        granted = {each.id: grants for each, grants in new.pod_sets.items()}
        for each, grants in old.pod_sets.items():
            found += _moves_of(old.service.key, grants, granted.get(each.id, []), each.pods)
        if old.service.mode.has_pods and not old.service.mode.selects_pods:
            sized = [pod for pod, _ in members.sized]
            found += _moves_of(old.service.key, old.grants, new.grants, sized)
    return found


def _moves_of(
    service: str, before: list[Grant], after: list[Grant], pods: list[PodRecord]
) -> Iterator[Move]:
    old, new = ({each.node: each for each in grants} for grants in (before, after))
    for node in sorted(old.keys() | new.keys()):
        (had, units_before), (has, units_after) = (
            (side[node].pods, side[node].units or 0) if node in side else (0, 0.0)
            for side in (old, new)
        )
        if (had, units_before) == (has, units_after):
            continue
        action = "stop" if has < had else "start" if has > had else "resize"
        count = abs(has - had) or 1
        there = sorted((p for p in pods if p.node == node and p.live), key=eviction_rank)
        names = [] if action == "start" else [pod.name for pod in there[::-1][:count]]
        yield Move(service, node, action, count, units_before, units_after, names)
