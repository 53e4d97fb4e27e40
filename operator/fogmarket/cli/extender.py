"""`fogmarket extender`."""

import asyncio
from typing import Annotated

import typer

from fogmarket.cli import options
from fogmarket.cli.terminal import failing_on, set_up_logging

StatusListen = Annotated[
    str | None,
    typer.Option(
        metavar="HOST:PORT",
        help="Also serve /metrics, /healthz and /readyz, and nothing else, on this address.",
        show_default=False,
    ),
]


def extender(
    listen: options.Listen = "127.0.0.1:8888",
    status_listen: StatusListen = None,
    kubeconfig: options.Kubeconfig = None,
    context: options.Context = None,
    verbose: options.Verbose = False,
) -> None:
    """Hold whole pods to their quotas, for a kube-scheduler named fogmarket.

    Serves /filter, /prioritize and /bind, and /metrics, /healthz and /readyz.
    """
    from fogmarket.kube.access import ClusterAccess
    from fogmarket.kube.errors import ClusterError
    from fogmarket.kube.serving import Address
    from fogmarket.scheduler.extender import run_extender

    address = Address(*options.parse_address(listen))
    status = Address(*options.parse_address(status_listen)) if status_listen else None
    set_up_logging(verbose)
    with failing_on(ClusterError, OSError):
        asyncio.run(run_extender(ClusterAccess(kubeconfig, context), address, status))
