"""A period's use as a table, CSV or JSON, in hours of cores, GiB or pieces."""

import csv
import re
import sys
from collections import defaultdict
from typing import Any

from rich.console import Console

from fogmarket.api.errors import printable
from fogmarket.cli.table_style import Listing
from fogmarket.cli.terminal import plain, say
from fogmarket.cli.usage.periods import Gap, Usage
from fogmarket.records.bodies import format_time
from fogmarket.records.phrases import number, significant
from fogmarket.records.resources import is_cpu_memory_or_extended, price_unit
from fogmarket.status.usage_rates import IDLE

_STATES = {"held": "held", "due": "due", "waiting": "waited"}
_COLUMNS = "kind", "team", "resource", "unit", *_STATES.values()
_MONTHS = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
_NOT_TEXT = re.compile(rf"[^A-Za-z(]|(true|false)$|({_MONTHS})[a-z]*[-/ ]?[0-9]+$", re.IGNORECASE)

Row = dict[str, Any]


def rows_of(usage: Usage) -> list[Row]:
    """The teams come first, and the idle room last."""
    amounts: dict[tuple[str, str, str], dict[str, float]] = defaultdict(dict)
    for (state, kind, team, resource), amount in usage.totals.items():
        amounts[kind, team, resource][state] = amount
    for resource in {resource for *_, resource in amounts}:
        if is_cpu_memory_or_extended(resource):
            amounts.setdefault((*IDLE, resource), {})
    rows = []
    for key in sorted(amounts, key=lambda k: (k[0] == IDLE[0], k[:2] == IDLE, k[1], k)):
        unit, size = price_unit(key[2])
        hours = (significant(amounts[key].get(state, 0.0) / size / 3600) for state in _STATES)
        rows.append(dict(zip(_COLUMNS, (*key, f"{unit}-hours", *hours), strict=True)))
    return rows


def usage_document(usage: Usage) -> dict[str, Any]:
    gaps = [
        {
            "from": format_time(each.start),
            "to": format_time(each.end),
            "seconds": round(each.end - each.start, 1),
            "estimated": each.is_estimated,
        }
        for each in usage.gaps
    ]
    period = {"from": format_time(usage.start), "to": format_time(usage.end)}
    return period | {"rows": rows_of(usage), "gaps": gaps}


def print_table(usage: Usage, out: Console) -> None:
    say(out, plain(f"From {format_time(usage.start)} to {format_time(usage.end)}:\n"))
    listing, last = Listing("Team", "Resource", ">Held", ">Due", ">Waited", "Unit"), None
    for row in rows_of(usage):
        name, last = (
            "" if last == (row["kind"], row["team"]) else row["team"],
            (row["kind"], row["team"]),
        )
        figures = [number(row[state]) for state in _STATES.values()]
        if row["kind"] == IDLE[0]:
            figures[1:] = "-", "-"
        listing.add_row(plain(name, "bold"), row["resource"], *figures, row["unit"])
    listing.print(out)


def print_csv(usage: Usage) -> None:
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(_COLUMNS)
    for row in rows_of(usage):
        writer.writerow(_as_text(each) if isinstance(each, str) else each for each in row.values())


def _as_text(name: str) -> str:
    """A spreadsheet would take some names for a formula, a number or a date."""
    name = printable(name, 1000)
    return f"'{name}" if _NOT_TEXT.match(name) else name


def gap_warning(gap: Gap) -> str:
    fate = "is estimated from the use around it" if gap.is_estimated else "is left out"
    return (
        f"there is no data for {number(gap.end - gap.start, 3)} s, from {format_time(gap.start)} "
        f"to {format_time(gap.end)}; that gap {fate}"
    )
