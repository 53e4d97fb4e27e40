"""What takes minutes or hours, played in no time."""

from collections import Counter
from itertools import pairwise

from fogmarket.records.bodies import format_time
from fogmarket.sandbox.builders import fog_market, node
from tests.support.operating import team
from tests.support.simulation import Simulation


def contest(*more):
    cluster = Simulation(node("n", 20), *team("default/a", 20), *more)
    cluster.run(10)
    cluster.apply(*team("default/b", 20))
    return cluster


def test_evictions_come_in_small_rounds_two_seconds_apart_and_then_an_hour_is_quiet():
    cluster = contest(fog_market(maxDisruptionsPerRound=3))
    cluster.run(60)
    rounds = Counter(moment for moment, _ in cluster.evictions)
    assert list(rounds.values()) == [3, 3, 3, 1]
    assert min(later - earlier for earlier, later in pairwise(rounds)) >= 2
    assert cluster.running() == {"a": 10, "b": 10}

    before = cluster.writes, cluster.pods
    cluster.run(1800)
    cluster.restart()
    cluster.run(1800)
    assert (cluster.writes, cluster.pods) == before


def test_a_refused_eviction_is_tried_again_within_its_backoff_however_long_it_lasted():
    cluster = contest()
    cluster.protected = {"a"}
    cluster.run(600)
    assert cluster.running() == {"a": 20}
    assert cluster.status("default/b").conditions[1].reason == "DisruptionBudget"
    cluster.protected = set()
    cluster.run(12)
    assert cluster.running() == {"a": 10, "b": 10}


def test_a_node_keeps_its_prices_for_exactly_a_minute_after_it_stops_being_ready():
    cluster = Simulation(fog_market(intervalSeconds=3600), node("n"), *team("default/a", 9))
    cluster.run(10)
    down = node("n")
    since = format_time(cluster.now)
    down["status"]["conditions"] = [
        {"type": "Ready", "status": "False", "lastTransitionTime": since}
    ]
    cluster.apply(down)
    cluster.run(59)
    assert cluster.plan.nodes[0].prices
    cluster.run(2)
    assert not cluster.plan.nodes[0].prices
    assert cluster.evictions == []
