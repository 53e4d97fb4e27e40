"""The commands of private clearing."""

import json
import re
import sys
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from fogmarket.api.errors import FieldError
from fogmarket.api.quantity import format_quantity
from fogmarket.cli import options
from fogmarket.cli.table_style import Listing
from fogmarket.cli.terminal import console, fail, failing_on, plain, set_up_logging, warn


def agent(
    name: Annotated[str, typer.Option(metavar="NAMESPACE/NAME", help="The service to bid for.")],
    demand: Annotated[
        Path, typer.Option(metavar="FILE", help="Holds baseDemand, maxUnits and nodeDemands.")
    ],
    coordinator: Annotated[str, typer.Option(metavar="URL", help="Where to dial.")],
    token_file: Annotated[Path, typer.Option(metavar="FILE", help="Holds the bearer token.")],
    ca_file: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Trust this authority, not the system's.")
    ] = None,
    result: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write each round's units here, as JSON.")
    ] = None,
    min_peers: Annotated[
        int, typer.Option(metavar="B", min=1, help="Refuse to mask with fewer peers than this.")
    ] = 1,
    min_agents: Annotated[
        int, typer.Option(metavar="N", min=1, help="Refuse rounds with fewer agents than this.")
    ] = 1,
    allow_plain_http: Annotated[
        bool, typer.Option("--allow-plain-http", help="Allow http:// beyond loopback.")
    ] = False,
    verbose: options.Verbose = False,
) -> None:
    """Bid for one private service, without telling anyone its demand."""
    from fogmarket.api.fields import DNS_LABEL, DNS_SUBDOMAIN
    from fogmarket.kube.serving import run_until_signalled
    from fogmarket.private.agent import Agent, Settings, coordinator_url
    from fogmarket.private.files import FileError
    from fogmarket.private.participant import Caution
    from fogmarket.private.tls import TlsError

    if not re.fullmatch(f"{DNS_LABEL}/{DNS_SUBDOMAIN}", name):
        fail(f"--name {name} is not NAMESPACE/NAME, such as team-a/video")
    try:
        url = coordinator_url(coordinator, allow_plain_http)
    except ValueError as error:
        fail(f"--coordinator {coordinator}: {error}")
    settings = Settings(
        name, demand, url, token_file, ca_file, result, Caution(min_peers, min_agents)
    )
    try:
        with failing_on(TlsError):
            bidder = Agent(settings)
    except FileError as error:
        fail(error if sys.stderr.isatty() else error.discreet)
    set_up_logging(verbose)
    run_until_signalled(bidder.run())


def coordinator(
    files: Annotated[
        list[str],
        typer.Option("--filename", "-f", metavar="FILE|DIR|-", help="The nodes; may be repeated."),
    ],
    members: Annotated[
        Path, typer.Option(metavar="FILE", help="The members, with their budgets and tokens.")
    ],
    recursive: options.Recursive = False,
    listen: options.Listen = "127.0.0.1:8443",
    tls_cert: Annotated[Path | None, typer.Option(metavar="FILE", help="In PEM.")] = None,
    tls_key: Annotated[Path | None, typer.Option(metavar="FILE", help="In PEM.")] = None,
    allow_plain_http: Annotated[
        bool, typer.Option("--allow-plain-http", help="Serve without TLS beyond loopback.")
    ] = False,
    peers: Annotated[int, typer.Option(metavar="B", min=1, help="Masking peers per agent.")] = 2,
    quorum: Annotated[
        int | None,
        typer.Option(metavar="N", min=1, help="Wait for N members. [default: 3; all with --once]"),
    ] = None,
    once: Annotated[bool, typer.Option("--once", help="Clear one round and stop.")] = False,
    result: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write each round here, as JSON.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print a line of JSON a round.")] = False,
    verbose: options.Verbose = False,
) -> None:
    """Clear a market between agents, without a cluster and without learning their demands."""
    from fogmarket.cli.loading import load_snapshot
    from fogmarket.kube.serving import Address, run_until_signalled
    from fogmarket.private import tls
    from fogmarket.private.federation import Federation, serve
    from fogmarket.private.files import FileError
    from fogmarket.private.terms import CROWD, RoundFailed

    address = Address(*options.parse_address(listen))
    if bool(tls_cert) != bool(tls_key):
        fail("--tls-cert and --tls-key go together")
    if not (tls_cert or allow_plain_http or tls.is_loopback(address.host)):
        fail(
            "tokens would travel unencrypted; give --tls-cert and --tls-key, or --allow-plain-http"
        )
    snapshot = load_snapshot(files, False, None, None, recursive=recursive)
    if snapshot.services:
        warn(f"the FogServices are ignored; only the members in {members} take part")
    with failing_on(FileError, FieldError, OSError, RoundFailed):
        context = tls.server_context(tls_cert, tls_key) if tls_cert and tls_key else None
        federation = Federation(snapshot, members, peers)
        if not federation.offer.nodes:
            fail(f"there is no Node to trade in {', '.join(files)}")
        count = len(federation.seats)
        if (quorum := quorum or (count if once else min(count, CROWD))) > count:
            fail(f"--quorum {quorum} is more than the {count} members in {members}")
        set_up_logging(verbose)
        publish = partial(_publish, result, as_json)
        job = serve(federation, address, context, quorum=quorum, once=once, publish=publish)
        run_until_signalled(job)


def _publish(result: Path | None, as_json: bool, document: dict[str, Any]) -> None:
    from fogmarket.private.files import write_json

    if result:
        write_json(result, document)
    if not document["hidden"]:
        warn("too few agents took part to hide one among the others")
    if as_json:
        print(json.dumps(document), flush=True)
        return
    out = console()
    out.print(f"Converged in {document['iterations']} iterations, to {document['residual']:.1e}.")
    bundles = document["bundles"]
    resources = list(dict.fromkeys(r for b in bundles.values() for on in b.values() for r in on))
    listing = Listing("Member and node", *(f">{name}" for name in resources))
    for name, bundle in bundles.items():
        listing.add_row(plain(name if bundle else f"{name} (nothing)", "bold"))
        for node, amounts in bundle.items():
            shown = (_rounded(key, amounts[key]) if key in amounts else "-" for key in resources)
            listing.add_row(f"  {node}", *shown)
    listing.print(out)
    for name, reason in document["dropped"].items():
        warn(f"{name} {reason}, and was left out")


def _rounded(resource: str, amount: float) -> str:
    step = 2**20 if resource == "memory" else 1000
    return format_quantity(resource, amount // step * step if amount > 100 * step else amount)
