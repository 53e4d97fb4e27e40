"""Options that several commands share."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from fogmarket.cli.terminal import fail


class Format(StrEnum):
    TABLE = "table"
    WIDE = "wide"
    JSON = "json"
    YAML = "yaml"

    @property
    def is_structured(self) -> bool:
        return self in (Format.JSON, Format.YAML)


Files = Annotated[
    list[str] | None,
    typer.Option(
        "--filename",
        "-f",
        metavar="FILE|DIR|-",
        help="Read objects from here; may be repeated. Without it, the current cluster is read.",
    ),
]
Recursive = Annotated[
    bool, typer.Option("--recursive", "-R", help="Also read the folders inside a directory.")
]
Live = Annotated[bool, typer.Option("--live", help="Lay the files over the current cluster.")]
Output = Annotated[
    Format,
    typer.Option(
        "--output", "-o", help="wide has every row and column, whatever the terminal's width."
    ),
]
Scheme = Annotated[
    str | None,
    typer.Option(metavar="geg|eg|prop|swm|mm|drf", help="In place of the FogMarket's scheme."),
]
Enroll = Annotated[
    list[str] | None,
    typer.Option(metavar="NAMESPACE", help="As if it were labelled to enrol; may be repeated."),
]
EnrollAll = Annotated[
    bool, typer.Option("--enroll-all", help="The same for all namespaces but kube-* and our own.")
]
Kubeconfig = Annotated[Path | None, typer.Option(help="As for kubectl.", show_default=False)]
Context = Annotated[str | None, typer.Option(help="As for kubectl.", show_default=False)]
Listen = Annotated[str, typer.Option(metavar="HOST:PORT", help="The address to serve on.")]
Verbose = Annotated[bool, typer.Option("--verbose", "-v", help="Log in detail.")]


def parse_address(text: str) -> tuple[str, int]:
    host, colon, port = text.rpartition(":")
    if not (colon and port.isdecimal() and 0 < int(port) < 65536):
        fail(f"{text} is not HOST:PORT, such as 127.0.0.1:8080")
    return host.strip("[]"), int(port)
