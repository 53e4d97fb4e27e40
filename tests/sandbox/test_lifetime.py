"""The sandbox keeps to itself, and leaves nothing behind."""

import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psutil
import pytest

from fogmarket.sandbox import Cluster, Process, SandboxError, free_port
from tests.support.cluster import consistently, eventually

OWNER = """
import sys, time
from pathlib import Path
from fogmarket.sandbox import Cluster
with Cluster(Path(sys.argv[1])) as cluster:
    cluster.spawn("family", ["sh", "-c", "sleep 600 & wait"])
    print(cluster.directory, flush=True)
    time.sleep(600)
"""
CHOOSER = """
import random, sys
from fogmarket.sandbox import free_port
random.SystemRandom.sample = lambda *_: [int(sys.argv[1])]
free_port()
"""


def children():
    return set(psutil.Process().children(recursive=True))


def has_ended(process):
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_a_cluster_keeps_to_itself_from_start_to_stop(cluster_tools, tmp_path, monkeypatch):
    # Each of these files would stop the program that read it.
    files = [tmp_path / name for name in (".kube/config", ".kube/kuberc", ".kwok/kwok.yaml")]
    for path in files:
        path.parent.mkdir(exist_ok=True)
        path.write_text("{broken")
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("KUBECONFIG", str(files[0]))
    monkeypatch.setenv("ETCD_DATA_DIR", str(tmp_path / "etcd"))
    monkeypatch.setenv("HELM_KUBECONTEXT", "production")
    before = children()

    with Cluster(cluster_tools) as cluster:
        cluster.kubectl("create", "configmap", "kept")
        cluster.restart_api_server()
        assert cluster.get("ConfigMap", "kept")
        cluster.check()
        assert "HELM_KUBECONTEXT" not in cluster.env()
        assert cluster.directory.stat().st_mode & 0o077 == 0
        sockets = [s for child in children() - before for s in child.net_connections()]
        assert {s.laddr.ip for s in sockets if s.status == psutil.CONN_LISTEN} == {"127.0.0.1"}

    assert children() <= before
    assert not cluster.directory.exists()
    assert {p: p.read_text() for p in tmp_path.rglob("*") if p.is_file()} == dict.fromkeys(
        files, "{broken"
    )
    with pytest.raises(SandboxError, match="not running"):
        cluster.list("Pod")


def test_nothing_outlives_a_killed_owner(cluster_tools):
    argv = [sys.executable, "-c", OWNER, cluster_tools]
    with subprocess.Popen(argv, stdout=subprocess.PIPE, text=True) as owner:
        try:
            directory = Path(owner.stdout.readline().strip())
            assert (directory / "kubeconfig").exists()
            family = psutil.Process(owner.pid).children(recursive=True)
            assert {"etcd", "kwok"} <= {process.name() for process in family}
            assert os.getpgid(owner.pid) not in {os.getpgid(process.pid) for process in family}
        finally:
            owner.kill()

    eventually(lambda: all(map(has_ended, family)))
    eventually(lambda: not directory.exists())


def test_a_program_that_dies_at_start_is_named_with_its_log(tmp_path):
    (tmp_path / "kwok-stages.yaml").touch()
    for name, script in {"etcd": "echo disk is full; exit 3", "kube-apiserver": "sleep 60"}.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / name).chmod(0o755)
    before = children()
    cluster = Cluster(tmp_path)

    with pytest.raises(SandboxError, match=r"etcd ended with status 3.*\ndisk is full"):
        cluster.start()

    assert children() <= before
    assert not cluster.directory.exists()


def test_a_child_outlives_the_thread_that_started_it(tmp_path):
    with ThreadPoolExecutor(1) as pool:
        started = pool.submit(Process, "sleep", ["sleep", "60"], log_path=tmp_path / "log", env={})
    process = started.result()
    consistently(lambda: process.alive, 0.2)
    process.stop()
    assert process.returncode == -signal.SIGTERM


def test_a_child_that_ignores_the_request_to_stop_is_killed(tmp_path):
    argv = ["sh", "-c", "trap '' TERM; echo deaf; sleep 60"]
    process = Process("deaf", argv, log_path=tmp_path / "log", env={})
    eventually(process.log_tail)
    process.stop(timeout=0.1)
    assert process.returncode == -signal.SIGKILL


def test_another_sandbox_does_not_choose_a_port_that_is_yet_to_be_listened_on():
    port = free_port()
    argv = [sys.executable, "-c", CHOOSER, str(port)]
    other = subprocess.run(argv, capture_output=True, text=True)
    assert "Found no free port" in other.stderr
