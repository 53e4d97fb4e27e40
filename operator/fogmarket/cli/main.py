"""`fogmarket`, also installed as `kubectl-fogmarket`."""

import sys
from importlib.metadata import version
from pathlib import Path
from typing import Annotated

import typer

from fogmarket.cli.cluster_commands import cleanup, extender, run
from fogmarket.cli.demo import demo
from fogmarket.cli.private_commands import agent, coordinator
from fogmarket.cli.query_commands import compare, explain, plan
from fogmarket.cli.report.command import report
from fogmarket.cli.usage.usage_command import usage

app = typer.Typer(no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
QUESTIONS = plan, compare, explain, report, usage
for command in (*QUESTIONS, demo, run, extender, agent, coordinator, cleanup):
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
    is_a_plugin = Path(sys.argv[0]).stem == "kubectl-fogmarket"
    app(prog_name="kubectl fogmarket" if is_a_plugin else None)
