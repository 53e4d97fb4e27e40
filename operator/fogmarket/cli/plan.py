"""`fogmarket plan`."""

from typing import Annotated

import typer

from fogmarket.cli import options
from fogmarket.cli.terminal import console


def plan(
    files: options.Files = None,
    live: options.Live = False,
    output: options.Output = options.Format.TABLE,
    all_nodes: Annotated[bool, typer.Option("--all-nodes", help="List every node.")] = False,
    kubeconfig: options.Kubeconfig = None,
    context: options.Context = None,
) -> None:
    """Show the prices and shares that the market would set. Changes nothing."""
    from fogmarket.cli.documents import plan_document, print_document
    from fogmarket.cli.loading import load_snapshot, plan_of
    from fogmarket.cli.tables import print_plan

    result = plan_of(load_snapshot(files, live, kubeconfig, context))
    if output is options.Format.TABLE:
        print_plan(result, console(), all_nodes=all_nodes)
    else:
        print_document(plan_document(result), output)
