import json
import subprocess
import sys

import pytest
import yaml
from typer.testing import CliRunner

from fogmarket.cli.main import app
from fogmarket.sandbox.builders import deployment, fog_market, node, pod, service
from tests.support.operating import apply
from tests.support.planning import EXAMPLES, GEG_ROW, GEG_ROW_DOUBLED, fogmarket, mefog_objects

CORE = {"cpu": 1}


def invoke(*arguments, stdin=None):
    return CliRunner().invoke(
        app, ["plan", *map(str, arguments)], input=stdin, catch_exceptions=False
    )


def as_json(*arguments, stdin=None):
    result = invoke(*arguments, "-o", "json", stdin=stdin)
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)


@pytest.fixture
def write(tmp_path):
    def to_file(*objects):
        path = tmp_path / "input.yaml"
        path.write_text(yaml.safe_dump_all(objects))
        return path

    return to_file


@pytest.mark.parametrize("example", sorted(EXAMPLES.glob("*.yaml")), ids=lambda path: path.stem)
def test_every_example_clears_within_supply(example):
    plan = as_json("-f", example)
    assert plan["residual"] <= 1e-3
    assert all(each["grantedUnits"] > 0 for each in plan["services"])
    for each in plan["nodes"]:
        assert all(each["allocated"][name] <= amount for name, amount in each["supply"].items())


def test_the_paper_example_is_what_its_generator_writes():
    written = subprocess.check_output([sys.executable, EXAMPLES / "paper.py"], text=True)
    assert written == (EXAMPLES / "paper.yaml").read_text()


def test_json_and_yaml_hold_the_same_plain_numbers():
    plan = as_json("-f", EXAMPLES / "two-nodes.yaml")
    assert yaml.safe_load(invoke("-f", EXAMPLES / "two-nodes.yaml", "-o", "yaml").stdout) == plan
    video = plan["services"][1]
    assert (video["namespace"], video["name"], video["satiated"]) == ("default", "video", False)
    assert (video["budget"], video["units"], video["spent"]) == pytest.approx((1, 6, 1), rel=1e-6)
    resources = {"cpu": 6, "memory": 6 * 2**30}
    assert video["allocations"] == [{"node": "near", "units": 6, "pods": 0, "resources": resources}]


def test_the_table_shows_shares_and_prices():
    rows = [line.split() for line in invoke("-f", EXAMPLES / "two-nodes.yaml").stdout.splitlines()]
    assert ["default/video", "1", "1", "6", "6", "-", "budget", "spent", "near", "(6)"] in rows
    assert ["near", "8/8", "0.167", "10/32", "free"] in rows


def test_names_stay_text_in_the_table(write):
    output = invoke("-f", write(node("[bold]x\x1b[2J"), service("s", baseDemand=CORE))).stdout
    assert "[bold]x\\x1b[2J" in output
    assert "\x1b" not in output


@pytest.mark.parametrize(("budget", "expected"), [(1, GEG_ROW), (2, GEG_ROW_DOUBLED)])
def test_the_papers_data_gives_the_published_units(shared_data, budget, expected):
    objects = mefog_objects(shared_data)
    objects[41]["spec"]["budget"] = budget
    plan = as_json("-f", "-", stdin=yaml.safe_dump_all(objects))
    for figure in ("units", "grantedUnits"):
        assert [each[figure] for each in plan["services"]] == pytest.approx(expected, rel=1e-3)


def test_every_real_dump_is_read(shared_data):
    for file in (shared_data / "nodes").iterdir():
        assert as_json("-f", file)["nodes"], file
    assert as_json("-f", shared_data / "workloads")["services"] == []


def test_the_minikube_node_supplies_its_allocatable_less_its_pods(shared_data):
    files = "nodes/minikube-arm64-v1.35.yaml", "workloads/pods-minikube-v1.35.yaml"
    (minikube,) = as_json("-f", shared_data / files[0], "-f", shared_data / files[1])["nodes"]
    assert minikube["supply"] == {
        "cpu": 12.625,
        "memory": 8024304 * 1024 - 505 * 2**20 - 5_000_000,
        "pods": 110 - 18,
    }


def misspelt(body, old, new):
    return json.loads(json.dumps(body).replace(f'"{old}"', f'"{new}"'))


@pytest.mark.parametrize(
    ("body", "words"),
    [
        (
            service("a/s", baseDemand={"memory": "1Gb"}),
            ["FogService a/s", "baseDemand.memory", "1Gi"],
        ),
        (service("s", baseDemand={"bandwidth": "100Mbps"}), ["baseDemand.bandwidth", "100M"]),
        (service("s", baseDemand={"cpu": "1,5"}), ["baseDemand.cpu", "1.5"]),
        (service("s", baseDemand={"cpu": -1}), ["baseDemand.cpu", "negative"]),
        (service("s", baseDemand={"cpu": float("nan")}), ["baseDemand.cpu"]),
        (service("s", baseDemand={"memory": "1E"}), ["baseDemand.memory", "exa"]),
        (service("s", baseDemand={"cpu": 0}), ["spec.baseDemand", "all zero"]),
        (service("s", baseDemand=CORE, buget=2), ["spec.buget", "budget"]),
        (
            service("s", baseDemand=CORE, template={"spec": {"containers": 3}}),
            ["template.spec.containers"],
        ),
        (fog_market(headroom=10), ["FogMarket default", "headroomPercent"]),
        (node("edge", memory="8GB"), ["Node edge", "status.allocatable.memory"]),
        (
            misspelt(node("edge"), "allocatable", "allocateable"),
            ["Node edge", "did you mean allocatable"],
        ),
        (node("edge", labels={"gpu": True}), ["metadata.labels.gpu", "quotes"]),
        (node("edge", taints="none"), ["spec.taints", "must be a list"]),
        ({"apiVersion": "v1", "kind": "Node"}, ["Node without a name", "metadata.name"]),
        (pod("p", "lots"), ["Pod p", "spec.containers[0].resources.requests.cpu"]),
        (
            deployment("d", 1, "1 core"),
            ["Deployment default/d", "spec.template.spec.containers[0]"],
        ),
        (misspelt(deployment("d", 1), "replicas", "replica"), ["spec.replica", "replicas"]),
        (deployment("d", -1), ["spec.replicas", "negative"]),
        (deployment("d", 10**9), ["spec.replicas", "1,000,000 pods"]),
    ],
)
def test_a_mistake_names_the_file_the_object_and_the_field(write, body, words):
    result = invoke("-f", write(body))
    assert (result.exit_code, result.stdout) == (1, "")
    assert [word for word in ["input.yaml", *words] if word not in result.stderr] == []


def test_other_kinds_and_other_projects_nodes_are_ignored(write):
    foreign = {"apiVersion": "longhorn.io/v1beta2", "kind": "Node", "metadata": {"name": "x"}}
    secret = {"apiVersion": "v1", "kind": "Secret", "metadata": {"name": "x"}}
    assert [each["name"] for each in as_json("-f", write(foreign, secret, node("a")))["nodes"]] == [
        "a"
    ]


def test_without_files_or_a_cluster_it_says_what_to_do(tmp_path):
    result = invoke("--kubeconfig", tmp_path / "absent")
    assert result.exit_code == 1
    assert "no kubeconfig" in result.stderr
    assert "-f" in result.stderr


def test_it_reads_a_live_cluster_and_lays_files_over_it(cluster, write):
    apply(
        cluster,
        node("a"),
        pod("default/busy", 2, nodeName="a"),
        service("default/x", baseDemand=CORE),
    )

    def units(*arguments):
        result = fogmarket("plan", "-o", "json", *arguments, env=cluster.env())
        return {
            each["name"]: each["grantedUnits"] for each in json.loads(result.stdout)["services"]
        }

    assert units() == {"x": 6}
    assert units("--live", "-f", write(service("z", budget=2, baseDemand=CORE))) == {"x": 2, "z": 4}
    assert "status" not in cluster.get("FogService", "x")
