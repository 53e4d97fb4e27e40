"""`fogmarket run`."""

import asyncio
import re
from typing import Annotated

import typer

from fogmarket.cli import options
from fogmarket.cli.terminal import fail, failing_on, set_up_logging


def run(
    listen: options.Listen = "127.0.0.1:8080",
    lease: Annotated[
        str | None,
        typer.Option(
            metavar="NAMESPACE/NAME", help="Elect a leader among replicas, on this Lease."
        ),
    ] = None,
    require_market: Annotated[
        bool, typer.Option("--require-market", help="Do nothing until the FogMarket exists.")
    ] = False,
    priority_class: Annotated[
        str | None, typer.Option(metavar="NAME", help="The PriorityClass of sized pods.")
    ] = None,
    deadline: Annotated[
        float,
        typer.Option(metavar="SECONDS", min=0.1, help="The longest that a clearing may take."),
    ] = 120.0,
    kubeconfig: options.Kubeconfig = None,
    context: options.Context = None,
    verbose: options.Verbose = False,
) -> None:
    """Run the operator. Serves /metrics, /healthz and /readyz."""
    from fogmarket.controller.operator import run_operator
    from fogmarket.controller.options import Options
    from fogmarket.kube.credentials import Credentials
    from fogmarket.kube.errors import ClusterError
    from fogmarket.kube.serving import Address

    address = Address(*options.parse_address(listen))
    if lease is not None and not re.fullmatch(r"[^/]+/[^/]+", lease):
        fail(f"--lease {lease} is not NAMESPACE/NAME")
    chosen = Options(
        lease=lease, require_market=require_market, priority_class=priority_class, deadline=deadline
    )
    set_up_logging(verbose)
    with failing_on(ClusterError, OSError):
        asyncio.run(run_operator(Credentials(kubeconfig, context), address, chosen))
