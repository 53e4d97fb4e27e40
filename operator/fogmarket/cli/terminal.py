"""Writing to a terminal. Users' text is never read as markup or as control codes."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NoReturn

import typer
from rich.console import Console
from rich.text import Text

from fogmarket.api.errors import printable

_PIPED_WIDTH = 160


def console(*, stderr: bool = False) -> Console:
    stream = sys.stderr if stderr else sys.stdout
    width = None if stream.isatty() else _PIPED_WIDTH
    return Console(stderr=stderr, width=width, markup=False, emoji=False, highlight=False)


def plain(text: str, style: str = "") -> Text:
    return Text("\n".join(printable(line, 4000) for line in text.split("\n")), style=style)


def warn(message: str) -> None:
    console(stderr=True).print(Text("warning: ", "yellow") + plain(message), soft_wrap=True)


def fail(message: object) -> NoReturn:
    console(stderr=True).print(Text("error: ", "bold red") + plain(str(message)), soft_wrap=True)
    raise typer.Exit(1)


@contextmanager
def failing_on(*errors: type[Exception]) -> Iterator[None]:
    try:
        yield
    except errors as error:
        fail(error)


@contextmanager
def working(task: str) -> Iterator[None]:
    """A spinner on a terminal, and nothing in a pipe."""
    with console(stderr=True).status(plain(task)):
        yield


def set_up_logging(verbose: bool) -> None:
    logging.basicConfig(level=logging.WARNING, format="%(asctime)s %(levelname)s %(message)s")
    logging.getLogger("fogmarket").setLevel(logging.DEBUG if verbose else logging.INFO)
