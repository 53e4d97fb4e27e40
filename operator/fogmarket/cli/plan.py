"""`fogmarket plan`."""

from typing import Annotated

import typer

from fogmarket.cli import options
from fogmarket.cli.terminal import console


def plan(
    files: options.Files = None,
    live: options.Live = False,
    output: options.Output = options.Format.TABLE,
    scheme: options.Scheme = None,
    budgets: Annotated[
        list[str] | None,
        typer.Option("--budget", metavar="NAMESPACE/NAME=N", help="What if it had this budget?"),
    ] = None,
    without: Annotated[
        list[str] | None,
        typer.Option("--without-node", metavar="NODE", help="What if this node were gone?"),
    ] = None,
    all_nodes: Annotated[bool, typer.Option("--all-nodes", help="List every node.")] = False,
    kubeconfig: options.Kubeconfig = None,
    context: options.Context = None,
) -> None:
    """Show the prices and shares that the market would set. Changes nothing."""
    from fogmarket.analysis import what_if
    from fogmarket.cli import structured_output
    from fogmarket.cli.comparisons import print_change
    from fogmarket.cli.loading import load_snapshot, plan_of, read_what_if
    from fogmarket.cli.tables import print_plan

    snapshot = load_snapshot(files, live, kubeconfig, context)
    change = read_what_if(snapshot, budgets or [], without or [])
    before = plan_of(snapshot, scheme)
    after = plan_of(what_if.changed(before, *change)) if any(change) else None
    if output is not options.Format.TABLE:
        document = structured_output.plan_document(before)
        if after:
            moves = [structured_output.move_document(each) for each in what_if.moves(before, after)]
            document = structured_output.plan_document(after) | {"before": document, "moves": moves}
        structured_output.print_document(document, output)
        return
    out = console()
    if after:
        out.print("After the change:\n", style="bold")
    print_plan(after or before, out, all_nodes=all_nodes)
    if after:
        out.print("\nBefore and after:\n", style="bold")
        print_change(before, after, what_if.moves(before, after), out)
