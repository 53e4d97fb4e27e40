"""The commands of docs/first-week.md, as they stand in the page."""

import os
import re
import subprocess
import sys
import time
from pathlib import Path

from fogmarket.api.names import USAGE_METRIC
from fogmarket.records.bodies import format_time
from fogmarket.sandbox.builders import node
from tests.support.cluster import eventually
from tests.support.operating import apply, enrolled, runs, workload, workload_status
from tests.support.planning import ROOT
from tests.support.prometheus import start_prometheus
from tests.support.tenants import tenant_kubeconfig


def test_the_first_week(teams, market, tmp_path):
    prometheus = start_prometheus(teams, [market.operator.address])
    apply(teams, node("edge-1"), node("edge-2"), *enrolled("prod", "data", "intern"))
    apply(teams, workload("data/etl", 16))
    runs(teams, etl=16)
    since = format_time(time.time())
    apply(teams, workload("prod/api", 14))
    runs(teams, api=8, etl=8)
    steps = iter(re.findall(r"```sh\n(.*?)```", (ROOT / "docs/first-week.md").read_text(), re.S))
    path = os.pathsep.join([str(teams.tools), str(Path(sys.executable).parent), os.defpath])
    env = teams.env() | {"PATH": path, "PROMETHEUS": prometheus.url, "SINCE": since}

    def step(**more):
        command, own = ["bash", "-euc", next(steps)], env | more
        result = subprocess.run(command, cwd=tmp_path, env=own, capture_output=True, text=True)
        assert result.returncode == 0, result.stderr
        return " ".join(result.stdout.split())

    assert "prod 1 -> 3 +4 4 cores" in step()
    step()
    runs(teams, api=12, etl=4)
    step()
    apply(teams, workload("intern/toy", 8))
    runs(teams, api=12, etl=3, toy=1)
    eventually(lambda: workload_status(teams, "intern/default", "toy")["running"] == 1)
    told = step(KUBECONFIG=str(tenant_kubeconfig(teams, "intern")))
    assert "In its way is a limit. The admin limits namespace intern to 1 core" in told
    assert "there is no namespace prdo; did you mean prod?" in step()
    assert "data 1 +8 8 cores" in step()
    assert "3 teams on 2 nodes" in (tmp_path / "report.html").read_text()
    eventually(lambda: prometheus.query(f'{USAGE_METRIC}{{team="intern",state="held"}}'))
    assert re.search(r"intern cpu [0-9.]+ .* \(idle\) cpu", step())
    assert (
        (tmp_path / "usage.csv").read_text().startswith("kind,team,resource,unit,held,due,waited")
    )
    assert next(steps, None) is None
