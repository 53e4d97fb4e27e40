"""`fogmarket usage`."""

import asyncio
import os
import time
from datetime import UTC, datetime, timedelta
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

import typer

from fogmarket.cli.terminal import console, fail, failing_on, warn, working

if TYPE_CHECKING:
    from fogmarket.cli.usage.periods import Usage

_MOST_GAPS = 10


class UsageFormat(StrEnum):
    TABLE = "table"
    CSV = "csv"
    JSON = "json"


def usage(
    prometheus: Annotated[
        str,
        typer.Option(
            metavar="URL", help="Scrapes the operator. PROMETHEUS_TOKEN may hold a bearer token."
        ),
    ],
    start: Annotated[
        str | None,
        typer.Option(
            "--from",
            metavar="DATE",
            help="Such as 2026-11-01 or 2026-11-01T08:00+01:00. UTC unless it says otherwise. "
            "Without --from and --to, the period is last month.",
        ),
    ] = None,
    end: Annotated[
        str | None,
        typer.Option("--to", metavar="DATE", help="The period ends as this begins. Default: now."),
    ] = None,
    output: Annotated[UsageFormat, typer.Option("--output", "-o")] = UsageFormat.TABLE,
) -> None:
    """Show what each team held, was due and waited for, over a period."""
    from fogmarket.cli.options import Format
    from fogmarket.cli.structured_output import print_document
    from fogmarket.cli.usage.output import gap_warning, print_csv, print_table, usage_document
    from fogmarket.cli.usage.prometheus import PrometheusError

    period = _period(start, end)
    with failing_on(PrometheusError), working("Asking Prometheus"):
        found = asyncio.run(_ask(prometheus, *period))
    if [(each.start, each.end) for each in found.gaps] == [period]:
        fail("Prometheus has no usage counters for that period. Does it scrape the operator?")
    if output is UsageFormat.JSON:
        print_document(usage_document(found), Format.JSON)
    elif output is UsageFormat.CSV:
        print_csv(found)
    else:
        print_table(found, console())
    longest = sorted(found.gaps, key=lambda gap: gap.start - gap.end)[:_MOST_GAPS]
    for gap in sorted(longest):
        warn(gap_warning(gap))
    if more := len(found.gaps) - len(longest):
        warn(f"there are {more} shorter gaps; -o json lists all")


async def _ask(address: str, start: float, end: float) -> "Usage":
    from fogmarket.cli.usage.periods import usage_in
    from fogmarket.cli.usage.prometheus import PrometheusClient

    async with PrometheusClient(address, os.environ.get("PROMETHEUS_TOKEN")) as client:
        return await usage_in(client, start, end)


def _period(start: str | None, end: str | None) -> tuple[float, float]:
    now = time.time()
    if start is None:
        if end is not None:
            fail("--to needs --from")
        this_month = datetime.now(UTC).replace(day=1, hour=0, minute=0, second=0, microsecond=0)
        return (this_month - timedelta(days=1)).replace(day=1).timestamp(), this_month.timestamp()
    first, last = _moment("--from", start), min(_moment("--to", end) if end else now, now)
    if first >= last:
        fail(f"--from {start} must be before {f'--to {end}, and before ' if end else ''}now")
    return first, last


def _moment(flag: str, text: str) -> float:
    try:
        moment = datetime.fromisoformat(text.strip())
        return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
    except (ValueError, OverflowError):
        fail(f"{flag} {text}: write a date such as 2026-11-01, or a time such as 2026-11-01T08:00Z")
