"""Running until a signal says stop."""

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
