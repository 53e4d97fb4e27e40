"""The last release's own operator hands over to today's, while its victims are still stopping."""

import subprocess
import tarfile

import pytest

from fogmarket.sandbox.builders import fog_market, node
from fogmarket.sandbox.programs import launch, start_operator
from fogmarket.sandbox.scheduling import start_scheduler
from tests.support.cluster import eventually
from tests.support.operating import apply, holds_still, runs, samples, team
from tests.support.planning import ROOT
from tests.support.stopping import let_go, slow_to_stop, stopping

RELEASE = "1dd3a44"


@pytest.fixture
def released(tmp_path):
    command = ["git", "archive", f"--output={tmp_path / 'release.tar'}", RELEASE, "operator"]
    if subprocess.run(command, cwd=ROOT, capture_output=True).returncode:
        pytest.skip(f"this clone does not have the commit {RELEASE}")
    with tarfile.open(tmp_path / "release.tar") as archive:
        archive.extractall(tmp_path, filter="data")
    return {"PYTHONPATH": str(tmp_path / "operator")}


def test_an_upgrade_in_the_midst_of_a_reclaim_evicts_nobody_twice(cluster, released):
    service, lab = team("lab/lab", 24)
    apply(cluster, fog_market(maxDisruptionsPerRound=3), *(node(f"n{i}", 8) for i in range(3)))
    old = launch(cluster, "run", env=released)
    start_scheduler(cluster)
    apply(cluster, service, slow_to_stop(lab))
    runs(cluster, 60, lab=24)
    apply(cluster, *team("shop/web", 12))
    eventually(lambda: len(stopping(cluster)) >= 3)
    old.process.kill()
    assert "preemptions" not in cluster.get("FogMarket", "default").get("status", {})
    assert (before := len(stopping(cluster))) < 12

    operator = start_operator(cluster)
    eventually(lambda: len(stopping(cluster)) == 12)
    holds_still(cluster)
    for each in stopping(cluster):
        let_go(cluster, each)
    runs(cluster, lab=12, web=12)
    assert sum(samples(operator, "fogmarket_evictions_total")) == 12 - before
