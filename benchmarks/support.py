"""What the benchmarks on a real control plane share."""

import os
import platform
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from rich.console import Console

from fogmarket.api.crds import custom_resource_definitions
from fogmarket.sandbox import Cluster, ensure_tools
from fogmarket.sandbox.progress import showing_progress


def hardware() -> str:
    return f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}"


def peak_megabytes(pid: int) -> float:
    """Linux only. Unlike getrusage, this leaves out what the parent process held."""
    lines = Path(f"/proc/{pid}/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith("VmHWM")) / 1000


@contextmanager
def sandbox(**options: int) -> Iterator[Cluster]:
    with showing_progress(Console()) as show:
        tools = ensure_tools(progress=show)
    with Cluster(tools, **options) as cluster:
        cluster.apply(custom_resource_definitions())
        yield cluster


def seconds_until(check: Callable[[], object], timeout: float = 300, poll: float = 0.02) -> float:
    started = time.perf_counter()
    while not check():
        if time.perf_counter() - started > timeout:
            raise TimeoutError(f"not reached within {timeout} s")
        time.sleep(poll)
    return time.perf_counter() - started
