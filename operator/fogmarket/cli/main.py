"""`fogmarket`, also installed as `kubectl-fogmarket`."""

from importlib.metadata import version
from typing import Annotated

import typer

from fogmarket.cli.cluster_commands import cleanup, extender, run
from fogmarket.cli.demo import demo
from fogmarket.cli.private_commands import agent, coordinator
from fogmarket.cli.query_commands import compare, explain, plan
from fogmarket.cli.report.command import report

app = typer.Typer(no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
for command in (plan, compare, explain, report, demo, run, extender, agent, coordinator, cleanup):
    app.command()(command)


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"fogmarket {version('fogmarket')}")
        raise typer.Exit


@app.callback()
def _fogmarket(
    _: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Share a cluster of unequal nodes between teams, by market equilibrium."""


def main() -> None:
    app()
