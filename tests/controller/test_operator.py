import json
import signal
import subprocess

import pytest
import yaml

from fogmarket.manifests import read_manifests
from fogmarket.sandbox.builders import fog_market, node, pod, service
from fogmarket.sandbox.programs import launch, start_operator
from tests.support.cluster import consistently, eventually, unavailable
from tests.support.operating import (
    apply,
    condition,
    edit,
    event_reasons,
    get_service,
    prices,
    samples,
    status,
    versions,
)
from tests.support.planning import EXAMPLES, GEG_ROW, GEG_ROW_DOUBLED, fogmarket, mefog_objects
from tests.support.prometheus import start_prometheus

CORE = {"cpu": 1}


def apply_example(cluster, name):
    apply(cluster, *(each.body for each in read_manifests([str(EXAMPLES / f"{name}.yaml")])))


def market_status(cluster):
    return cluster.get("FogMarket", "default").get("status", {})


def test_changes_show_in_status_annotations_metrics_and_events(cluster):
    apply_example(cluster, "two-nodes")
    operator = start_operator(cluster)

    def video_has(cores, price):
        def shown():
            video = get_service(cluster, "video")
            assert video["status"]["units"] == pytest.approx(cores, rel=1e-4)
            quota = json.loads(video["metadata"]["annotations"]["fogmarket.io/quota"])
            assert quota == video["status"]["quota"] == {"cpu": str(cores), "memory": f"{cores}Gi"}
            assert prices(cluster, "near").get("cpu") == pytest.approx(price, rel=1e-4)
            assert samples(
                operator, "fogmarket_service_quota", service="video", resource="cpu"
            ) == [cores]
            metric = samples(operator, "fogmarket_node_price", node="near", unit="core")
            assert metric == pytest.approx([price], rel=1e-4)

        eventually(shown)

    video_has(6, 1 / 6)
    edit(cluster, "video", budget=3)
    video_has(8, 3 / 8)
    apply(cluster, node("near-2", 8, labels={"zone": "near"}))
    video_has(15, 1 / 5)
    cluster.delete("FogService", "batch")
    video_has(16, 3 / 16)
    assert samples(operator, "fogmarket_service_units", service="batch") == []
    apply(cluster, pod("default/unmanaged", 4, nodeName="near-2"))
    video_has(12, 3 / 12)
    cluster.delete("Node", "near-2")
    video_has(8, 3 / 8)
    assert samples(operator, "fogmarket_node_supply", node="near-2") == []
    cluster.patch("Node", "far", {"spec": {"unschedulable": True}})
    eventually(lambda: prices(cluster, "far") == {})
    assert {"BudgetLimited", "ShareChanged"} <= set(event_reasons(cluster, "video"))

    operator.process.stop()
    assert "Traceback" not in operator.process.log_path.read_text()


def test_the_papers_data_through_kubectl_apply(cluster, shared_data):
    start_operator(cluster)
    cluster.kubectl("apply", "-f", "-", stdin=yaml.safe_dump_all(mefog_objects(shared_data)))

    def units():
        return [each.get("status", {}).get("units") for each in cluster.list("FogService")]

    eventually(lambda: units() == pytest.approx(GEG_ROW, rel=1e-3), 60)
    edit(cluster, "service-002", budget=2)
    eventually(lambda: units() == pytest.approx(GEG_ROW_DOUBLED, rel=1e-3))


def test_at_rest_and_across_a_restart_only_the_markets_status_is_written(cluster):
    apply_example(cluster, "campus")
    cluster.patch("FogMarket", "default", {"spec": {"intervalSeconds": 1}})
    eventually(lambda: [p["status"]["phase"] for p in cluster.list("Pod")] == ["Running"] * 6)
    operator = start_operator(cluster)
    eventually(lambda: all(prices(cluster, n["metadata"]["name"]) for n in cluster.list("Node")))

    def rounds_pass(count):
        for _ in range(count):
            last = market_status(cluster)["lastClearingTime"]
            eventually(lambda last=last: market_status(cluster)["lastClearingTime"] != last)

    # The node controller announces each node on a schedule of its own.
    eventually(lambda: [e["reason"] for e in cluster.list("Event")].count("RegisteredNode") >= 6)
    rounds_pass(1)
    before = versions(cluster, "FogService", "Node", "Pod", "Event")
    rounds_pass(2)
    operator.process.kill()
    start_operator(cluster)
    rounds_pass(2)
    assert versions(cluster, "FogService", "Node", "Pod", "Event") == before

    for kind in ("FogService", "FogMarket", "Node", "Pod"):
        for each in cluster.list(kind):
            assert "finalizers" not in each["metadata"]
            assert "kopf" not in json.dumps(each)
    assert market_status(cluster)["residual"] <= 1e-3
    assert market_status(cluster)["utilisation"]["nvidia.com/gpu"] == 1


def test_one_tenants_mistake_stops_nobody_else(cluster):
    mistakes = {
        "exa": ({"baseDemand": {"memory": "1E"}}, "InvalidSpec", "spec.baseDemand.memory"),
        "zero": ({"baseDemand": {"cpu": 0}}, "InvalidSpec", "all zero"),
        "fpga": ({"baseDemand": {"x.io/fpga": 1}}, "MissingResource", "x.io/fpga"),
        "moon": ({"nodeSelector": {"matchLabels": {"a": "b"}}}, "NoMatchingNode", "nodeSelector"),
        "junk": ({"template": {"spec": {"containers": [7]}}}, "InvalidSpec", "containers[0]"),
    }
    bad = [
        service(f"default/{name}", **{"baseDemand": CORE, **spec})
        for name, (spec, *_) in mistakes.items()
    ]
    apply(
        cluster,
        fog_market(),
        node("a", bandwidth="fast"),
        service("default/good", baseDemand=CORE),
        *bad,
    )
    abyss = json.dumps(service("default/abyss", baseDemand=CORE, template={"x": "?"}))
    cluster.kubectl("create", "-f", "-", stdin=abyss.replace('"?"', "[" * 2000 + "]" * 2000))
    start_operator(cluster)
    assert "InvalidSpec" in cluster.kubectl("get", "fogservice", "abyss").stdout
    cluster.kubectl("delete", "fogservice", "abyss")
    assert status(cluster, "good")["grantedUnits"] == 8
    for name, (_, reason, words) in mistakes.items():
        allocated = condition(status(cluster, name), "Allocated")
        assert (allocated["status"], allocated["reason"]) == ("False", reason)
        assert words in allocated["message"]
    assert "Node a: metadata.annotations" in market_status(cluster)["warnings"][0]
    eventually(lambda: "UnreadableBandwidth" in event_reasons(cluster, "a"))


def test_the_last_allocation_stands_while_the_market_cannot_be_read(cluster):
    apply(cluster, fog_market(), node("a"), service("default/s", baseDemand=CORE))
    operator = start_operator(cluster)
    cluster.patch(
        "FogMarket", "default", {"spec": {"defaultBandwidth": "1E", "headroomPercent": 50}}
    )
    eventually(lambda: condition(status(cluster, "s"), "Stale"))
    assert status(cluster, "s")["grantedUnits"] == 8
    eventually(
        lambda: "spec.defaultBandwidth" in condition(market_status(cluster), "Cleared")["message"]
    )
    assert (operator.fetch("/readyz")[0], operator.fetch("/healthz")[0]) == (503, 200)
    assert samples(operator, "fogmarket_clearing_failures_total", reason="InvalidSpec")[0] > 0

    cluster.patch("FogMarket", "default", {"spec": {"defaultBandwidth": None}})
    eventually(lambda: status(cluster, "s")["grantedUnits"] == 4)
    assert not condition(status(cluster, "s"), "Stale")
    eventually(operator.ready)


def test_nothing_is_decided_from_a_partial_listing(cluster):
    # More pods than one page of a listing; the last page holds the one that matters.
    fillers = [pod(f"default/a-{n}", schedulerName="none") for n in range(520)]
    apply(
        cluster,
        node("a"),
        service("default/s", baseDemand=CORE),
        *fillers,
        pod("default/z", 6, nodeName="a"),
    )
    launch(cluster, "run")
    assert status(cluster, "s")["grantedUnits"] == 2
    consistently(lambda: event_reasons(cluster, "s").count("ShareChanged") <= 1, 1)


def test_readiness_follows_the_watches(cluster):
    apply(cluster, node("a"), service("default/s", baseDemand=CORE))
    operator = start_operator(cluster)
    with cluster.api_server_down():
        eventually(lambda: "the watch on pods" in operator.fetch("/readyz")[1])
        assert operator.fetch("/readyz")[0] == 503
    eventually(operator.ready)
    edit(cluster, "s", maxUnits=3)
    assert status(cluster, "s")["units"] == 3


def test_prometheus_scrapes_it_and_promtool_has_no_complaint(cluster):
    apply_example(cluster, "campus")
    operator = start_operator(cluster)
    prometheus = start_prometheus(cluster, [operator.address])
    query = 'fogmarket_node_price{node="gpu-box",resource="nvidia.com/gpu",unit="piece"}'
    assert eventually(lambda: prometheus.query(query))
    try:
        lint = subprocess.run(
            ["promtool", "check", "metrics"],
            input=operator.fetch("/metrics")[1],
            text=True,
            capture_output=True,
        )
    except FileNotFoundError:
        unavailable("promtool is not on PATH")
    assert (lint.returncode, lint.stderr) == (0, "")


def test_it_ends_cleanly_on_sigterm(cluster):
    operator = start_operator(cluster)
    subprocess.run(["kill", f"-{signal.SIGTERM}", str(operator.process.pid)], check=True)
    eventually(lambda: not operator.process.alive, 10)
    assert "Traceback" not in operator.process.log_path.read_text()


def test_without_its_crds_it_says_how_to_install_them(cluster):
    cluster.delete("CustomResourceDefinition", "fogmarkets.fogmarket.io")
    eventually(lambda: not cluster.get("CustomResourceDefinition", "fogmarkets.fogmarket.io"))
    result = fogmarket("run", env=cluster.env())
    assert result.returncode == 1
    assert "kubectl apply -f crds/" in result.stderr
