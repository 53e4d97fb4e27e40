"""Tables that set several plans side by side."""

from rich.console import Console
from rich.text import Text

from fogmarket.analysis.comparison import DESCRIPTIONS, SchemeScore
from fogmarket.analysis.what_if import Move
from fogmarket.clearing.plan import Plan
from fogmarket.cli.table_style import table
from fogmarket.cli.terminal import plain
from fogmarket.records.phrases import number, plural, some
from fogmarket.records.resources import SLOTS

_MOST_ROWS = 40
_HOLDS = 0.999


def print_scores(scores: list[SchemeScore], out: Console) -> None:
    solved = [each for each in scores if not each.problem]
    resources = [name for each in solved[:1] for name in each.utilisation if name != SLOTS]
    rows = {
        "Total units": [Text(number(each.total_units)) for each in solved],
        "  after rounding": [Text(number(each.granted_units)) for each in solved],
        "Envy-free index": [_index(each.envy_free) for each in solved],
        "  after rounding ": [_index(each.granted_envy_free) for each in solved],
        "Proportionality": [_index(each.proportionality) for each in solved],
        "Sharing incentive": [_index(each.sharing_incentive) for each in solved],
        "Waste": [Text(f"{each.waste:.0%}") for each in solved],
        **{
            f"Utilisation, {r}": [Text(f"{s.utilisation[r]:.0%}") for s in solved]
            for r in resources
        },
    }
    headings = [f">{each.scheme}" for each in solved]
    figures, units = table("", *headings), table("Units", *headings)
    for name, cells in rows.items():
        figures.add_row(plain(name), *cells)
    services = [key for each in solved[:1] for key in each.units]
    for key in services[:_MOST_ROWS]:
        units.add_row(plain(key), *(number(each.units[key]) for each in solved))
    schemes = table("Scheme", "Rule", "Worst-off team")
    for each in scores:
        worst = (
            f"{each.worst_off} ({number(each.worst_off_units)} units)" if each.worst_off else "-"
        )
        said = f"not solved: {each.problem}" if each.problem else worst
        schemes.add_row(each.scheme, DESCRIPTIONS[each.scheme], plain(said))
    out.print(figures, "", schemes, "", units)
    if len(services) > _MOST_ROWS:
        out.print(f"The first {_MOST_ROWS} of {len(services)} services; -o json has all.")
    out.print("\nAn index of 1 or more means that the guarantee holds for every team.", style="dim")


def _index(value: float) -> Text:
    return Text(f"{value:.2f}", "green" if value >= _HOLDS else "red")


def print_change(before: Plan, after: Plan, moves: list[Move], out: Console) -> None:
    services = table(
        "Service", ">Budget", ">Units before", ">after", ">Change", ">Granted before", ">after"
    )
    for old, new in zip(before.services, after.services, strict=True):
        budget = number(new.budget, 3)
        if budget != number(old.budget, 3):
            budget = f"{number(old.budget, 3)} -> {budget}"
        figures = [
            number(each) for each in (old.units, new.units, old.granted_units, new.granted_units)
        ]
        services.add_row(
            plain(old.service.key, "bold"),
            budget,
            *figures[:2],
            _change(old.units or 0, new.units or 0),
            *figures[2:],
        )
    out.print(services, "")
    if not moves:
        out.print("No pod would move.")
        return
    pods = table("Service", "Node", "Would", ">Units", "Pods")
    for move in moves[:_MOST_ROWS]:
        pods.add_row(
            plain(move.service, "bold"),
            plain(move.node),
            f"{move.action} {plural(move.pods, 'pod')}",
            f"{number(move.units_before)} -> {number(move.units_after)}",
            plain(some(move.names)),
        )
    out.print(pods, "")
    counts = {
        action: sum(m.pods for m in moves if m.action == action)
        for action in ("stop", "start", "resize")
    }
    cut = f" The first {_MOST_ROWS} rows are shown; -o json has all." * (len(moves) > _MOST_ROWS)
    out.print(
        f"Pods: {', '.join(f'{count} would {action}' for action, count in counts.items())}.{cut}"
    )


def _change(before: float, after: float) -> Text:
    if abs(after - before) <= 5e-4 * before:
        return Text("")
    text = f"{after / before - 1:+.1%}" if before else "new"
    return Text(text, "green" if after > before else "red")
