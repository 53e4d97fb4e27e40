import io
import json

import pytest
import yaml
from rich.console import Console
from typer.testing import CliRunner

from fogmarket.cli.main import app
from fogmarket.sandbox.builders import deployment, namespace, node, pod, service
from fogmarket.sandbox.progress import showing_progress
from tests.support.planning import EXAMPLES

CLOUD = "gke-production-europe-west4-general-purpose-1a2b3c4d"
EXTRA = {"nvidia.com/gpu": 4, "ephemeral-storage": "9000Gi"}
DEMAND = {"cpu": 1, "memory": "1Gi", "bandwidth": "7M", "ephemeral-storage": "3Gi"}
LONG = "customer-analytics-production/recommendation-model-training"


def cloud(nodes):
    return [
        *(
            node(f"{CLOUD}-{i:04}", 48 * (1 + i % 2), "377Gi", bandwidth="25G", extra=EXTRA)
            for i in range(nodes)
        ),
        service(LONG, baseDemand=DEMAND | {"nvidia.com/gpu": 1}),
        service("a/cache", baseDemand=DEMAND),
        service("b/cache", baseDemand=DEMAND),
        service("c/small", baseDemand=DEMAND, maxUnits=1),
        namespace("customer-facing-storefront", enrolled=True),
        deployment("customer-facing-storefront/product-catalogue-service", 3),
        pod("kube-system/dns", "1500m", nodeName=f"{CLOUD}-0000"),
    ]


def run(*arguments, objects=(), columns=80):
    text = yaml.safe_dump_all(objects)
    return CliRunner().invoke(
        app, list(map(str, arguments)), input=text, env={"COLUMNS": str(columns)}
    )


@pytest.mark.parametrize("nodes", [3, 100])
@pytest.mark.parametrize(
    "command",
    [["plan"], ["plan", "--budget", "a/cache=3"], ["compare"], ["explain", LONG]],
    ids=" ".join,
)
def test_nothing_breaks_at_80_columns(command, nodes):
    narrow = run(*command, "-f", "-", objects=cloud(nodes))
    assert narrow.exit_code == 0, narrow.output
    assert max(map(len, narrow.stdout.splitlines())) <= 80
    roomy = run(*command, "-f", "-", objects=cloud(nodes), columns=400).output
    headings = {"core", "GiB", "Mbit/s", "piece"}
    broken = set(narrow.output.split()) - set(roomy.split()) - headings
    assert [word for word in broken if word.strip("\u2500")] == []


def test_like_nodes_are_folded_and_wide_lists_each():
    folded = run("plan", "-f", "-", objects=cloud(100), columns=120).stdout
    assert (folded.count("and 49 like it"), folded.count(CLOUD)) == (2, 2)
    assert ["unmanaged", "1.5", "1"] in [line.split() for line in folded.splitlines()]
    wide = run("plan", "-f", "-", "-o", "wide", objects=cloud(100)).stdout
    assert sum(line.startswith(CLOUD) for line in wide.splitlines()) == 100
    document = json.loads(run("plan", "-f", "-", "-o", "json", objects=cloud(3)).stdout)
    assert document["nodes"][0]["unmanaged"]["cpu"] == 1.5


def test_a_what_if_shows_only_what_changes():
    shown = run("plan", "-f", "-", "--budget", "a/cache=3", objects=cloud(100)).stdout
    assert "1 -> 3" in shown
    assert "c/small" not in shown
    assert len(shown.splitlines()) < 30


def test_a_pipeline_can_fail_on_a_workload_that_gets_nothing():
    fine = [node("n1", 4), namespace("shop", enrolled=True), deployment("shop/web", 9)]
    assert run("plan", "-f", "-", "--fail-if-starved", objects=fine).exit_code == 0
    starving = [*fine, deployment("shop/db", 1, 5)]
    assert run("plan", "-f", "-", objects=starving).exit_code == 0
    result = run("plan", "-f", "-", "-o", "json", "--fail-if-starved", objects=starving)
    assert (result.exit_code, json.loads(result.stdout)["scheme"]) == (3, "geg")
    assert "nothing would be granted to shop/db\n" in result.stderr


def test_a_resources_name_stays_text():
    odd = {"x.io/r\x1b[31m": 1}
    asking = deployment("shop/web", 1)
    asking["spec"]["template"]["spec"]["containers"][0]["resources"]["requests"] |= odd
    for command in ("plan", "compare"):
        output = run(
            command, "-f", "-", "--enroll-all", objects=[node("n1", extra=odd), asking]
        ).output
        assert "x.io/r\\x1b[31m" in output
        assert "\x1b" not in output


def test_the_readme_shows_what_plan_prints():
    shown = (EXAMPLES.parent / "README.md").read_text().split("```text\n")[1].partition("```")[0]
    assert shown.count("\n") > 5
    assert shown in run("plan", "-f", EXAMPLES / "teams.yaml").stdout


def test_a_build_in_a_log_prints_a_line_a_minute():
    log, now = io.StringIO(), 0
    with showing_progress(Console(file=log), lambda: now) as show:
        for now in range(0, 150, 2):
            show(f"at {now}")
    assert log.getvalue().splitlines() == ["at 0", "at 60", "at 120"]
