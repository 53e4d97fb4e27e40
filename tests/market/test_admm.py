from dataclasses import replace
from itertools import islice

import numpy as np
import pytest

from benchmarks import admm as benchmark
from benchmarks.paper import read_mefog
from fogmarket import Market, SolveError, certify, solve
from fogmarket.market.admm import NotConverged, auctioneer
from fogmarket.market.families import generate, paper_setting

TWO_NODES = [[8, 32], [4, 32]]
AWKWARD = {
    "one service": Market(TWO_NODES, [[1, 1]], [1]),
    "everyone satiated": Market(TWO_NODES, [[1, 1], [1, 2]], [1, 2], [2, 3]),
    "caps that just fit": Market(TWO_NODES, [[1, 1], [1, 2]], [1, 2], [6, 6]),
    "budgets far apart": Market(TWO_NODES, [[1, 1], [1, 9]], [1, 1000]),
    "rich and satiated": Market(TWO_NODES, [[1, 1], [1, 2]], [1, 1000], [99, 5], [[0, 1], [1, 1]]),
    "poor and alone": Market(TWO_NODES, [[1, 1], [1, 2]], [1, 1000], None, [[0, 1], [1, 0]]),
    "GPUs on one node": Market([[8, 2], [16, 0]], [[1, 1], [1, 0], [4, 1]], [1, 1, 2]),
    "a plentiful resource": Market([[8, 8e6], [4, 4e6]], [[1, 1], [1, 2]], [1, 2]),
    "an empty node": Market([[8, 32], [0, 0]], [[1, 1], [1, 8]], [1, 2]),
    "bytes": Market([[8, 32e9], [4, 32e9]], [[0.1, 1e9], [0.5, 2e8]], [1e6, 2e6]),
    "node limits": Market([[10], [10]], [[1], [1]], [1, 1], max_node_units=[[10, 2], [10, 0]]),
    "only node limits": Market([[10], [10]], [[1]], [1], max_node_units=[[1, 2]]),
    "idle services": Market([[8, 0]], [[1, 0], [1, 0], [1, 0], [1, 1]], [1, 0, 1, 1], [9, 9, 0, 9]),
}


def checked(market, previous=None):
    result = solve(market, solver="admm", previous=previous)
    assert certify(market, result.units, result.prices).passed
    assert (market.usage(result.units) <= market.capacity).all()
    assert not result.prices[market.usage(result.units) < 0.999 * market.capacity].any()
    assert result.total_units == pytest.approx(solve(market).total_units, rel=1e-3)
    return result


@pytest.mark.parametrize(
    ("services", "nodes", "most"), [(8, 40, 35), (20, 100, 60), (40, 100, 100)]
)
def test_the_authors_markets_clear_in_few_iterations_and_half_when_warm(
    shared_data, services, nodes, most
):
    market = benchmark.first(read_mefog(shared_data / "mefog.json"), services, nodes)
    cold = checked(market)
    assert cold.iterations <= most
    budget = market.budget.copy()
    budget[cold.total_units.argmin()] *= 1.1
    assert checked(replace(market, budget=budget), cold).iterations <= cold.iterations / 2


def test_the_benchmarks_plain_method_needs_its_known_count(shared_data):
    market = benchmark.first(read_mefog(shared_data / "mefog.json"), 20, 100)
    assert benchmark.accurate_from(market, islice(benchmark.plain(market), 140)) == 124


@pytest.mark.parametrize(("family", "services", "nodes"), [("mixed", 8, 20), ("local", 40, 100)])
def test_unlike_nodes_clear(family, services, nodes):
    checked(generate(family, services, nodes))


@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_markets_clear(name):
    assert checked(AWKWARD[name]).iterations <= 100


@pytest.mark.parametrize(
    "change",
    [
        pytest.param({"capacity": [[80, 32], [0, 0]]}, id="capacity"),
        pytest.param({"budget": [1000, 0]}, id="a service pauses"),
        pytest.param({"max_units": [1, 1]}, id="all become satiated"),
        pytest.param({"eligible": [[0, 1], [1, 0]]}, id="eligibility"),
    ],
)
def test_a_warm_start_survives_a_large_change_and_its_reversal(change):
    market = Market(TWO_NODES, [[1, 1], [1, 9]], [1, 2])
    checked(market, checked(replace(market, **change), checked(market)))


def test_the_trace_ends_at_the_answer_and_bounds_its_certificate():
    result = checked(paper_setting())
    last = result.trace[-1]
    assert (result.solver, result.iterations) == ("admm", len(result.trace))
    assert last.utilities == pytest.approx(result.total_units, rel=1e-3)
    assert result.residual <= last.residual <= auctioneer.STOP_AT < result.trace[-2].residual
    assert result.trace[0].rho == 1 != last.rho


def test_a_previous_result_can_be_used_twice():
    market = paper_setting()
    cold, changed = checked(market), replace(market, budget=np.arange(1, 9))
    assert np.array_equal(checked(changed, cold).units, checked(changed, cold).units)


def test_the_iteration_limit_is_a_solve_error(monkeypatch):
    monkeypatch.setattr(auctioneer, "MOST_ITERATIONS", 3)
    with pytest.raises(NotConverged, match="after 3 iterations") as caught:
        solve(paper_setting(), solver="admm")
    assert isinstance(caught.value, SolveError)


def test_an_auction_that_stops_early_is_not_believed(monkeypatch):
    monkeypatch.setattr(auctioneer, "STOP_AT", 100)
    with pytest.raises(SolveError, match="failed the certificate"):
        solve(paper_setting(), solver="admm")
