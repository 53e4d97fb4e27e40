"""`fogmarket cleanup`."""

import asyncio
from typing import Annotated

import typer

from fogmarket.cli import options
from fogmarket.cli.terminal import fail, failing_on

Lease = Annotated[
    str | None,
    typer.Option(
        metavar="NAMESPACE/NAME",
        help="First wait until no operator holds this Lease.",
        show_default=False,
    ),
]


def cleanup(
    lease: Lease = None, kubeconfig: options.Kubeconfig = None, context: options.Context = None
) -> None:
    """Remove the operator's node annotations and ResourceQuotas. Touches no pod."""
    from fogmarket.controller.cleanup import clean_up
    from fogmarket.kube.access import ClusterAccess
    from fogmarket.kube.errors import ClusterError

    if lease is not None and not (lease.count("/") == 1 and all(lease.split("/"))):
        fail(f"--lease: {lease} is not NAMESPACE/NAME, such as fogmarket/fogmarket")
    with failing_on(ClusterError, OSError):
        nodes, quotas = asyncio.run(clean_up(ClusterAccess(kubeconfig, context), lease))
    typer.echo(f"Price annotations removed: {nodes}. ResourceQuotas removed: {quotas}.")
