"""A plan as tables."""

from rich.console import Console
from rich.table import Table
from rich.text import Text

from fogmarket.bidding.supply import NodeState
from fogmarket.clearing.plan import NodePlan, Plan
from fogmarket.clearing.service_plans import ServicePlan
from fogmarket.cli.table_style import ROUTINE_STATES, table
from fogmarket.cli.team_tables import print_workloads, teams_table
from fogmarket.cli.terminal import plain
from fogmarket.records.enrolment import is_default
from fogmarket.records.phrases import number, plural, some
from fogmarket.records.resources import SLOTS, price_unit

NOTHING_ENROLLED = (
    "No FogServices were found, and no namespace is enrolled. Add --enroll-all to see what "
    "enrolling them all would do."
)
_MOST_NODES = 40


def print_plan(plan: Plan, out: Console, *, all_nodes: bool = False) -> None:
    if plan.has_teams:
        out.print(teams_table(plan), "")
    if not plan.services:
        out.print(NOTHING_ENROLLED, "")
    elif not all(is_default(each.service) for each in plan.services):
        out.print(_services(plan), "")
    print_workloads(plan, out)
    shown = plan.nodes
    if len(shown) > _MOST_NODES and not all_nodes:
        shown = sorted(shown, key=NodePlan.worth, reverse=True)[:20]
    out.print(_nodes(plan, shown) if shown else "No traded nodes were found.")
    if len(shown) < len(plan.nodes):
        out.print(f"The {len(shown)} dearest of {len(plan.nodes):,} nodes; --all-nodes shows all.")
    out.print()
    for each in plan.services:
        if each.condition.reason not in ROUTINE_STATES and not (
            is_default(each.service) and each.workloads
        ):
            out.print(plain(f"{each.service.key}: ", "bold") + plain(each.condition.message))
    for warning in plan.warnings:
        out.print(Text("warning: ", "yellow") + plain(warning))
    out.print(_summary(plan), style="dim")


def _summary(plan: Plan) -> str:
    used = [f"{name} {part:.0%}" for name, part in plan.utilisation.items() if name != SLOTS]
    granted = f"Granted: {', '.join(used)}. " if used else ""
    return f"{granted}Certified, with residual {plan.clearing.result.residual:.0e}."


def _services(plan: Plan) -> Table:
    result = table("Service", ">Budget", ">Spent", ">Units", ">Granted", ">Cap", "State", "Where")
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


def _nodes(plan: Plan, nodes: list[NodePlan]) -> Table:
    resources = plan.resources_in_demand(nodes)
    headings = []
    for name in resources:
        unit = price_unit(name)[0]
        headings += [f">{name.rpartition('/')[2]}\nsold", f">price\n/{unit}"]
    result = table("Node", *headings)
    for each in nodes:
        label = plain(each.node.name, "bold")
        if each.state is not NodeState.READY:
            label += Text(f" ({'NotReady' if each.state is NodeState.BLIP else each.state})", "red")
        result.add_row(label, *(cell for name in resources for cell in _cells(each, name)))
    return result


def _cells(plan: NodePlan, resource: str) -> tuple[Text, Text]:
    if resource not in plan.supply:
        return Text("-", "dim"), Text()
    size, price = price_unit(resource)[1], plan.prices.get(resource)
    sold, supply = (number(of[resource] / size, 3) for of in (plan.allocated, plan.supply))
    quote = (
        Text(number(price, 3), "bold cyan")
        if price
        else Text("-" if price is None else "free", "dim")
    )
    return Text(f"{sold}/{supply}", "" if price else "dim"), quote
