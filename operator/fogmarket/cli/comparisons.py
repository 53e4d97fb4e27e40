"""The schemes side by side."""

from rich.console import Console
from rich.text import Text

from fogmarket.analysis.comparison import DESCRIPTIONS, SchemeScore
from fogmarket.cli.table_style import Listing, is_wide
from fogmarket.cli.terminal import plain, say
from fogmarket.records.phrases import number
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
    figures, units = Listing("", *headings), Listing("Units", *headings)
    for name, cells in rows.items():
        figures.add_row(plain(name), *cells)
    services = [key for each in solved[:1] for key in each.units]
    shown = services if is_wide(out) else services[:_MOST_ROWS]
    for key in shown:
        units.add_row(plain(key), *(number(each.units[key]) for each in solved))
    schemes = Listing("Scheme", "?Rule", "Worst-off team")
    for each in scores:
        worst = (
            f"{each.worst_off} ({number(each.worst_off_units)} units)" if each.worst_off else "-"
        )
        schemes.add_row(
            each.scheme, DESCRIPTIONS[each.scheme], "not solved" if each.problem else worst
        )
    for listing in (figures, schemes, units):
        listing.print(out)
    for each in scores:
        if each.problem:
            say(out, plain(f"{each.scheme} was not solved: {each.problem}"))
    if len(shown) < len(services):
        say(out, Text(f"The first {len(shown)} of {len(services)} services; -o wide lists all."))
    say(out, Text("An index of 1 or more means that the guarantee holds for every team.", "dim"))


def _index(value: float) -> Text:
    return Text(f"{value:.2f}", "green" if value >= _HOLDS else "red")
