"""`fogmarket run`."""

import asyncio

from fogmarket.cli import options
from fogmarket.cli.terminal import failing_on, set_up_logging


def run(
    listen: options.Listen = "127.0.0.1:8080",
    kubeconfig: options.Kubeconfig = None,
    context: options.Context = None,
    verbose: options.Verbose = False,
) -> None:
    """Run the operator. Serves /metrics, /healthz and /readyz."""
    from fogmarket.controller.operator import run_operator
    from fogmarket.kube.credentials import Credentials
    from fogmarket.kube.errors import ClusterError
    from fogmarket.kube.serving import Address

    address = Address(*options.parse_address(listen))
    set_up_logging(verbose)
    with failing_on(ClusterError, OSError):
        asyncio.run(run_operator(Credentials(kubeconfig, context), address))
