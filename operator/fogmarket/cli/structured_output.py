"""Results as JSON or YAML, in plain numbers: cores, bytes and bit/s."""

import json
from typing import Any

import typer
import yaml

from fogmarket.analysis.comparison import SchemeScore
from fogmarket.analysis.explanation import explain
from fogmarket.analysis.gains import Gain
from fogmarket.analysis.lookup import PodSubject, TeamSubject, WorkloadSubject
from fogmarket.analysis.team_explanation import explain_planned_pod, explain_team, explain_workload
from fogmarket.analysis.what_if import Move
from fogmarket.clearing.plan import Plan, TeamPlan
from fogmarket.clearing.service_plans import ServicePlan
from fogmarket.cli.options import Format
from fogmarket.enforcement.passes import preview_evictions
from fogmarket.records.bodies import Resources
from fogmarket.records.phrases import figure, significant
from fogmarket.records.services import ServiceRecord
from fogmarket.status.statuses import fairness_indices, workload_status

Document = dict[str, Any]


def print_document(document: Document, output: Format) -> None:
    if output is Format.JSON:
        typer.echo(json.dumps(document, indent=2, allow_nan=False))
    else:
        dumper = getattr(yaml, "CSafeDumper", yaml.SafeDumper)
        typer.echo(yaml.dump(document, Dumper=dumper, sort_keys=False), nl=False)


def _figure(value: float | None) -> float | None:
    return figure(value, 9)


def _amounts(resources: Resources) -> dict[str, float]:
    return {name: significant(amount, 15) for name, amount in resources.items()}


def plan_document(plan: Plan) -> Document:
    result, fairness = plan.clearing.result, plan.clearing.fairness
    measures = {"fairness": fairness.exact, "grantedFairness": fairness.granted} if fairness else {}
    return {
        "residual": float(f"{result.residual:.3g}"),
        "scheme": result.scheme,
        "solver": result.solver,
        "teams": [team_document(each) for each in plan.teams],
        "bounds": [
            {
                "kind": each.bound.kind,
                "name": each.bound.name,
                "guarantee": _amounts(each.guarantee),
                "limit": _amounts(each.bound.limit),
            }
            for each in plan.bounds
        ],
        "services": [service_document(each) for each in plan.services],
        "evictions": [
            {
                "namespace": e.pod.namespace,
                "name": e.pod.name,
                "node": e.pod.node,
                "reason": e.reason,
            }
            for e in preview_evictions(plan)
        ],
        "nodes": [
            {
                "name": each.node.name,
                "state": each.state.value,
                "supply": _amounts(each.supply),
                "allocated": _amounts(each.allocated),
                "unmanaged": _amounts(each.unmanaged),
                "prices": {name: _figure(price) for name, price in each.prices.items()},
            }
            for each in plan.nodes
        ],
        **{name: fairness_indices(each).body() for name, each in measures.items()},
        "warnings": [*plan.clearing.snapshot.input_warnings, *plan.warnings],
    }


def team_document(plan: TeamPlan) -> Document:
    return {
        "kind": plan.team.kind,
        "name": plan.team.name,
        "budget": _figure(plan.team.budget),
        **({} if plan.balance is None else {"balance": _figure(plan.balance)}),
        "spent": _figure(plan.spent),
        "wanted": sum(each.wanted for each in plan.workloads),
        "running": sum(each.running for each in plan.workloads),
        "granted": sum(each.granted for each in plan.workloads),
        "quota": _amounts(plan.quota),
        "services": [each.service.key for each in plan.services],
    }


def explanation_document(
    plan: Plan,
    subject: ServiceRecord | TeamSubject | WorkloadSubject | PodSubject,
    node: str | None,
) -> Document:
    if isinstance(subject, PodSubject):
        document = explanation_document(plan, subject.of, node)
        sentences = [explain_planned_pod(plan, subject.pod), *document["explanation"]]
        return document | {"pod": subject.pod.name, "explanation": sentences}
    if isinstance(subject, TeamSubject):
        return {
            "kind": subject.kind,
            "name": subject.name,
            "services": [service_document(each) for each in subject.services],
            "explanation": explain_team(plan, subject, node),
        }
    if isinstance(subject, WorkloadSubject):
        return workload_status(subject.workload).body() | {
            "namespace": subject.service.service.namespace,
            "service": subject.service.service.name,
            "explanation": explain_workload(plan, subject, node),
        }
    found = explain(plan, subject.key, node)
    more = {"budgetForCap": found.budget_for_cap, "explanation": found.sentences}
    return service_document(found.service) | more


def service_document(plan: ServicePlan) -> Document:
    return {
        "namespace": plan.service.namespace,
        "name": plan.service.name,
        "mode": plan.service.mode.value,
        "budget": _figure(plan.budget),
        "cap": _figure(plan.cap),
        "units": _figure(plan.units),
        "grantedUnits": _figure(plan.granted_units),
        "spent": _figure(plan.spent),
        "unitPrice": _figure(plan.unit_price),
        "satiated": plan.satiated,
        "state": plan.condition.reason,
        "reason": plan.condition.message,
        "quota": _amounts(plan.quota),
        "workloads": [workload_status(each).body() for each in plan.workloads],
        "allocations": [
            {
                "node": each.node,
                "units": figure(each.units, 12),
                "pods": each.pods,
                "resources": _amounts(each.resources),
            }
            for each in plan.grants
        ],
    }


def score_document(standing: SchemeScore) -> Document:
    if standing.problem:
        return {"scheme": standing.scheme, "problem": standing.problem}
    return {
        "scheme": standing.scheme,
        "totalUnits": _figure(standing.total_units),
        "grantedUnits": _figure(standing.granted_units),
        "worstOff": standing.worst_off or None,
        "worstOffUnits": _figure(standing.worst_off_units),
        "envyFree": _figure(standing.envy_free),
        "grantedEnvyFree": _figure(standing.granted_envy_free),
        "proportionality": _figure(standing.proportionality),
        "sharingIncentive": _figure(standing.sharing_incentive),
        "waste": _figure(standing.waste),
        "utilisation": {name: _figure(part) for name, part in standing.utilisation.items()},
        "units": {key: _figure(units) for key, units in standing.units.items()},
    }


def gain_document(gain: Gain) -> Document:
    team = gain.before.team
    return {
        "kind": team.kind,
        "name": team.name,
        "pods": gain.pods,
        "resources": _amounts(gain.resources),
    }


def move_document(move: Move) -> Document:
    return {
        "service": move.service,
        "node": move.node,
        "action": move.action,
        "pods": move.pods,
        "names": move.names,
        "unitsBefore": _figure(move.units_before),
        "unitsAfter": _figure(move.units_after),
    }
