"""`fogmarket usage` over a real Prometheus."""

import csv
import io
import json
import time
from collections import Counter

import pytest

from fogmarket.api.names import USAGE_CLOCK_METRIC, USAGE_METRIC
from fogmarket.records.bodies import format_time
from fogmarket.sandbox.builders import node
from fogmarket.sandbox.programs import launch, start_operator
from fogmarket.sandbox.scheduling import start_scheduler
from tests.support.cluster import eventually
from tests.support.operating import (
    apply,
    enrolled,
    runs,
    samples,
    scale,
    wait_for_admission,
    workload,
)
from tests.support.planning import fogmarket
from tests.support.prometheus import start_prometheus

HOUR = 3600


def usage(prometheus, start, end, output="json"):
    period = "--from", format_time(start), "--to", format_time(end)
    result = fogmarket("usage", "--prometheus", prometheus.url, *period, "-o", output)
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout) if output == "json" else result


def core_hours(document, state="held"):
    return {row["team"]: row[state] for row in document["rows"] if row["resource"] == "cpu"}


def test_a_failover_and_a_restart_count_nothing_twice_and_miss_nothing(cluster):
    lease = "--lease", "fogmarket/fogmarket"
    apply(cluster, node("n", 20), *enrolled("a", "b"))
    leader = start_operator(cluster, *lease)
    eventually(lambda: samples(leader, "fogmarket_leader") == [1])
    standby = start_operator(cluster, *lease)
    start_scheduler(cluster, admission=True)
    wait_for_admission(cluster)
    prometheus = start_prometheus(cluster, [leader.address, standby.address])
    apply(cluster, workload("a/a", 8), workload("b/b", 4))
    runs(cluster, a=8, b=4)
    eventually(lambda: len(prometheus.query(USAGE_CLOCK_METRIC)) == 2)

    time.sleep(1 - time.time() % 1)
    start, held = int(time.time()), Counter()
    story = {
        3: lambda: scale(cluster, "b/b", 10),
        6: leader.process.kill,
        9: lambda: scale(cluster, "a/a", 4),
        14: lambda: launch(cluster, "run", *lease, address=leader.address),
        18: lambda: scale(cluster, "b/b", 16),
    }
    last, end = start, start + 26
    while last < end:
        for second in [each for each in story if start + each <= last]:
            story.pop(second)()
        bound = Counter(
            p["metadata"]["namespace"] for p in cluster.list("Pod") if "nodeName" in p["spec"]
        )
        now = min(time.time(), end)
        held.update({name: pods * (now - last) / HOUR for name, pods in bound.items()})
        last = now
        time.sleep(0.05)
    eventually(lambda: prometheus.query(f"timestamp({USAGE_CLOCK_METRIC}) > {end + 1}"))

    found = usage(prometheus, start, end)
    held["(idle)"] = 20 * (end - start) / HOUR - held.total()
    assert core_hours(found) == pytest.approx(held, rel=0.02, abs=0.02 * held["b"])
    assert core_hours(found)["a"] == pytest.approx(held["a"], rel=0.02)
    assert found["gaps"] == []


def stretch(instance, began, first, last, team, cores):
    """The samples of a replica that counts from `began`, and is scraped each minute."""
    labels = f'instance="{instance}",since="{began:.3f}"'
    own = f'{labels},state="held",kind="Namespace",team="{team}",resource="cpu"'
    times = range(first, last + 1, 60)
    clock = [f"{USAGE_CLOCK_METRIC}{{{labels}}} {at - began} {at}" for at in times]
    return clock + [f"{USAGE_METRIC}{{{own}}} {cores * (at - began)} {at}" for at in times]


def test_gaps_are_reported_and_names_stay_text(cluster):
    day = (int(time.time()) // 86400 - 2) * 86400
    at = [day + hours * HOUR for hours in range(9)]
    team = "=1+1"
    lines = [
        # Two replicas overlap, and Prometheus misses an hour of the second.
        *stretch("one", at[0] - 30, at[0], at[2], team, 2),
        *stretch("two", at[1], at[1], at[3], team, 2),
        *stretch("two", at[1], at[4], at[5], team, 2),
        # A restart takes a minute, and an outage an hour.
        *stretch("two", at[5] + 60, at[5] + 60, at[6], team, 2),
        *stretch("two", at[7], at[7], at[8], "1e5", 3),
    ]
    prometheus = start_prometheus(cluster, [], history=lines)
    found = usage(prometheus, at[0] + 90, at[8] - 90)
    assert core_hours(found) == pytest.approx({team: 11.95, "1e5": 2.925, "(idle)": 0})
    assert [(e["seconds"], e["estimated"]) for e in found["gaps"]] == [(60, True), (HOUR, False)]

    result = usage(prometheus, at[0], at[8], "csv")
    assert [row["team"] for row in csv.DictReader(io.StringIO(result.stdout))] == [
        "'1e5",
        "'=1+1",
        "(idle)",
    ]
    assert "that gap is left out" in result.stderr
    assert "=1+1 cpu 12" in " ".join(usage(prometheus, at[0], at[8], "table").stdout.split())

    for arguments, words in {
        ("--from", "2020-01-01", "--to", "2020-02-01"): "no usage counters for that period",
        ("--from", "last week"): "write a date such as",
        ("--from", "2020-02-01", "--to", "2020-01-01"): "must be before",
    }.items():
        result = fogmarket("usage", "--prometheus", prometheus.url, *arguments)
        assert (result.returncode, words in result.stderr) == (1, True)
