"""Teams and workloads in `plan`, `explain` and the report."""

import pytest

from fogmarket.sandbox.builders import fog_market, node, pod
from tests.cli.test_explaining import as_json, invoke
from tests.cli.test_report import HOSTILE, page_of, text
from tests.support.operating import enrolled, workload
from tests.support.planning import EXAMPLES

TEAMS = ("-f", EXAMPLES / "teams.yaml")


def running_pod(key, cpu, kind="ReplicaSet", owner="web"):
    body = pod(key, cpu, nodeName="edge")
    body["metadata"]["ownerReferences"] = [{"kind": kind, "name": owner, "controller": True}]
    return body


def dump():
    """`lab` has filled the node, and `shop` waits. Nobody knows of the market."""
    lab = [running_pod(f"lab/web-{index}", 1) for index in range(7)]
    return [node("edge", 8), running_pod("kube-system/dns", 1), *lab, workload("shop/cart", 3)]


def test_a_dump_shows_what_joining_would_do():
    assert "--enroll-all" in invoke("plan", objects=dump()).output
    found = as_json("plan", "--enroll-all", objects=dump())
    counts = {t["name"]: (t["wanted"], t["running"], t["granted"]) for t in found["teams"]}
    assert counts == {"lab": (7, 7, 4), "shop": (3, 0, 3)}
    assert [each["namespace"] for each in found["evictions"]] == ["lab"] * 3
    table = invoke("plan", "--enroll-all", objects=dump()).stdout
    assert "lab/web ReplicaSet 7 7 4 3 budget spent" in " ".join(table.split())


def test_a_namespace_that_is_not_enrolled_keeps_its_room():
    found = as_json("plan", "--enroll", "shop", objects=dump())
    assert [(each["name"], each["granted"]) for each in found["teams"]] == [("shop", 0)]
    assert found["evictions"] == []


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["plan", "--enroll", "shpo"], "nearest names are shop"),
        (["compare", "--enroll", "kube-system"], "kube-system is never enrolled"),
        (["explain", "shop"], "--enroll shop shows it"),
        (["explain", "shop/kart", "--enroll-all"], "nearest names are shop/cart"),
    ],
)
def test_a_wrong_name_gets_advice(arguments, words):
    result = invoke(*arguments, objects=dump())
    assert result.exit_code == 1
    assert words in " ".join(result.stderr.split())


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("shop", ["granted 32 cores", "23 of its 40 pods", "Granted in full: cart, db, search"]),
        ("shop/web", ["40 pods: 0 placed now, and 23 granted", "; lab/default also bids"]),
        ("shop/statefulset/db", ["StatefulSet shop/db has 1 pod", "8 cores"]),
        ("lab", ["No budget would pay for all of it"]),
    ],
)
def test_explain_takes_a_namespace_or_a_workload(name, words):
    output = " ".join(invoke("explain", name, *TEAMS).stdout.split())
    assert [each for each in words if each not in output] == []


def test_explain_names_a_rival_that_pays_the_same_price_on_a_like_node():
    nodes = node("left", 4), node("right", 4)
    objects = [*nodes, *enrolled("x", "z"), workload("x/web", 8), workload("z/web", 8)]
    output = " ".join(invoke("explain", "x/web", objects=objects).stdout.split())
    assert "; z/default also bids for it at that price." in output


def test_explain_takes_a_group():
    groups = [{"name": "research", "budget": 3, "namespaces": ["x", "w"]}]
    objects = [node("edge", 16), fog_market(groups=groups), *enrolled("x", "w", "z")]
    objects += [workload(f"{name}/{name}1", 16) for name in "xwz"]
    assert (
        "Group research is granted 12 cores"
        in invoke("explain", "research", objects=objects).stdout
    )


@pytest.mark.parametrize(
    ("groups", "words"),
    [
        ([{"name": "a", "parent": "b"}, {"name": "b", "parent": "a"}], "cycle: a -> b -> a"),
        ([{"name": "lab"}, {"name": "a", "parent": "labs"}], "parent labs; did you mean lab?"),
        (
            [{"name": "a", "namespaces": ["x"]}, {"name": "b", "namespaces": ["x"]}],
            "namespace x is in two groups, a and b",
        ),
        ([{"name": "a"}, {"name": "a"}], "two groups named a"),
    ],
)
def test_groups_that_are_no_tree_are_refused_by_name(groups, words):
    result = invoke("plan", objects=[node("edge"), fog_market(groups=groups)])
    assert result.exit_code == 1
    assert words in " ".join(result.stderr.split())
    assert "spec.groups[" in result.stderr


def test_the_report_lists_each_teams_workloads_and_their_names_stay_text():
    page = page_of([*dump(), running_pod("lab/odd", 0, HOSTILE, HOSTILE)], "--enroll-all")
    rows = [" ".join(filter(None, row)) for row in page.rows("teams")]
    assert "shop/cart Deployment 3 0 3 in full" in rows
    assert any(row.startswith("lab/web ReplicaSet 7 7 4 3 budget spent") for row in rows)
    assert text(page.part("teams")).count(HOSTILE) == 2
    assert page.root.findall(".//script") == page.root.findall(".//img") == []


def waiting_pod(key, **spec):
    return pod(key, schedulerName="fogmarket", **spec)


def bare_pod(key):
    return waiting_pod(key, nodeName="edge")


@pytest.mark.parametrize(
    ("objects", "evicted"),
    [
        (
            [
                node("edge", 2),
                *(bare_pod(f"a/run-{index}") for index in range(2)),
                waiting_pod("a/later", priority=1000, preemptionPolicy="Never"),
            ],
            [],
        ),
        (
            [
                node("edge", 10),
                *(bare_pod(f"a/notebook-{index}") for index in range(4)),
                *(running_pod(f"a/api-{index}", 1, owner="api") for index in range(6)),
                workload("b/web", 5),
            ],
            ["api"] * 5,
        ),
        (
            [
                node("edge", 4),
                *(running_pod(f"a/old-{index}", 1, owner="old") for index in range(4)),
                workload("a/new", 4) | {"kind": "ReplicaSet"},
            ],
            ["old"],
        ),
    ],
    ids=["never preempts", "notebooks", "an untried revision"],
)
def test_a_preview_evicts_in_the_order_of_victims(objects, evicted):
    found = as_json("plan", "--enroll-all", objects=objects)
    assert [each["name"].partition("-")[0] for each in found["evictions"]] == evicted


def test_a_preview_charges_a_third_schedulers_pods_to_their_team_and_names_it():
    notebooks = [bare_pod(f"hub/user-{index}") for index in range(7)]
    for each in notebooks:
        each["spec"]["schedulerName"] = "user-scheduler"
    waiting = pod("hub/later", schedulerName="user-scheduler")
    objects = [node("edge", 8), *notebooks, waiting, workload("b/web", 4)]
    found = as_json("plan", "--enroll-all", objects=objects)
    counts = {t["name"]: (t["wanted"], t["running"], t["granted"]) for t in found["teams"]}
    assert counts == {"hub": (7, 7, 7), "b": (4, 0, 1)}
    assert "Pods in hub name another scheduler, user-scheduler" in str(found["warnings"])

    found = as_json("plan", "--enroll-all", objects=[node("edge"), waiting])
    assert "no live pod" not in str(found)
    assert "Its pods name another scheduler, user-scheduler" in str(found)


def test_a_preview_says_that_a_waiting_driver_is_left_alone_and_evicts_nobody_for_it():
    driver = pod("a/driver")
    owner = {"apiVersion": "sparkoperator.k8s.io/v1beta2", "kind": "SparkApplication"}
    driver["metadata"]["ownerReferences"] = [owner | {"name": "a", "controller": True}]
    refused = {"type": "PodScheduled", "status": "False", "reason": "Unschedulable"}
    driver["status"] = {"conditions": [refused]}
    full = [running_pod(f"b/api-{index}", 1, owner="api") for index in range(2)]
    found = as_json("plan", "--enroll-all", objects=[node("edge", 2), driver, *full])
    assert found["evictions"] == []
    assert "a/driver" in str(found["warnings"])
