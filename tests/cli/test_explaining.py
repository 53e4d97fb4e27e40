import json

import pytest
import yaml
from typer.testing import CliRunner

from fogmarket.cli.main import app
from fogmarket.market.clearing import SCHEMES
from fogmarket.market.families import paper_setting
from fogmarket.sandbox.builders import fog_market, node, objects_of, pod, service, service_of_pods
from tests.support.operating import sized, team
from tests.support.planning import EXAMPLES, by_name, mefog_objects, plan_of

CORE = {"cpu": 1}
CAMPUS = ("-f", EXAMPLES / "campus.yaml")


def invoke(*arguments, objects=None):
    source = ("-f", "-") if objects else ()
    stdin = objects and yaml.safe_dump_all(objects)
    return CliRunner().invoke(
        app, list(map(str, (*arguments, *source))), stdin, catch_exceptions=False
    )


def as_json(*arguments, objects=None):
    result = invoke(*arguments, "-o", "json", objects=objects)
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)


def rivals(cap, *more):
    return [
        node("edge", 12),
        service("a/x", baseDemand=CORE, maxUnits=cap),
        service("b/z", baseDemand=CORE),
        *more,
    ]


@pytest.mark.parametrize(
    ("objects", "key"),
    [
        pytest.param(rivals(9), "a/x", id="one node"),
        pytest.param(
            rivals(5, fog_market(defaultNamespaceBudget=1), service("a/w", baseDemand=CORE)),
            "a/x",
            id="a namespace",
        ),
        pytest.param([node("edge", 12), *team("a/x", 9), *team("b/z", 12)], "a/x", id="whole pods"),
        pytest.param(objects_of(paper_setting(8, 20, seed=2)), None, id="the paper's setting"),
    ],
)
def test_the_budget_that_is_named_reaches_the_cap_and_five_percent_less_does_not(objects, key):
    key = key or next(each.service.key for each in plan_of(*objects).services if not each.satiated)
    name, budget = key.partition("/")[2], as_json("explain", key, objects=objects)["budgetForCap"]
    assert (
        f"spec.budget of {budget:g} would reach" in invoke("explain", key, objects=objects).stdout
    )
    body = next(
        each for each in objects if (each["kind"], each["metadata"]["name"]) == ("FogService", name)
    )
    for factor, reached in (1, True), (0.95, False):
        body["spec"]["budget"] = budget * factor
        found = by_name(plan_of(*objects))[name]
        assert (found.satiated, found.units >= found.cap * (1 - 1e-5)) == (reached, reached)


@pytest.mark.parametrize(
    ("objects", "words"),
    [
        (rivals(13), "is 12 units. It needs more nodes"),
        (rivals(12), "It needs more nodes"),
        (rivals(9, fog_market(defaultNamespaceBudget=1)), "is 6 units. Its namespace has 1 credit"),
    ],
)
def test_where_no_budget_can_it_says_so(objects, words):
    found = as_json("explain", "a/x", objects=objects)
    assert found["budgetForCap"] is None
    assert "No budget can reach its cap" in found["explanation"][-1]
    assert words in found["explanation"][-1]


@pytest.mark.parametrize(
    ("key", "on", "words"),
    [
        ("safety/cameras", "rack", ["limited by its cap", "4 of the 6", "spec.nodeSelector"]),
        (
            "simulation",
            "gpu-box",
            ["limited by its budget", "on cpu on rack", "facilities/cache", "taint nvidia.com/gpu"],
        ),
        (
            "research/training",
            "rack",
            ["0.333 credits per piece; safety/detector", "has no nvidia.com/gpu"],
        ),
        ("research/training", "gpu-box", ["It is on gpu-box, with 3 units"]),
    ],
)
def test_it_names_the_limit_the_dear_resource_the_rivals_and_the_cause_of_absence(key, on, words):
    output = invoke("explain", key, "--node", on, *CAMPUS).stdout
    assert [each for each in words if each not in output] == []


def test_a_node_that_is_too_dear_is_given_with_both_prices():
    output = invoke(
        "explain", "crunch", "--node", "memory-1", "-f", EXAMPLES / "cpu-memory.yaml"
    ).stdout
    assert "not on memory-1 because" in output
    near = {"matchLabels": {"kubernetes.io/hostname": "near"}}
    objects = [
        node("near"),
        node("far", 4),
        service("rich", budget=3, baseDemand=CORE, nodeSelector=near),
        service("poor", baseDemand=CORE),
    ]
    output = invoke("explain", "poor", "--node", "near", objects=objects).stdout
    assert (
        "0.375 there against 0.25 on its own nodes, mostly for cpu, which goes to default/rich"
        in output
    )


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["explain", "safety/camera"], "nearest names are safety/cameras"),
        (["explain", "safety/cameras", "--node", "libary"], "nearest names are library"),
        (["plan", "--scheme", "dfr"], "nearest names are drf"),
        (["plan", "--without-node", "rak"], "nearest names are rack"),
        (["plan", "--budget", "research/trainig=2"], "nearest names are research/training"),
        (["plan", "--budget", "research/training=1,5"], "NAMESPACE/NAME=NUMBER"),
        (["plan", "--budget", "research/training=-1"], "--budget research/training=-1"),
        (["plan", "--budget", "research/training=nan"], "--budget research/training=nan"),
    ],
)
def test_an_unknown_name_gets_the_nearest_ones(arguments, words):
    result = invoke(*arguments, *CAMPUS)
    assert result.exit_code == 1
    assert words in result.stderr


def test_what_if_shows_before_and_after_with_the_pods_that_would_move():
    owner = [{"kind": "ReplicaSet", "name": "web", "controller": True}]
    pods = [
        pod(f"web-{n}", labels={"app": "web"}, schedulerName="fogmarket", nodeName=name)
        for n, name in enumerate(["e1", "e1", "e2", "e2"])
    ]
    for each in pods:
        each["metadata"]["ownerReferences"] = owner
    objects = [node("e1", 4), node("e2", 4), service_of_pods("web"), sized("s"), *pods]
    change = ("plan", "--budget", "default/web=3", "--without-node", "e2")
    found = as_json(*change, objects=objects)
    assert [each["units"] for each in found["before"]["services"]] == pytest.approx([4, 4])
    assert [each["units"] for each in found["services"]] == pytest.approx([1, 3])
    assert [
        (m["service"], m["node"], m["action"], m["pods"], m["names"]) for m in found["moves"]
    ] == [
        ("default/s", "e1", "resize", 1, []),
        ("default/s", "e2", "stop", 1, []),
        ("default/web", "e1", "start", 1, []),
        ("default/web", "e2", "stop", 2, ["web-3", "web-2"]),
    ]
    assert (
        "Pods: 3 would stop, 1 would start, 1 would resize."
        in invoke(*change, objects=objects).stdout
    )


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_scheme_without_prices_publishes_none(scheme):
    found = as_json("plan", "--scheme", scheme, *CAMPUS)
    assert found["scheme"] == scheme
    assert all(bool(each["prices"]) == (scheme in ("geg", "eg")) for each in found["nodes"])
    for each in found["nodes"]:
        assert all(each["allocated"][name] <= amount for name, amount in each["supply"].items())


def test_compare_on_the_papers_data(shared_data):
    objects = mefog_objects(shared_data)
    found = {each["scheme"]: each for each in as_json("compare", objects=objects)["schemes"]}
    prop = [551.67, 191.19, 261.71, 279.63, 358.75, 551.67, 600, 279.63]
    assert list(found["prop"]["units"].values()) == pytest.approx(prop, rel=1e-3)
    assert found["prop"]["grantedUnits"] == pytest.approx(sum(prop), rel=1e-3)
    assert found["geg"]["envyFree"] == pytest.approx(1, abs=1e-3)
    assert found["geg"]["waste"] == pytest.approx(0, abs=1e-6)
    assert found["eg"]["waste"] > 0.1
    assert found["swm"]["totalUnits"] >= found["geg"]["totalUnits"] > found["prop"]["totalUnits"]


def test_compare_prints_every_measure():
    output = invoke("compare", *CAMPUS).stdout
    measures = [
        "Total units",
        "Envy-free",
        "Proportionality",
        "Sharing incentive",
        "Waste",
        "Utilisation, cpu",
        "Worst-off",
    ]
    assert [each for each in measures if each not in output] == []
