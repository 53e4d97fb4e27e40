"""The tutorial's commands, as they stand in the page."""

import os
import re
import subprocess
import sys
from pathlib import Path

from fogmarket.sandbox.builders import node
from tests.support.chart import start_programs
from tests.support.cluster import eventually
from tests.support.operating import apply, cores
from tests.support.planning import ROOT


def test_the_tutorial(empty_cluster):
    cluster = empty_cluster
    apply(cluster, node("edge-1", "4400m"), node("edge-2", 64, "512Gi"))
    steps = iter(re.findall(r"```sh\n(.*?)```", (ROOT / "docs/tutorial.md").read_text(), re.S))
    path = os.pathsep.join([str(cluster.tools), str(Path(sys.executable).parent), os.defpath])
    env = cluster.env() | {"PATH": path, "IMAGE": "fogmarket", "NODE": "edge-1", "CPU": "500m"}

    def step():
        command = ["bash", "-euc", next(steps)]
        result = subprocess.run(command, cwd=ROOT, env=env, capture_output=True, text=True)
        assert result.returncode == 0, result.stderr
        return result.stdout

    def pods_that_run():
        return [cores(cluster)[team] / 0.5 for team in ("try-lab", "try-shop")]

    assert "edge-2" in step()
    step()
    start_programs(cluster)
    step()
    assert "pods would be evicted: try-lab/work-" in step()
    assert pods_that_run() == [8, 0]
    assert "Evicted" in step()
    eventually(lambda: pods_that_run() == [4, 4])
    step()
    assert cluster.list("CustomResourceDefinition") == []
    assert next(steps, None) is None
