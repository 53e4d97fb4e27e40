"""`fogmarket`, also installed as `kubectl-fogmarket`."""

from importlib.metadata import version
from typing import Annotated

import typer

from fogmarket.cli.agent import agent
from fogmarket.cli.cleanup import cleanup
from fogmarket.cli.compare import compare
from fogmarket.cli.coordinator import coordinator
from fogmarket.cli.demo import demo
from fogmarket.cli.explain import explain
from fogmarket.cli.extender import extender
from fogmarket.cli.plan import plan
from fogmarket.cli.report.command import report
from fogmarket.cli.run import run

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
