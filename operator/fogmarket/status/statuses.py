"""A plan as the statuses and annotations that publish it, and whether those are worth a write."""

import math
from collections.abc import Mapping
from typing import Any

import orjson

from fogmarket.api.status import MAX_ALLOCATIONS, MAX_WARNING_LENGTH, MAX_WARNINGS
from fogmarket.clearing.plan import NodePlan, Plan, ServicePlan
from fogmarket.enforcement.actions import PodReport
from fogmarket.market.fairness import Fairness
from fogmarket.records.bodies import Body, format_time
from fogmarket.records.conditions import ConditionState
from fogmarket.records.nodes import read_prices
from fogmarket.records.phrases import significant
from fogmarket.records.resources import quantities
from fogmarket.records.services import MarketRecord, Mode, ServiceRecord

Status = dict[str, Any]

_APPROXIMATE = ("units", "spent", "unitPrice")
_MAX_MESSAGE = 4096
_MAX_ALLOCATION_BYTES = 800_000


def service_status(plan: ServicePlan, report: PodReport, now: float) -> Status:
    service = plan.service
    figures = {
        "units": plan.units,
        "grantedUnits": plan.granted_units,
        "spent": None if plan.unit_price is None and plan.units else plan.spent,
        "unitPrice": plan.unit_price,
        "cap": plan.cap,
        "effectiveBudget": plan.budget,
    }
    if service.is_private:
        figures = {"effectiveBudget": plan.budget}
    counts = {"runningPods": report.running, "waitingPods": report.waiting}
    if service.mode is Mode.WHOLE_PODS:
        counts["wantedPods"] = report.running + report.waiting
    allocations, note = _within_limits(
        [
            {
                "node": allocation.node,
                **({} if service.is_private else {"units": significant(allocation.units, 12)}),
                **({} if service.mode is Mode.ADVISORY else {"pods": allocation.pods}),
                **({"heldBack": held} if (held := report.held_back.get(allocation.node)) else {}),
                "resources": quantities(allocation.resources),
            }
            for allocation in plan.allocations
        ]
    )
    allocated = plan.condition._replace(message=plan.condition.message + note)
    return {
        **{name: significant(value) for name, value in figures.items() if value is not None},
        **({} if service.is_private else {"satiated": plan.satiated}),
        "nodes": len(plan.allocations),
        "mode": service.mode.value,
        "state": plan.condition.reason,
        "quota": quantities(plan.quota),
        "allocations": allocations,
        **({} if service.mode is Mode.ADVISORY else counts),
        "observedGeneration": service.generation,
        "conditions": conditions(
            {"Allocated": allocated, "Enforced": report.condition}, service, now
        ),
    }


def _within_limits(allocations: list[Status]) -> tuple[list[Status], str]:
    """etcd stores at most 1.5 MiB, spec included. What follows from the units is left out first."""
    note = ""
    if len(orjson.dumps(allocations)) > _MAX_ALLOCATION_BYTES:
        for allocation in allocations:
            del allocation["resources"]
        note = " status.allocations has no room for each node's resources."
    size = len(orjson.dumps(allocations))
    room = min(MAX_ALLOCATIONS, len(allocations) * _MAX_ALLOCATION_BYTES // size)
    if room < len(allocations):
        largest = sorted(allocations, key=lambda each: -each.get("units", 0))[:room]
        allocations = sorted(largest, key=lambda each: each["node"])
        note += f" status.allocations has room for only the largest {room} shares."
    return allocations, note


def stale_status(service: ServiceRecord, failure: ConditionState, now: float) -> Status:
    """The last good status, marked as such."""
    kept = [each for each in service.status.get("conditions") or () if each["type"] != "Stale"]
    message = "The market failed to clear, so the last share stands. The admin can see why."
    stale = conditions({"Stale": ConditionState(True, failure.reason, message)}, service, now)
    return {**service.status, "state": "Stale", "conditions": kept + stale}


def market_status(market: MarketRecord, plan: Plan, warnings: list[str], seconds: float) -> Status:
    result, now = plan.clearing.result, plan.clearing.snapshot.now
    cleared = ConditionState(True, "Certified", "The last clearing passed its certificate.")
    return {
        "lastClearingTime": format_time(now),
        "durationSeconds": significant(seconds, 3),
        "solver": result.solver,
        "scheme": result.scheme,
        **fairness_fields(plan),
        "residual": significant(result.residual, 2),
        "utilisation": {name: significant(part, 4) for name, part in plan.utilisation.items()},
        "services": len(plan.services),
        "nodes": len(plan.nodes),
        "warnings": [warning[:MAX_WARNING_LENGTH] for warning in warnings[-MAX_WARNINGS:]],
        "observedGeneration": market.generation,
        "conditions": conditions({"Cleared": cleared}, market, now),
    }


def fairness_fields(plan: Plan) -> Status:
    if plan.has_private_shares:
        return {}
    return {"fairness": _indices(plan.fairness), "grantedFairness": _indices(plan.granted_fairness)}


def _indices(fairness: Fairness) -> dict[str, float]:
    return {
        "envyFree": significant(fairness.envy_free, 4),
        "proportionality": significant(fairness.proportionality, 4),
        "sharingIncentive": significant(fairness.sharing_incentive, 4),
    }


def failed_market_status(market: MarketRecord, failure: ConditionState, now: float) -> Status:
    return {**market.status, "conditions": conditions({"Cleared": failure}, market, now)}


def conditions(
    states: Mapping[str, ConditionState], record: ServiceRecord | MarketRecord, now: float
) -> list[Status]:
    since = {
        (each["type"], each["status"]): each["lastTransitionTime"]
        for each in record.status.get("conditions") or ()
    }
    return [
        {
            "type": kind,
            "status": str(condition.ok),
            "reason": condition.reason,
            "message": condition.message[:_MAX_MESSAGE],
            "lastTransitionTime": since.get((kind, str(condition.ok)), format_time(now)),
            "observedGeneration": record.generation,
        }
        for kind, condition in states.items()
    ]


def says_the_same(published: Body, wanted: Body, tolerance: float) -> bool:
    """Grants must agree exactly; the figures that only describe them, within the tolerance."""
    return published.keys() == wanted.keys() and all(
        math.isclose(published[name], value, rel_tol=tolerance)
        if name in _APPROXIMATE
        else published[name] == value
        for name, value in wanted.items()
    )


def quota_annotation(status: Body) -> str:
    return _compact(status.get("quota") or {})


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
