"""How many threads BLAS may use. Left alone, it counts the host's cores, not the container's."""

import os
from contextlib import AbstractContextManager
from functools import cache
from pathlib import Path

import scipy.linalg  # noqa: F401  (It has a BLAS of its own, which must be loaded to be found.)
from threadpoolctl import ThreadpoolController

ROWS_PER_THREAD = 1_000
"""A smaller dense matrix is factorised before more threads have woken."""


def blas_threads(dense_rows: int) -> AbstractContextManager[object]:
    """Limit BLAS to what the container allows and a dense matrix of this size can use."""
    threads, blas = dense_rows // ROWS_PER_THREAD, _blas()
    if threads > 1:
        configured = [library["num_threads"] for library in blas.info()]
        threads = min(threads, cpu_limit(Path("/")), *configured)
    limit: AbstractContextManager[object] = blas.limit(limits=max(threads, 1))
    return limit


def cpu_limit(root: Path) -> int:
    """Whole CPUs that affinity and the cgroups mounted under `root` allow; at least 1."""
    cpus = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    mount = root / "sys/fs/cgroup"
    groups = {Path()}
    for line in _words(root / "proc/self/cgroup"):
        own = Path(line.split(":", 2)[-1].lstrip("/"))
        groups |= {own, *own.parents}
    for group in groups:
        v1 = mount / "cpu" / group
        for quota in (
            _words(mount / group / "cpu.max"),
            _words(v1 / "cpu.cfs_quota_us") + _words(v1 / "cpu.cfs_period_us"),
        ):
            if len(quota) == 2 and all(word.isdigit() for word in quota):
                cpus = min(cpus, int(quota[0]) // int(quota[1]))
    return max(cpus, 1)


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def _words(file: Path) -> list[str]:
    try:
        return file.read_text().split()
    except OSError:
        return []
