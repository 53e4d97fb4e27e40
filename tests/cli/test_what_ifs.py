"""Other budgets for teams, more nodes, and which node to buy."""

import pytest

from fogmarket.analysis.gains import kinds_of_node
from fogmarket.sandbox.builders import fog_market, node, service
from tests.cli.test_explaining import as_json, invoke
from tests.cli.test_report import page_of, text
from tests.support.batch import asking_for
from tests.support.operating import enrolled, workload
from tests.support.planning import EXAMPLES, team_plan

TEAMS = ("-f", EXAMPLES / "teams.yaml")
GPU = "nvidia.com/gpu"


def cores(document):
    return {each["name"]: each["quota"].get("cpu") for each in document["teams"]}


def test_a_namespace_tries_another_budget():
    found = as_json("plan", "--budget", "shop=3", *TEAMS)
    assert (cores(found["before"]), cores(found)) == (
        {"lab": 32, "shop": 32},
        {"lab": 16, "shop": 48},
    )
    assert [(each["name"], each["pods"]) for each in found["gains"]] == [("lab", -16), ("shop", 16)]
    assert "--budget shop=NUMBER" in invoke("plan", "--budget", "shop/default=3", *TEAMS).stderr


@pytest.mark.parametrize("name", ["group/research", "research"])
def test_a_group_tries_another_budget(name):
    objects = [node("edge", 16), fog_market(groups=[{"name": "research", "namespaces": ["a"]}])]
    objects += [*enrolled("a", "b"), workload("a/w", 16), workload("b/w", 16)]
    found = as_json("plan", "--budget", f"{name}=3", objects=objects)
    assert cores(found) == {"research": 12, "b": 4}


def test_trying_a_namespaces_budget_leaves_other_services_theirs():
    objects = [node("edge", 16), *(service(f"{n}/s", baseDemand={"cpu": 1}) for n in "ab")]
    assert cores(as_json("plan", "--budget", "a=3", objects=objects)) == {"a": 12, "b/s": 4}


def test_more_nodes_say_who_gains_what():
    found = as_json("plan", "--with-node", "like=edge-1,count=2", *TEAMS)
    assert [(e["name"], e["resources"]["cpu"]) for e in found["gains"]] == [
        ("lab", 16),
        ("shop", 16),
    ]
    table = " ".join(invoke("plan", "--with-node", "like=edge-1", *TEAMS).stdout.split())
    assert "shop 1 +8 8 cores" in table


@pytest.mark.parametrize(
    ("flag", "words"),
    [
        (("--budget", "shpo=3"), "nearest names are shop"),
        (("--budget", "group/shop=3"), "there is no group shop"),
        (("--with-node", "edge-1"), "write like=NODE"),
        (("--with-node", "like=edge-9"), "there is no node edge-9"),
        (("--with-node", "like=edge-1,count=0"), "count must be a whole number"),
    ],
)
def test_a_wrong_what_if_gets_advice(flag, words):
    result = invoke("plan", *flag, *TEAMS)
    assert (result.exit_code, words in result.stderr) == (1, True)


def gpus_are_short():
    hardware = node("cores", 32, "256Gi"), node("gpus", 16, extra={GPU: 2})
    return *hardware, asking_for(workload("ml/train", 4), **{GPU: 1}), workload("shop/web", 100)


def test_pods_that_wait_for_a_gpu_rank_a_node_with_gpus_first():
    kinds = kinds_of_node(team_plan(*gpus_are_short()))
    assert [each.like.name for each in kinds] == ["gpus", "cores"]
    assert [(each.before.team.name, each.pods) for each in kinds[0].gains] == [
        ("ml", 2),
        ("shop", 14),
    ]
    assert kinds_of_node(team_plan(node("edge"), workload("a/w", 2))) == []


def test_the_report_begins_with_teams():
    words = text(page_of([*gpus_are_short(), *enrolled("ml", "shop")]).root)
    assert "2 teams on 2 nodes" in words
    assert "One more node like gpus" in words
    assert "BudgetLimited" not in words


def test_a_pod_in_files_is_explained_by_its_workload():
    said = invoke("explain", "shop/pod/db-0", *TEAMS).stdout
    assert said.startswith("Pod shop/db-0 waits.\nStatefulSet shop/db has 1 pod")


def test_the_first_example_reads_without_a_complaint():
    assert "replaced" not in invoke("plan", *TEAMS).stderr
