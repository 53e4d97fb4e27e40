"""A plan as the statuses, annotations and Events that publish it, and what is worth a write."""

import math
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import orjson

from fogmarket.acting.actions import PodReport
from fogmarket.api.quantity import parse_quantity
from fogmarket.api.status import (
    MAX_ALLOCATIONS,
    MAX_TEAMS,
    MAX_WARNING_LENGTH,
    MAX_WARNINGS,
    MAX_WORKLOADS,
    Allocation,
    BoundStatus,
    Condition,
    FairnessIndices,
    FogMarketStatus,
    FogServiceStatus,
    Preemption,
    TeamReference,
    TeamStatus,
    WorkloadStatus,
)
from fogmarket.bidding.bounds.bounding import BoundPlan
from fogmarket.clearing.plan import NodePlan, Plan
from fogmarket.clearing.service_plans import ServicePlan, WorkloadPlan
from fogmarket.market.fairness import Fairness
from fogmarket.records.bodies import Body, format_time
from fogmarket.records.memo import Memo
from fogmarket.records.nodes import read_prices
from fogmarket.records.phrases import ConditionState, figure, number, plural, significant
from fogmarket.records.resources import SLOTS, quantities
from fogmarket.records.services import Grant, MarketRecord, ServiceRecord

_APPROXIMATE = ("units", "spent", "unit_price")
_UNREMARKABLE = ("Paused", "ZeroCap", "DryRun")
"""False, but on purpose, so their Events are no warnings."""
_UNANNOUNCED = (
    "Advisory",
    "Starting",
    "Resizing",
    "WaitingForRoom",
    "WithinQuota",
    "PodsSized",
    "NoReadyPods",
)
_REMARKABLE_CHANGE = 0.05
_MAX_MESSAGE = 4096
_MAX_ALLOCATION_BYTES = 800_000


def service_status(
    plan: ServicePlan, report: PodReport, now: float, memo: Memo
) -> FogServiceStatus:
    service, mode = plan.service, plan.service.mode
    held_back = [(node, *each) for node, own in report.held_back.items() for each in own.items()]
    allocations, note = memo.call(_allocations, plan.grants, held_back)
    allocated = plan.condition._replace(message=plan.condition.message + note)
    return FogServiceStatus(
        units=figure(plan.units),
        granted_units=figure(plan.granted_units),
        spent=None if plan.unit_price is None and plan.units else figure(plan.spent),
        unit_price=figure(plan.unit_price),
        cap=figure(plan.cap),
        effective_budget=figure(plan.budget),
        satiated=plan.satiated,
        nodes=len(plan.grants),
        mode=mode.value,
        state="SchedulerDown" if "SchedulerDown" in report.problems else plan.condition.reason,
        share=_share(plan),
        quota=quantities(plan.quota),
        allocations=allocations,
        workloads=_workload_statuses(plan) or None,
        pod_sets=plan.pod_set_ids,
        loan=report.loan,
        running_pods=report.running if mode.has_pods else None,
        waiting_pods=report.waiting if mode.has_pods else None,
        wanted_pods=report.running + report.waiting if mode.selects_pods else None,
        observed_generation=service.generation,
        conditions=_conditions(
            service, now, Allocated=allocated, Enforced=report.condition, Routed=report.routed
        ),
    )


def with_its_terms(
    status: FogServiceStatus, service: ServiceRecord, plan: Plan
) -> FogServiceStatus:
    """A tenant may not read the FogMarket, so its status repeats what concerns it."""
    team = plan.clearing.bidding.budgets.team_of[service.key]
    reference = TeamReference(kind=team.kind, name=team.name, budget=significant(team.budget))
    bounds = tuple(map(bound_status, plan.bounds_over(service.namespace))) or None
    return status.model_copy(update={"team": reference, "bounds": bounds})


def _share(plan: ServicePlan) -> dict[str, str] | None:
    """A share is exact only to the solver's precision, so one that near its quota is that quota."""
    if plan.share is None:
        return None
    quota, share = plan.quota, {r: a for r, a in plan.share.items() if r != SLOTS}
    for name, amount in share.items():
        is_granted = math.isclose(amount, quota.get(name, 0.0), rel_tol=2e-3)
        share[name] = quota[name] if is_granted else significant(amount, 3)
    return {name: text for name, text in quantities(share).items() if text != "0"}


def bound_status(plan: BoundPlan, *, with_its_shortfall: bool = False) -> BoundStatus:
    shortfall = {name: each for name, each in plan.shortfall.items() if each and with_its_shortfall}
    return BoundStatus(
        kind=plan.bound.kind,
        name=plan.bound.name,
        guarantee=quantities(plan.guarantee) or None,
        limit=quantities(plan.bound.limit) or None,
        shortfall=quantities(shortfall) or None,
    )


def _allocations(
    grants: Sequence[Grant], held_back: Sequence[tuple[str, str, int]]
) -> tuple[tuple[Allocation, ...], str]:
    """`held_back` has a node, a pod set and its places. The text says what had to be left out."""
    withheld: dict[str, dict[str, int]] = defaultdict(dict)
    for node, pod_set, places in held_back:
        withheld[node][pod_set] = places
    allocations, note = _within_limits(
        [
            {
                "node": grant.node,
                "units": figure(grant.units, 12),
                "pods": grant.pods or None,
                "heldBack": sum(withheld[grant.node].values()) or None,
                "resources": quantities(grant.resources),
                "podSets": _pod_set_allocations(grant, withheld[grant.node]),
            }
            for grant in grants
        ]
    )
    return tuple(map(Allocation.model_validate, allocations)), note


def _pod_set_allocations(grant: Grant, held_back: Mapping[str, int]) -> list[Body] | None:
    return [
        {"id": name, "pods": places.pods}
        | ({"heldBack": held_back[name]} if held_back.get(name) else {})
        for name, places in sorted((grant.pod_sets or {}).items())
    ] or None


def _workload_statuses(plan: ServicePlan) -> tuple[WorkloadStatus, ...]:
    kept = sorted(plan.workloads, key=lambda each: each.granted >= each.wanted)[:MAX_WORKLOADS]
    return tuple(workload_status(each) for each in sorted(kept, key=lambda w: (w.name, w.kind)))


def workload_status(plan: WorkloadPlan) -> WorkloadStatus:
    is_short = plan.granted < plan.wanted
    return WorkloadStatus(
        kind=plan.kind[:253],
        name=plan.name[:253],
        wanted=plan.wanted,
        running=plan.running,
        granted=plan.granted,
        reason=plan.condition.reason,
        message=plan.condition.message[:MAX_WARNING_LENGTH] if is_short else None,
    )


def _team_statuses(plan: Plan) -> tuple[TeamStatus, ...]:
    """Of very many, those with debts come first, so that none is shed."""
    found: dict[tuple[str, str], dict[str, object]] = {
        (each.team.kind, each.team.name): {"budget": each.team.budget, "spent": figure(each.spent)}
        for each in plan.teams
    }
    for name, entry in plan.clearing.savings.entries.items() if plan.clearing.savings else ():
        figures = {"balance": figure(entry.balance, 9), "spending": figure(entry.spending, 9)}
        found[name] = found.get(name, {"budget": 0}) | figures | {"turnBeganAt": entry.turn_began}
    teams = [
        TeamStatus.model_validate({"kind": k, "name": n, **each}) for (k, n), each in found.items()
    ]
    largest = sorted(teams, key=lambda each: (min(each.balance or 0, 0), -each.budget))[:MAX_TEAMS]
    return tuple(sorted(largest, key=lambda each: each.name))


def _within_limits(allocations: list[dict[str, Any]]) -> tuple[list[dict[str, Any]], str]:
    """etcd stores at most 1.5 MiB, spec included. What follows from the units is left out first."""
    note = ""
    allocations = [{k: v for k, v in each.items() if v is not None} for each in allocations]
    if len(orjson.dumps(allocations)) > _MAX_ALLOCATION_BYTES:
        for allocation in allocations:
            del allocation["resources"]
        note = " status.allocations has no room for each node's resources."
    size = len(orjson.dumps(allocations))
    room = min(MAX_ALLOCATIONS, len(allocations) * _MAX_ALLOCATION_BYTES // size)
    if room < len(allocations):
        largest = sorted(allocations, key=lambda each: -each.get("units", 0))[:room]
        allocations = sorted(largest, key=lambda each: each["node"])
        note += f" status.allocations has room for only the largest {room} grants."
    return allocations, note


def stale_status(service: ServiceRecord, failure: ConditionState, now: float) -> FogServiceStatus:
    """The last good status, marked as such."""
    kept = tuple(each for each in service.status.conditions if each.type != "Stale")
    message = "The market failed to clear, so the last quota stands. The admin can see why."
    stale = _conditions(service, now, Stale=ConditionState(True, failure.reason, message))
    return service.status.model_copy(update={"state": "Stale", "conditions": kept + stale})


def market_status(
    market: MarketRecord,
    plan: Plan,
    warnings: list[str],
    seconds: float,
    preemptions: tuple[Preemption, ...],
) -> FogMarketStatus:
    result, fairness, now = plan.clearing.result, plan.clearing.fairness, plan.clearing.snapshot.now
    cleared = ConditionState(True, "Certified", "The last clearing passed its certificate.")
    return FogMarketStatus(
        last_clearing_time=format_time(now),
        duration_seconds=significant(seconds, 3),
        solver=result.solver,
        scheme=result.scheme,
        fairness=fairness_indices(fairness.exact) if fairness else None,
        granted_fairness=fairness_indices(fairness.granted) if fairness else None,
        residual=significant(result.residual, 2),
        utilisation={name: significant(part, 4) for name, part in plan.utilisation.items()},
        teams=_team_statuses(plan),
        bounds=tuple(bound_status(b, with_its_shortfall=True) for b in plan.bounds[:MAX_TEAMS])
        or None,
        balances_at=round(now, 3) if plan.clearing.savings else None,
        preemptions=preemptions or None,
        operator_namespace=plan.clearing.snapshot.operator_namespace,
        enroll_policy=plan.clearing.snapshot.has_enroll_policy,
        services=len(plan.services),
        nodes=len(plan.nodes),
        warnings=tuple(warning[:MAX_WARNING_LENGTH] for warning in warnings[-MAX_WARNINGS:]),
        observed_generation=market.generation,
        conditions=_conditions(market, now, Cleared=cleared),
    )


def fairness_indices(fairness: Fairness) -> FairnessIndices:
    names = FairnessIndices.model_fields
    return FairnessIndices(**{name: significant(getattr(fairness, name), 4) for name in names})


def failed_market_status(
    market: MarketRecord, failure: ConditionState, now: float
) -> FogMarketStatus:
    conditions = _conditions(market, now, Cleared=failure)
    return market.status.model_copy(update={"conditions": conditions})


def _conditions(
    record: ServiceRecord | MarketRecord, now: float, **states: ConditionState | None
) -> tuple[Condition, ...]:
    since = {
        (each.type, each.status == "True"): each.last_transition_time
        for each in record.status.conditions
    }
    return tuple(
        Condition(
            type=kind,
            status="True" if state.ok else "False",
            reason=state.reason,
            message=state.message[:_MAX_MESSAGE],
            last_transition_time=since.get((kind, state.ok), format_time(now)),
            observed_generation=record.generation,
        )
        for kind, state in states.items()
        if state
    )


def says_the_same(published: FogServiceStatus, wanted: FogServiceStatus, tolerance: float) -> bool:
    """Grants must agree exactly; the figures that only describe them, within the tolerance."""

    def agree(name: str, old: Any, new: Any) -> bool:
        if old == new or None in (old, new):
            return bool(old == new)
        if name == "workloads":
            # A message quotes a price, which would otherwise be a write at every change of it.
            return [_without_figures(each) for each in old] == [
                _without_figures(each) for each in new
            ]
        if name == "share":
            return old.keys() == new.keys() and all(
                math.isclose(parse_quantity(old[r]), parse_quantity(new[r]), rel_tol=tolerance)
                for r in new
            )
        return name in _APPROXIMATE and math.isclose(old, new, rel_tol=tolerance)

    return all(agree(name, old, getattr(wanted, name)) for name, old in published)


def _without_figures(workload: WorkloadStatus) -> Body:
    return workload.model_dump() | {"message": re.sub(r"[\d.,]+", "", workload.message or "")}


def quota_annotation(status: FogServiceStatus) -> str:
    return _compact(status.quota or {})


def prices_annotation(plan: NodePlan | None, published: str | None, tolerance: float) -> str | None:
    """What the node's annotation should be: as published, while that is close enough."""
    if plan is None or not plan.prices:
        return None
    old = read_prices(published)
    if old.keys() == plan.prices.keys() and all(
        math.isclose(old[name], price, rel_tol=max(tolerance, 1e-5))
        for name, price in plan.prices.items()
    ):
        return published
    return _compact({name: significant(price) for name, price in plan.prices.items()})


def _compact(values: Body) -> str:
    return orjson.dumps(values, option=orjson.OPT_SORT_KEYS).decode()


def news(old: FogServiceStatus, new: FogServiceStatus) -> list[ConditionState]:
    """The changes that are worth an Event."""
    reasons = {each.type: each.reason for each in old.conditions}
    found = [
        ConditionState(
            each.status == "True" or each.reason in _UNREMARKABLE, each.reason, each.message
        )
        for each in new.conditions
        if reasons.get(each.type) != each.reason and each.reason not in _UNANNOUNCED
    ]
    before, after = old.granted_units or 0, new.granted_units or 0
    if abs(after - before) > _REMARKABLE_CHANGE * before:
        message = (
            f"The quota went from {number(before)} to {number(after)} units, "
            f"on {plural(new.nodes or 0, 'node')}."
        )
        found.append(ConditionState(True, "ShareChanged", message))
    return found
