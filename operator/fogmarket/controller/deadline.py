"""Work off the event loop, which is waited for only so long."""

import asyncio
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, TypeVar

Value = TypeVar("Value")


class DeadlineExceeded(Exception):
    pass


class Worker:
    """A thread cannot be stopped. One that overruns is abandoned, and no second one joins it."""

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self._job: Future[Any] | None = None
        self._began = 0.0

    def busy_seconds(self) -> float:
        return time.monotonic() - self._began if self._job and not self._job.done() else 0.0

    async def run(self, work: Callable[[], Value]) -> Value:
        late = DeadlineExceeded(f"the clearing has overrun its deadline of {self._seconds:g} s")
        if self.busy_seconds():
            raise late
        job: Future[Value] = Future()
        job.set_running_or_notify_cancel()

        def attempt() -> None:
            try:
                job.set_result(work())
            except Exception as error:
                job.set_exception(error)

        self._job, self._began = job, time.monotonic()
        # A daemon, so that it cannot hold up the end of the process.
        threading.Thread(target=attempt, name="clearing", daemon=True).start()
        try:
            async with asyncio.timeout(self._seconds) as waiting:
                return await asyncio.wrap_future(job)
        except TimeoutError:
            if waiting.expired():
                raise late from None
            raise
