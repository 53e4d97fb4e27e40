"""`fogmarket explain`."""

from typing import Annotated

import typer

from fogmarket.cli import options
from fogmarket.cli.terminal import console, failing_on, plain, working


def explain(
    service: Annotated[str, typer.Argument(metavar="NAMESPACE/NAME", help="The FogService.")],
    node: Annotated[str | None, typer.Option(help="Also say why it is not on this node.")] = None,
    files: options.Files = None,
    live: options.Live = False,
    scheme: options.Scheme = None,
    output: options.Output = options.Format.TABLE,
    kubeconfig: options.Kubeconfig = None,
    context: options.Context = None,
) -> None:
    """Say what limits a service, what it pays for, and what budget would reach its cap."""
    from fogmarket.analysis import explanation
    from fogmarket.analysis.lookup import UnknownName, find_node, find_service
    from fogmarket.cli.loading import load_snapshot, plan_of
    from fogmarket.cli.structured_output import print_document, service_document
    from fogmarket.market.model import SolveError

    snapshot = load_snapshot(files, live, kubeconfig, context)
    with failing_on(UnknownName):
        key = find_service(snapshot, service).key
        node = None if node is None else find_node(snapshot, node)
    plan = plan_of(snapshot, scheme)
    with failing_on(SolveError), working("Trying other budgets"):
        found = explanation.explain(plan, key, node)
    if output is options.Format.TABLE:
        console().print(plain("\n".join(found.sentences)), soft_wrap=True)
    else:
        more = {"budgetForCap": found.budget_for_cap, "explanation": found.sentences}
        print_document(service_document(found.service) | more, output)
