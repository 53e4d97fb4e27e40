"""The commands that the chart runs in a cluster."""

import asyncio
import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fogmarket.cli import options
from fogmarket.cli.terminal import fail, failing_on, note, set_up_logging, warn

if TYPE_CHECKING:
    from fogmarket.kube.access import ClusterAccess


def _key(text: str) -> Any:
    return typer.Option(metavar="NAMESPACE/NAME", help=text)


def _check_key(flag: str, key: str | None) -> None:
    if key is not None and not re.fullmatch(r"[^/]+/[^/]+", key):
        fail(f"{flag}: {key} is not NAMESPACE/NAME, such as fogmarket/fogmarket")


def _announced(action: str, kubeconfig: Path | None, context: str | None) -> "ClusterAccess":
    """A command that writes names its cluster before the first request."""
    from fogmarket.kube.access import ClusterAccess

    access = ClusterAccess(kubeconfig, context)
    note(f"{action} {access}.")
    return access


def run(
    listen: options.Listen = "127.0.0.1:8080",
    lease: Annotated[str | None, _key("Elect a leader among replicas, on this Lease.")] = None,
    namespace: Annotated[
        str | None,
        typer.Option(help="The operator's own, which is never enrolled. By default the Lease's."),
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
    private_listen: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="Accept private services' agents here.")
    ] = None,
    tls_cert: Annotated[Path | None, typer.Option(help="The certificate shown to agents.")] = None,
    tls_key: Annotated[Path | None, typer.Option(help="Its key.")] = None,
    tls_secret: Annotated[
        str | None, _key("Instead of those two: issue a certificate, and keep it in this Secret.")
    ] = None,
    peers: Annotated[int, typer.Option(min=1, help="How many others each agent masks with.")] = 2,
    private_grace: Annotated[
        float, typer.Option(metavar="SECONDS", min=1, help="How long a quota outlives its agent.")
    ] = 300.0,
    kubeconfig: options.Kubeconfig = None,
    context: options.Context = None,
    verbose: options.Verbose = False,
) -> None:
    """Run the operator. Serves /metrics, /healthz and /readyz."""
    from fogmarket.controller.operator import run_operator
    from fogmarket.controller.private_market import PrivateOptions
    from fogmarket.controller.rounds import OperatorOptions
    from fogmarket.kube.errors import ClusterError
    from fogmarket.kube.serving import Address
    from fogmarket.private.tls import server_context
    from fogmarket.records.enrolment import DEFAULT_OPERATOR_NAMESPACE

    address = Address(*options.parse_address(listen))
    _check_key("--lease", lease)
    private = None
    if private_listen:
        _check_key("--tls-secret", tls_secret)
        if bool(tls_cert and tls_key) == bool(tls_secret):
            fail(
                "--private-listen needs --tls-cert and --tls-key, or else --tls-secret, as agents "
                "send tokens there"
            )
        with failing_on(OSError, ValueError):
            tls = server_context(tls_cert, tls_key) if tls_cert and tls_key else None
        where = Address(*options.parse_address(private_listen))
        private = PrivateOptions(
            listen=where, tls=tls, tls_secret=tls_secret, peers=peers, grace=private_grace
        )
    chosen = OperatorOptions(
        private=private,
        lease=lease,
        require_market=require_market,
        priority_class=priority_class,
        deadline=deadline,
        namespace=namespace or (lease or DEFAULT_OPERATOR_NAMESPACE).partition("/")[0],
    )
    set_up_logging(verbose)
    with failing_on(ClusterError, OSError):
        asyncio.run(run_operator(_announced("Operating on", kubeconfig, context), address, chosen))


def extender(
    listen: options.Listen = "127.0.0.1:8888",
    status_listen: Annotated[
        str | None,
        typer.Option(metavar="HOST:PORT", help="Also serve only the probes and metrics here."),
    ] = None,
    webhook_listen: Annotated[
        str | None,
        typer.Option(metavar="HOST:PORT", help="Serve the webhook for enrolled namespaces here."),
    ] = None,
    scheduler_lease: Annotated[
        str | None, _key("The webhook enrols pods only while a scheduler holds this Lease.")
    ] = None,
    kubeconfig: options.Kubeconfig = None,
    context: options.Context = None,
    verbose: options.Verbose = False,
) -> None:
    """Hold whole pods to their quotas, for a kube-scheduler named fogmarket.

    Serves /filter, /prioritize and /bind, and /metrics, /healthz and /readyz.
    """
    from fogmarket.kube.errors import ClusterError
    from fogmarket.kube.serving import Address, run_until_signalled
    from fogmarket.scheduler.extender import run_extender
    from fogmarket.scheduler.webhook.server import WebhookOptions

    address = Address(*options.parse_address(listen))
    status = Address(*options.parse_address(status_listen)) if status_listen else None
    _check_key("--scheduler-lease", scheduler_lease)
    webhook = None
    if webhook_listen:
        webhook = WebhookOptions(Address(*options.parse_address(webhook_listen)), scheduler_lease)
    set_up_logging(verbose)
    with failing_on(ClusterError, OSError):
        access = _announced("Binding pods in", kubeconfig, context)
        run_until_signalled(run_extender(access, address, status, webhook))


def cleanup(
    lease: Annotated[str | None, _key("First wait until no operator holds this Lease.")] = None,
    kubeconfig: options.Kubeconfig = None,
    context: options.Context = None,
) -> None:
    """Remove what the operator has left behind. Touches no pod that runs.

    Pods that enrolment left waiting for our scheduler are made again by their controllers.
    """
    from fogmarket.controller.cleanup import clean_up
    from fogmarket.kube.errors import ClusterError

    _check_key("--lease", lease)
    with failing_on(ClusterError, OSError):
        done = asyncio.run(clean_up(_announced("Cleaning up", kubeconfig, context), lease))
    typer.echo(f"Price annotations removed: {done.nodes}. ResourceQuotas removed: {done.quotas}.")
    if done.services or done.pods:
        typer.echo(f"Default FogServices removed: {done.services}. Pods recreated: {done.pods}.")
    for warning in done.warnings:
        warn(warning)
