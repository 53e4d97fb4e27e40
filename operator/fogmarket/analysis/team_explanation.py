"""A namespace's, a group's or a workload's pods in a few plain sentences."""

import numpy as np

from fogmarket.analysis.budget_search import budget_for_cap, by_team_budget
from fogmarket.analysis.explanation import (
    dear_goods,
    eligibility,
    overdrawn,
    savings,
    short_workloads,
    why_not_on,
)
from fogmarket.analysis.lookup import TeamSubject, WorkloadSubject
from fogmarket.clearing.plan import Plan, TeamPlan
from fogmarket.enforcement.passes import preview_evictions
from fogmarket.records.disruption_budgets import first_overrun
from fogmarket.records.phrases import amount_text, bound_sentence, number, plural, some
from fogmarket.records.pods import PodRecord
from fogmarket.records.resources import total


def explain_team(plan: Plan, subject: TeamSubject, node: str | None) -> list[str]:
    services, label = subject.services, f"{subject.kind} {subject.name}"
    workloads = [workload for each in services for workload in each.workloads]
    rows = [row for each in services for row in each.rows]
    teams = list({team.team: team for team in map(plan.team_of, services)}.values())
    quota = total(each.quota for each in services)
    granted = [f"{amount_text(name, amount)} of {name}" for name, amount in quota.items()]
    bounds = {e.bound: e for each in services for e in plan.bounds_over(each.service.namespace)}
    sentences = [f"{label} is granted {some(granted, 6) or 'nothing'}."]
    if workloads:
        sentences.append(
            f"It has {plural(len(workloads), 'workload')} with "
            f"{plural(sum(each.wanted for each in workloads), 'pod')}: "
            f"{sum(each.running for each in workloads)} placed now, and "
            f"{sum(each.granted for each in workloads)} granted."
        )
    sentences += [_spending(plan, team) for team in teams]
    sentences += [bound_sentence(str(b), e.guarantee, b.limit) for b, e in bounds.items()]
    sentences += [
        f"FogService {each.service.key}: {each.condition.message}"
        for each in services
        if not (each.workloads or each.condition.ok)
    ]
    sentences += [*short_workloads(services), *dear_goods(plan, rows)]
    if node:
        sentences.append(why_not_on(plan, services[0], rows, node) if rows else "")
    if len(teams) == 1:
        sentences.append(budget_advice(plan, teams[0], rows))
    return [each for each in sentences if each]


def explain_workload(plan: Plan, subject: WorkloadSubject, node: str | None) -> list[str]:
    service, workload = subject
    requests = {
        some([f"{amount_text(name, amount)} of {name}" for name, amount in request.items()], 6)
        for request in {id(pod.request): pod.request for pod in workload.pods}.values()
    }
    sentences = [
        f"{workload.kind} {service.service.namespace}/{workload.name} has "
        f"{plural(workload.wanted, 'pod')}: {workload.running} placed now, and "
        f"{workload.granted} granted through FogService {service.service.key}.",
        f"A pod asks for {'; or '.join(sorted(filter(None, requests))[:3]) or 'no resources'}.",
        _what_it_waits_for(plan, subject),
        _spending(plan, plan.team_of(service)),
        eligibility(plan, workload.rows),
        *dear_goods(plan, workload.rows),
    ]
    if node and workload.rows:
        sentences.append(why_not_on(plan, service, workload.rows, node))
    if workload.granted < workload.wanted:
        sentences.append(budget_advice(plan, plan.team_of(service), workload.rows))
    return [each for each in sentences if each]


def explain_planned_pod(plan: Plan, pod: PodRecord) -> str:
    if not pod.node:
        return f"Pod {pod.key} waits."
    evictions = (each for each in preview_evictions(plan) if each.pod.key == pod.key)
    fate = next((f"It would be evicted, as it {each.why}." for each in evictions), "It would stay.")
    return f"Pod {pod.key} runs on {pod.node}. {fate}"


def _what_it_waits_for(plan: Plan, subject: WorkloadSubject) -> str:
    workload, budgets = subject.workload, plan.clearing.snapshot.disruption_budgets
    if not workload.running < workload.wanted <= workload.granted:
        return workload.condition.message
    waiting = {pod.key for pod in workload.pods}
    vacancies = (each.vacancy for each in preview_evictions(plan))
    victims = [each.victim for each in vacancies if each and each.claimant.key in waiting]
    if overrun := first_overrun(victims, budgets):
        return f"It is granted all its pods, but they wait for room. {overrun.message}"
    room = (
        f"once {plural(len(victims), 'other pod')} would be evicted" if victims else "in free room"
    )
    return f"It is granted all its pods, and they could start {room}."


def _spending(plan: Plan, team: TeamPlan) -> str:
    if team.is_overdrawn:
        return overdrawn(plan, team)
    name, credits = f"{team.team.kind} {team.team.name}", plural(team.team.budget, "credit")
    everyone = sum(each.team.budget for each in plan.teams)
    part = f", {team.team.budget / everyone:.0%} of all teams' budgets" if everyone else ""
    spent = "" if team.spent is None else f", and spends {number(team.spent, 3)}"
    return f"The team, {name}, has {credits}{part}{spent}. {savings(plan, team)}".rstrip()


def _what_money_cannot_buy(plan: Plan, team: TeamPlan, rows: list[int]) -> str:
    bids, own = plan.clearing.auction.bids, {row for each in team.services for row in each.rows}
    nodes = np.any([bids[row].eligible for row in rows], axis=0)
    others = [b for row, b in enumerate(bids) if row not in own and (b.eligible & nodes).any()]
    if any(bid.unreclaimable for bid in others):
        return "pods that cannot be reclaimed hold room on its nodes"
    if any(bid.guaranteed for bid in others):
        return "room on its nodes is guaranteed to another team"
    return "that takes more nodes, or smaller pods"


def budget_advice(plan: Plan, team: TeamPlan, rows: list[int]) -> str:
    clearing, budget = plan.clearing, team.team.budget
    cap = sum(clearing.auction.bids[row].cap for row in rows)
    if not (rows and budget) or cap == float("inf"):
        return ""
    if clearing.result.total_units[rows].sum() >= cap * (1 - 1e-3):
        return "A larger budget would change nothing."
    needed, _ = budget_for_cap(clearing, by_team_budget(clearing, team.team, rows), rows, budget)
    if needed is None:
        return f"No budget would pay for all of it: {_what_money_cannot_buy(plan, team, rows)}."
    where = "its spec.budget" if team.team.kind == "FogService" else "the FogMarket"
    return f"A team budget of {needed:g} would pay for all of it; {where} gives {budget:g}."
