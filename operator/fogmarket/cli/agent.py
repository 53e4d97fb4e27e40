"""`fogmarket agent`."""

import re
import sys
from pathlib import Path
from typing import Annotated

import typer

from fogmarket.cli import options
from fogmarket.cli.terminal import fail, failing_on, set_up_logging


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
    from fogmarket.private.agent import Agent, Settings, coordinator_url
    from fogmarket.private.files import FileError
    from fogmarket.private.lifetime import run_until_signalled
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
