"""Showing a long build: live on a terminal, and a line a minute in a log."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.text import Text

_LOG_SECONDS = 60.0


@contextmanager
def showing_progress(
    console: Console, clock: Callable[[], float] = time.monotonic
) -> Iterator[Callable[[str], None]]:
    due = clock()
    with console.status("") as status:

        def show(line: str) -> None:
            nonlocal due
            if console.is_terminal:
                status.update(Text(line))
            elif clock() >= due:
                due = clock() + _LOG_SECONDS
                console.print(Text(line), soft_wrap=True)

        yield show
