"""A plan's teams and workloads as tables."""

from rich.console import Console
from rich.text import Text

from fogmarket.clearing.plan import Plan
from fogmarket.cli.table_style import ROUTINE_STATES, Listing, is_wide
from fogmarket.cli.terminal import plain, say
from fogmarket.enforcement.passes import preview_evictions
from fogmarket.records.phrases import amounts_text, number, plural, some

_MOST_WORKLOADS = 60


def teams_table(plan: Plan) -> Listing:
    result = Listing(
        "Team", ">Budget", ">Spent", ">Pods\nwanted", ">now", ">granted", ">Cores\nnow", ">granted"
    )
    for each in plan.teams:
        pods = [
            sum(getattr(w, name) for w in each.workloads)
            for name in ("wanted", "running", "granted")
        ]
        result.add_row(
            plain(each.team.name, "bold"),
            number(each.team.budget, 3),
            number(each.spent, 3),
            *(f"{count:,}" if each.workloads else "-" for count in pods),
            number(each.in_use.get("cpu", 0.0)) if each.workloads else "-",
            number(each.quota.get("cpu", 0.0)),
        )
    return result


def bounds_table(plan: Plan) -> Listing:
    result = Listing("Namespace or group", "Guarantee", "Limit")
    for each in plan.bounds:
        amounts = (amounts_text(own) or "-" for own in (each.guarantee, each.bound.limit))
        result.add_row(plain(str(each.bound), "bold"), *amounts)
    return result


def print_workloads(plan: Plan, out: Console) -> None:
    """With what would be evicted. Of very many, those that lose or lack pods come first."""
    evicted = {each.pod.key: each for each in preview_evictions(plan)}
    rows = [
        (each.service.namespace, workload, sum(pod.key in evicted for pod in workload.pods))
        for each in (*plan.services, *plan.strays)
        for workload in each.workloads
    ]
    if not rows:
        return
    shown = rows
    if len(rows) > _MOST_WORKLOADS and not is_wide(out):
        shown = sorted(rows, key=lambda row: (-row[2], row[1].granted - row[1].wanted))[:40]
    result = Listing("Workload", "?Kind", ">Pods\nwanted", ">now", ">granted", ">evicted", "State")
    for namespace, each, lost in shown:
        is_whole = each.granted >= each.wanted
        state = (
            "in full"
            if is_whole
            else ROUTINE_STATES.get(each.condition.reason, each.condition.reason)
        )
        result.add_row(
            plain(f"{namespace}/{each.name}", "bold"),
            plain(each.kind),
            *(f"{count:,}" for count in (each.wanted, each.running, each.granted)),
            Text(f"{lost:,}", "red") if lost else Text("-", "dim"),
            Text(state, "green" if is_whole else "yellow" if each.condition.ok else "red"),
        )
    result.print(out)
    remarks = [
        Text.assemble(plain(f"{namespace}/{each.name}: ", "bold"), plain(each.condition.message))
        for namespace, each, _ in shown
        if each.granted < each.wanted and not each.condition.ok
    ]
    if len(shown) < len(rows):
        remarks.insert(0, Text(f"{len(shown)} of {len(rows):,} workloads; -o wide lists all."))
    if evicted:
        names = some(list(evicted), len(evicted) if is_wide(out) else 5)
        remarks.append(plain(f"{plural(len(evicted), 'pod')} would be evicted: {names}."))
    elif any(each.running for _, each, _ in rows):
        remarks.append(Text("No pod would be evicted."))
    if remarks:
        say(out, Text("\n").join([*remarks, Text()]))
