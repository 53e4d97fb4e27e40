"""How long a command runs: until a signal comes, or one of its parts ends."""

import asyncio
import signal
from collections.abc import Coroutine
from contextlib import suppress
from typing import Any


def run_until_signalled(job: Coroutine[Any, Any, None]) -> None:
    """As process 1 of a container, a program without a handler would ignore SIGTERM."""

    async def supervised() -> None:
        task = asyncio.create_task(job)
        for number in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(number, task.cancel)
        with suppress(asyncio.CancelledError):
            await task

    asyncio.run(supervised())


async def until_one_ends(*jobs: Coroutine[Any, Any, None]) -> None:
    """No part may go on without the others: the first to end or raise takes the rest along."""
    tasks = [asyncio.create_task(job) for job in jobs]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
    for task in done:
        if not task.cancelled():
            task.result()
