import os

import pytest
from threadpoolctl import threadpool_info

from fogmarket.market.threads import blas_threads, cpu_limit

V1 = {"cpu/cpu.cfs_period_us": "100000"}
LIMITS = {
    "no cgroups": ({}, 16),
    "v2 without a limit": ({"cpu.max": "max 100000"}, 16),
    "v2": ({"cpu.max": "250000 100000"}, 2),
    "v2, under one CPU": ({"cpu.max": "50000 100000"}, 1),
    "v2, on a parent": ({"pod/cpu.max": "300000 100000", "pod/app/cpu.max": "max 100000"}, 3),
    "v2, above the affinity": ({"cpu.max": "6400000 100000"}, 16),
    "v1 without a limit": (V1 | {"cpu/cpu.cfs_quota_us": "-1"}, 16),
    "v1": (V1 | {"cpu/cpu.cfs_quota_us": "400000"}, 4),
}


@pytest.mark.parametrize(("files", "cpus"), LIMITS.values(), ids=LIMITS)
def test_the_containers_cpu_limit_is_found(files, cpus, tmp_path, monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(16), raising=False)
    named = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (named | {"proc/self/cgroup": "0::/pod/app"}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert cpu_limit(tmp_path) == cpus


def test_a_small_market_gets_one_thread_for_as_long_as_it_is_solved():
    before = threadpool_info()
    with blas_threads(100):
        assert min(library["num_threads"] for library in threadpool_info()) == 1
    assert threadpool_info() == before
