from dataclasses import replace
from math import inf

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from fogmarket import Market, Previous, solve
from fogmarket.market import prices
from fogmarket.market.families import FAMILIES, generate

BOTH_FULL = Market([[8, 32]], [[1, 4]], [2])
FILLS_ITS_NODE = Market([[4], [8]], [[1], [1]], [1, 1], [4, inf], [[1, 0], [0, 1]])
COVETED = Market([[4], [8]], [[1], [1]], [1, 1], [4, inf], [[1, 0], [1, 1]])
AT_ITS_LIMIT = Market([[4], [8]], [[1], [1]], [1, 1], None, [[1, 0], [0, 1]], [[4, 0], [0, inf]])
CHOICES = {
    "full resources are worth the same": (BOTH_FULL, None, [[1 / 8, 1 / 32]]),
    "a new node is priced as if nothing came before": (BOTH_FULL, [[0, 0]], [[1 / 8, 1 / 32]]),
    "valid prices stay": (BOTH_FULL, [[1 / 4, 0]], [[1 / 4, 0]]),
    "stale prices move the least": (BOTH_FULL, [[1.51 / 8, 0.51 / 32]], [[1.5 / 8, 0.5 / 32]]),
    "no price turns negative": (BOTH_FULL, [[1, 0]], [[1 / 4, 0]]),
    "nobody else wants the node": (FILLS_ITS_NODE, None, [[0], [1 / 8]]),
    "its price stays": (FILLS_ITS_NODE, [[0.1], [5]], [[0.1], [1 / 8]]),
    "but not above the budget": (FILLS_ITS_NODE, [[9], [5]], [[1 / 4], [1 / 8]]),
    "just enough to keep a rival out": (COVETED, None, [[1 / 8], [1 / 8]]),
    "a limit that is also the node's size": (AT_ITS_LIMIT, None, [[1 / 4], [1 / 8]]),
}


@pytest.mark.parametrize(("market", "old", "expected"), CHOICES.values(), ids=CHOICES)
def test_the_valid_prices_nearest_to_the_old_are_chosen(market, old, expected):
    previous = Previous(np.zeros(market.shape[:2]), old)
    assert_allclose(solve(market, previous=previous).prices, expected, rtol=1e-5, atol=0)


def test_a_node_keeps_its_prices_when_another_part_of_the_market_changes():
    market = Market([[8, 32]] * 2, [[1, 4]] * 2, [2, 3], eligible=np.eye(2))
    old = np.array([[0.2, 0.0125], [0.2, 0.0125]])
    new = solve(market, previous=Previous(8 * np.eye(2), old)).prices
    assert_array_equal(new[0], old[0])
    assert_allclose(new[1], old[1] + [0.5 / 8, 0.5 / 32], rtol=1e-6)


def full_of_ties(seed):
    rng = np.random.default_rng(seed)
    return Market(
        rng.choice([4, 8], (6, 1)) * rng.choice([1, 1, 1, 2], (6, 2)),
        rng.choice([1, 1, 1, 2], (5, 2)),
        rng.choice([1, 2, 5], 5),
        [*rng.choice([4, 8, inf], 4), inf],
        rng.random((5, 6)) < 0.5,
        rng.choice([2, 4, inf, inf], (5, 6)) if seed % 2 else np.full((5, 6), inf),
    )


@pytest.mark.parametrize("seed", range(6))
def test_prices_depend_on_neither_order_nor_solver_nor_restart(seed):
    market = full_of_ties(seed)
    first = solve(market)
    published = np.vectorize(lambda price: float(f"{price:.6g}"))(first.prices)
    restarted = solve(market, previous=Previous(np.floor(first.units), published))
    assert_allclose(restarted.prices, first.prices, rtol=1e-4, atol=1e-5)

    services, nodes, resources = map(np.random.default_rng(0).permutation, market.shape)
    shuffled = Market(
        market.capacity[nodes][:, resources],
        market.demand[services][:, resources],
        market.budget[services],
        market.max_units[services],
        market.eligible[services][:, nodes],
        market.max_node_units[services][:, nodes],
    )
    for solver in ("native", "cvxpy"):
        found = solve(shuffled, solver=solver).prices
        assert_allclose(found, first.prices[nodes][:, resources], rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize("family", FAMILIES[:3])
def test_unique_prices_cost_no_second_program(family, monkeypatch):
    monkeypatch.setattr(prices, "_project", lambda *_: pytest.fail("prices were projected"))
    assert solve(replace(generate(family, 8, 12), max_units=None)).prices.any()


def test_previous_prices_of_the_wrong_shape_are_refused():
    with pytest.raises(ValueError, match=r"previous\.prices must have shape"):
        solve(BOTH_FULL, previous=Previous([[8]], [1, 2]))
