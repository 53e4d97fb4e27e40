"""Writing to a terminal. Users' text is never read as markup or as control codes."""

import logging
import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NoReturn

import typer
from rich.cells import cell_len
from rich.console import Console
from rich.text import Text

from fogmarket.api.errors import printable

_PIPED_WIDTH = 160
UNLIMITED = 100_000


def console(*, stderr: bool = False, wide: bool = False) -> Console:
    """As wide as the terminal or as COLUMNS says. With `wide`, nothing is too wide for it."""
    stream = sys.stderr if stderr else sys.stdout
    has_width = stream.isatty() or os.environ.get("COLUMNS", "").isdecimal()
    width = UNLIMITED if wide else None if has_width else _PIPED_WIDTH
    return Console(stderr=stderr, width=width, markup=False, emoji=False, highlight=False)


def say(out: Console, text: Text) -> None:
    """Wraps between words. Commands stay on one line, and so do messages that go to a log."""
    has_edge = out.is_terminal or ("COLUMNS" in os.environ and not out.stderr)
    for line in text.split("\n", allow_blank=True):
        is_command = line.plain.startswith("  ")
        breaks = _line_breaks(line.plain, out.width) if has_edge and not is_command else []
        for part in line.divide(breaks):
            part.rstrip()
            out.print(part, soft_wrap=True)


def _line_breaks(line: str, width: int) -> list[int]:
    """Never inside a word, even one that is wider than the terminal."""
    breaks = [0]
    for word in re.finditer(r"\S+", line):
        if word.start() > breaks[-1] and cell_len(line[breaks[-1] : word.end()]) > width:
            breaks.append(word.start())
    return breaks[1:]


def plain(text: str, style: str = "") -> Text:
    return Text("\n".join(printable(line, 4000) for line in text.split("\n")), style=style)


def note(message: str) -> None:
    say(console(stderr=True), plain(message, "dim"))


def warn(message: str) -> None:
    say(console(stderr=True), Text.assemble(("warning: ", "yellow"), plain(message)))


def fail(message: object, code: int = 1) -> NoReturn:
    say(console(stderr=True), Text.assemble(("error: ", "bold red"), plain(str(message))))
    raise typer.Exit(code)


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
