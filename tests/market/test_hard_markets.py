from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from fogmarket import Market, certify, solve
from fogmarket.market.families import FAMILIES, generate


def spread_budgets(market, rng):
    return replace(market, budget=10 ** rng.uniform(-6, 6, len(market.budget)))


def absurd_budgets(market, rng):
    return replace(market, budget=np.append([1e-12, 1e12], market.budget[2:]))


def absurd_demands(market, rng):
    demand, caps = market.demand.copy(), market.max_units.copy()
    demand[0, ..., 0], demand[1, ..., 0], demand[2] = 1e-9, 1e3, 1e-9
    caps[2] = rng.choice([caps[2], np.inf])
    return replace(market, demand=demand, max_units=caps)


def everything_absurd(market, rng):
    market = absurd_demands(market, rng)
    return replace(market, budget=rng.permutation(absurd_budgets(market, rng).budget))


def memory_in_bytes(market, rng):
    measure = [1, 2**30, 1e6]
    return replace(market, capacity=market.capacity * measure, demand=market.demand * measure)


def all_identical(market, rng):
    services, nodes, _ = market.shape
    return Market([market.capacity[0]] * nodes, [market.demand_at(0, 0)] * services, [1] * services)


def caps_fill_the_cluster(market, rng):
    units = rng.integers(1, 9, market.shape[:2]) * market.eligible
    return replace(market, capacity=market.usage(units), max_units=units.sum(axis=1))


def everyone_satiated(market, rng):
    return replace(market, max_units=market.max_units / 1000)


def zeros(market, rng):
    demand = market.demand * (rng.random(market.demand.shape) < [1, 0.6, 0.6])
    capacity = market.capacity * (rng.random(market.capacity.shape) < 0.8)
    return replace(market, demand=demand, capacity=capacity)


def islands(market, rng):
    services, nodes, _ = market.shape
    eligible = rng.integers(4, size=(services, 1)) == rng.integers(4, size=nodes)
    return replace(spread_budgets(market, rng), eligible=eligible)


def node_limits(market, rng):
    return replace(market, max_node_units=rng.choice([0, 2, 10, np.inf], market.shape[:2]))


def ten_resources(market, rng):
    services, nodes, _ = market.shape
    demand = rng.uniform(0.1, 1, (services, 10)) * (rng.random((services, 10)) < [1] + [0.4] * 9)
    return replace(market, demand=demand, capacity=rng.choice([20, 50, 200], (nodes, 10)))


HARDSHIPS = (
    spread_budgets,
    absurd_budgets,
    absurd_demands,
    everything_absurd,
    memory_in_bytes,
    all_identical,
    caps_fill_the_cluster,
    everyone_satiated,
    zeros,
    islands,
    node_limits,
    ten_resources,
)
SIZES = {"all pairs": (10, 20), "working set": (40, 120)}
SHAPES = {"one service": (1, 50), "one node": (50, 1), "2,000 services on 5 nodes": (2000, 5)}


def assert_clears_exactly(market):
    result = solve(market, solver="native")
    assert certify(market, result.units, result.prices).residual <= 1e-6
    assert (market.usage(result.units) <= market.capacity).all()


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("harden", HARDSHIPS)
def test_hard_markets_certify(harden, size, seed):
    market = generate(FAMILIES[seed % 4], *SIZES[size], seed)
    assert_clears_exactly(harden(market, np.random.default_rng(seed)))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("shape", SHAPES)
def test_lopsided_markets_certify(shape, seed):
    assert_clears_exactly(generate(FAMILIES[seed % 4], *SHAPES[shape], seed))


def test_a_tenant_with_a_negligible_demand_leaves_the_others_as_they_were():
    market = generate("loaded", 10, 20)
    joined = Market(
        market.capacity,
        [*market.demand, [1e-9] * 3],
        [*market.budget, 1e12],
        [*market.max_units, 5],
    )
    assert_allclose(solve(joined).total_units, [*solve(market).total_units, 5], rtol=1e-6)
