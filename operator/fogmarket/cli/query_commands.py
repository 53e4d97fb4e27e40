"""The commands that ask the market a question, and change nothing."""

import time
from pathlib import Path
from typing import Annotated, Any

import typer

from fogmarket.cli import options
from fogmarket.cli.terminal import console, fail, failing_on, plain, say, warn, working

_STARVED = 3


def plan(
    files: options.Files = None,
    recursive: options.Recursive = False,
    live: options.Live = False,
    output: options.Output = options.Format.TABLE,
    scheme: options.Scheme = None,
    budgets: Annotated[
        list[str] | None,
        typer.Option(
            "--budget",
            metavar="NAMESPACE=N",
            help="What if it had this budget? Also group/NAME=N, or NAMESPACE/FOGSERVICE=N.",
        ),
    ] = None,
    more: Annotated[
        list[str] | None,
        typer.Option(
            "--with-node", metavar="like=NODE[,count=N]", help="What if there were more such nodes?"
        ),
    ] = None,
    without: Annotated[
        list[str] | None,
        typer.Option("--without-node", metavar="NODE", help="What if this node were gone?"),
    ] = None,
    all_nodes: Annotated[bool, typer.Option("--all-nodes", help="List every node.")] = False,
    fail_if_starved: Annotated[
        bool,
        typer.Option(
            "--fail-if-starved", help=f"Exit with {_STARVED} if a workload would get nothing."
        ),
    ] = False,
    enroll: options.Enroll = None,
    enroll_all: options.EnrollAll = False,
    kubeconfig: options.Kubeconfig = None,
    context: options.Context = None,
) -> None:
    """Show the prices and shares that the market would set. Changes nothing."""
    from fogmarket.analysis import what_if
    from fogmarket.analysis.gains import gains
    from fogmarket.cli import structured_output
    from fogmarket.cli.changes import print_change
    from fogmarket.cli.loading import load_snapshot, plan_of
    from fogmarket.cli.tables import nothing_enrolled, print_plan
    from fogmarket.cli.what_if_flags import read_what_if
    from fogmarket.records.phrases import some

    snapshot = load_snapshot(files, live, kubeconfig, context, enroll or (), enroll_all, recursive)
    before = plan_of(snapshot, scheme)
    change = read_what_if(snapshot, budgets or [], without or [], more or [])
    after = plan_of(what_if.changed(before, change)) if change else None
    out = console(wide=output is options.Format.WIDE)
    if output.is_structured:
        document = structured_output.plan_document(before)
        if after:
            moves = [structured_output.move_document(each) for each in what_if.moves(before, after)]
            gained = [structured_output.gain_document(each) for each in gains(before, after)]
            changes = {"before": document, "moves": moves, "gains": gained}
            document = structured_output.plan_document(after) | changes
        structured_output.print_document(document, output)
        if not before.services:
            warn(nothing_enrolled(before))
    elif after:
        if all_nodes or output is options.Format.WIDE:
            out.print("After the change:\n", style="bold")
            print_plan(after, out, all_nodes=all_nodes)
            out.print()
        out.print("Before and after:\n", style="bold")
        print_change(before, after, what_if.moves(before, after), out)
    else:
        print_plan(before, out, all_nodes=all_nodes)
    if fail_if_starved:
        if starved := (after or before).starved:
            fail(f"nothing would be granted to {some(starved, 10)}", _STARVED)
        if not before.services:
            fail("the market is empty, so nothing would be granted", _STARVED)


def explain(
    service: Annotated[
        str,
        typer.Argument(
            metavar="NAMESPACE[/NAME]",
            help="A FogService, a workload or pod/NAME; or a whole namespace, or group/NAME.",
        ),
    ],
    namespace: Annotated[
        str | None,
        typer.Option("--namespace", "-n", help="As for kubectl, in place of NAMESPACE/."),
    ] = None,
    node: Annotated[str | None, typer.Option(help="Also say why it is not on this node.")] = None,
    files: options.Files = None,
    recursive: options.Recursive = False,
    live: options.Live = False,
    scheme: options.Scheme = None,
    output: options.Output = options.Format.TABLE,
    enroll: options.Enroll = None,
    enroll_all: options.EnrollAll = False,
    kubeconfig: options.Kubeconfig = None,
    context: options.Context = None,
) -> None:
    """Say why a pod waits, or what limits a team, a service or a workload."""
    from fogmarket.analysis.lookup import UnknownName, find_node, find_subject
    from fogmarket.cli.loading import load_snapshot, plan_of
    from fogmarket.cli.structured_output import explanation_document, print_document
    from fogmarket.market.model import SolveError

    name, document = f"{namespace}/{service}" if namespace else service, None
    if not (files or scheme or enroll or enroll_all):
        document = _from_the_statuses(name, node, kubeconfig, context)
    if document is None:
        snapshot = load_snapshot(
            files, live, kubeconfig, context, enroll or (), enroll_all, recursive
        )
        plan = plan_of(snapshot, scheme)
        with failing_on(UnknownName):
            subject = find_subject(plan, name)
            node = None if node is None else find_node(snapshot, node)
        with failing_on(SolveError), working("Trying other budgets"):
            document = explanation_document(plan, subject, node)
    if output.is_structured:
        print_document(document, output)
    else:
        say(console(wide=output is options.Format.WIDE), plain("\n".join(document["explanation"])))


def _from_the_statuses(
    name: str, node: str | None, kubeconfig: Path | None, context: str | None
) -> dict[str, Any] | None:
    from fogmarket.analysis.lookup import UnknownName
    from fogmarket.cli.live_explanation import explain_live
    from fogmarket.kube.errors import ClusterError

    try:
        with failing_on(UnknownName):
            return explain_live(name, node, kubeconfig, context, time.time())
    except ClusterError as error:
        fail(f"{error}\nTo work from files alone, name them with -f.")


def compare(
    files: options.Files = None,
    recursive: options.Recursive = False,
    live: options.Live = False,
    output: options.Output = options.Format.TABLE,
    enroll: options.Enroll = None,
    enroll_all: options.EnrollAll = False,
    kubeconfig: options.Kubeconfig = None,
    context: options.Context = None,
) -> None:
    """Set the market beside the other ways of sharing the same cluster."""
    from fogmarket.cli.comparisons import print_scores
    from fogmarket.cli.loading import comparison_of, load_snapshot
    from fogmarket.cli.structured_output import print_document, score_document

    scores = comparison_of(
        load_snapshot(files, live, kubeconfig, context, enroll or (), enroll_all, recursive)
    )
    if not scores:
        fail("nobody bids in public, so there is nothing to compare; `fogmarket plan` says why")
    if output.is_structured:
        print_document({"schemes": [score_document(each) for each in scores]}, output)
    else:
        print_scores(scores, console(wide=output is options.Format.WIDE))
