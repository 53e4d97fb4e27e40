"""A plan as tables."""

from collections.abc import Iterable

from rich.console import Console
from rich.text import Text

from fogmarket.clearing.plan import Plan
from fogmarket.clearing.service_plans import ServicePlan
from fogmarket.cli.node_tables import print_nodes
from fogmarket.cli.table_style import ROUTINE_STATES, Listing
from fogmarket.cli.team_tables import bounds_table, print_workloads, teams_table
from fogmarket.cli.terminal import plain, say
from fogmarket.records.enrolment import is_default
from fogmarket.records.phrases import number, plural, some
from fogmarket.records.resources import SLOTS


def nothing_enrolled(plan: Plan) -> str:
    if plan.clearing.snapshot.is_all_enrolled:
        return "No FogServices were found, and no namespace has pods or workloads that are read."
    return (
        "No FogServices were found, and no namespace is enrolled. Add --enroll-all to see what "
        "enrolling them all would do."
    )


def print_plan(plan: Plan, out: Console, *, all_nodes: bool = False) -> None:
    if plan.has_teams:
        teams_table(plan).print(out)
    if plan.bounds:
        bounds_table(plan).print(out)
    if not plan.services:
        say(out, Text(f"{nothing_enrolled(plan)}\n"))
    elif not all(is_default(each.service) for each in plan.services):
        _services(plan).print(out)
    print_workloads(plan, out)
    print_nodes(plan, out, all_nodes)
    print_verdict(plan, plan.services, out)


def print_verdict(plan: Plan, services: Iterable[ServicePlan], out: Console) -> None:
    """What is amiss with these services, the warnings, and whether the answer is certified."""
    for each in services:
        if each.condition.reason not in ROUTINE_STATES and not (
            is_default(each.service) and each.workloads
        ):
            name = plain(f"{each.service.key}: ", "bold")
            say(out, Text.assemble(name, plain(each.condition.message)))
    for warning in plan.warnings:
        say(out, Text.assemble(("warning: ", "yellow"), plain(warning)))
    say(out, plain(_summary(plan), "dim"))


def _summary(plan: Plan) -> str:
    if plan.is_empty:
        return "Nobody bids, so nothing was priced or granted."
    used = [f"{name} {part:.0%}" for name, part in plan.utilisation.items() if name != SLOTS]
    granted = f"Granted: {', '.join(used)}. " if used else ""
    return f"{granted}Certified, with residual {plan.clearing.result.residual:.0e}."


def _services(plan: Plan) -> Listing:
    result = Listing(
        "Service", ">Budget", ">Spent", ">Units", ">Granted", ">Cap", "State", "?Where"
    )
    for each in plan.services:
        style = "red" if not each.condition.ok else "green" if each.satiated else "yellow"
        figures = [number(each.spent, 3), number(each.units), number(each.granted_units)]
        result.add_row(
            plain(each.service.key, "bold"),
            number(each.budget, 3),
            *figures,
            number(each.cap),
            Text(ROUTINE_STATES.get(each.condition.reason, each.condition.reason), style),
            plain(_where(each)),
        )
    return result


def _where(plan: ServicePlan) -> str:
    if len(plan.grants) > 3 or plan.units is None:
        pods = sum(each.pods for each in plan.grants)
        counted = f"{plural(pods, 'pod')} on " if plan.service.mode.has_pods else ""
        return counted + plural(len(plan.grants), "node")
    largest_first = sorted(plan.grants, key=lambda each: -(each.units or 0))
    return some([f"{each.node} ({number(each.units, 3)})" for each in largest_first]) or "-"
