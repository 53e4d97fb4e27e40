"""Solving again from a previous answer, in markets that are large enough for the short cuts."""

from dataclasses import replace

import numpy as np
import pytest

from fogmarket import Market, solve
from fogmarket.market import prices
from fogmarket.market.families import FAMILIES, generate
from fogmarket.market.model import Previous
from fogmarket.market.native import placing, pooling, solver


def richer(market, before):
    budget = market.budget.copy()
    budget[np.argmin(before.total_units / market.max_units)] *= 1.1
    return replace(market, budget=budget)


def without_a_node(market, before):
    eligible = market.eligible.copy()
    eligible[:, before.units.sum(axis=0).argmax()] = False
    return replace(market, eligible=eligible)


@pytest.fixture
def repairs(monkeypatch):
    """Whether each attempt at a repair found a placement."""
    found, repair = [], solver.repair

    def watched(*arguments):
        found.append((placement := repair(*arguments)) is not None)
        return placement

    monkeypatch.setattr(solver, "repair", watched)
    return found


@pytest.mark.parametrize("change", [richer, without_a_node])
@pytest.mark.parametrize("family", FAMILIES)
def test_solving_again_gives_the_totals_of_a_cold_solve(family, change):
    market = generate(family, 40, 200)
    before = solve(market)
    changed = change(market, before)
    after = solve(changed, previous=before)
    assert after.residual <= 1e-6
    assert not after.fell_back
    assert after.total_units == pytest.approx(solve(changed).total_units, rel=1e-5)


@pytest.mark.parametrize("digits", [2, 5, 15])
def test_a_tied_market_is_repaired_with_little_movement(repairs, digits):
    market = generate("loaded", 40, 200)
    before = solve(market)
    running = np.floor(before.units * 10.0**digits) / 10.0**digits
    after = solve(richer(market, before), previous=Previous(running, before.prices))
    assert repairs == [True]
    assert after.residual <= 1e-6
    called_for = np.abs(after.total_units - running.sum(axis=1)).sum()
    assert np.abs(after.units - running).sum() <= 1.6 * called_for


def test_totals_that_fit_the_pool_but_not_its_nodes_are_not_used(repairs, monkeypatch):
    monkeypatch.setattr(pooling, "lopsided", lambda *_: False)
    market = generate("loaded", 40, 200)
    before = solve(market)
    capacity = market.capacity.copy()
    capacity[0, 0] /= 50
    changed = replace(market, capacity=capacity)
    after = solve(changed, previous=before)
    assert repairs == [False]
    assert after.residual <= 1e-6
    assert after.total_units == pytest.approx(solve(changed).total_units, rel=1e-5)


def workloads(seed, pinned):
    """Pods of unlike shapes. Half of the services are rich and small, and some are very poor."""
    rng, size = np.random.default_rng(seed), 150
    capacity = generate("loaded", 1, size, seed).capacity.copy()
    capacity[:, 2] = 110
    cores, small = rng.uniform(0.1, 4, size), rng.random(size) < 0.5
    demand = np.column_stack([cores, cores * rng.uniform(1, 8, size), np.ones(size)])
    budget = rng.uniform(1, 9, size) * np.where(small, 100, 1) * rng.choice([1] * 9 + [1e-5], size)
    pods = np.where(small, rng.integers(1, 11, size), rng.integers(30, 101, size))
    confined = rng.random(size) < pinned
    eligible = ~confined[:, None] | (rng.integers(size, size=(size, 1)) == np.arange(size))
    return Market(capacity, demand, budget, np.where(confined, 1, pods), eligible)


def by_pools(monkeypatch, market, previous=None):
    """The answer of the pooled path alone, once it is seen to agree with that of the other."""
    with monkeypatch.context() as patch:
        patch.setattr(solver, "follow_path", lambda *_: pytest.fail("the pools did not do"))
        result = solve(market, solver="native", previous=previous)
    with monkeypatch.context() as patch:
        patch.setattr(solver, "clear_pooled", lambda *_: None)
        plain = solve(market, solver="native", previous=previous)
    assert result.residual <= 1e-6
    assert result.total_units == pytest.approx(plain.total_units, rel=1e-5)
    assert result.prices == pytest.approx(plain.prices, rel=1e-3, abs=1e-5 * plain.prices.max())
    return result, plain


@pytest.mark.parametrize("pinned", [0, 1 / 3])
@pytest.mark.parametrize("seed", range(3))
def test_tied_workloads_are_placed_from_their_pools(seed, pinned, monkeypatch):
    market = workloads(seed, pinned)
    before, _ = by_pools(monkeypatch, market)
    assert np.count_nonzero(before.units) <= 150 + 150 * 3
    assert (solve(market).units == before.units).all()
    assert (solve(market, previous=before).units == before.units).all()

    changed = replace(market, budget=market.budget * np.linspace(0.99, 1.01, 150))
    pods = Previous(np.floor(before.units + 1e-6), before.prices.astype(np.float32))
    after, plain = by_pools(monkeypatch, changed, pods)
    assert np.abs(after.units - pods.units).sum() <= 1.05 * np.abs(plain.units - pods.units).sum()


def test_a_node_that_no_mix_of_buyers_fills_gets_prices_of_its_own(monkeypatch):
    market = generate("loaded", 40, 200)
    capacity = market.capacity.copy()
    capacity[0, 0] /= 50
    changed = replace(market, capacity=capacity)
    for previous in (None, solve(market)):
        result, _ = by_pools(monkeypatch, changed, previous)
        assert result.prices[0, 0] > result.prices[1:, 0].max()


@pytest.mark.parametrize("margin", [1e-6, 1e-5, 1e-4])
def test_a_budget_that_barely_reaches_its_cap_is_exact_in_the_pools(margin, monkeypatch):
    market = generate("loaded", 40, 200)
    totals, caps = solve(market).total_units, market.max_units.copy()
    hungry = np.argmin(totals / caps)
    caps[hungry] = totals[hungry] * (1 - margin)
    by_pools(monkeypatch, replace(market, max_units=caps))


def test_too_few_sampled_pairs_are_made_up_for(monkeypatch):
    def one_each(wanted, free, *_):
        buyers = np.arange(max(len(wanted), len(free)))
        return [(buyers % len(wanted), buyers % len(free))]

    monkeypatch.setattr(placing, "_sample", one_each)
    monkeypatch.setattr(placing, "MOST_TRIES", 20)
    by_pools(monkeypatch, workloads(0, pinned=0))


def test_many_prices_that_are_free_to_move_stay_nearest_to_the_previous():
    nodes = prices.MANY_GOODS + 1
    market = Market(np.ones((nodes, 2)), [[1, 1]], [nodes])
    old = Previous(np.ones((1, nodes)), np.tile([0.9, 0.3], (nodes, 1)))
    assert solve(market, previous=old).prices == pytest.approx(
        np.tile([0.8, 0.2], (nodes, 1)), abs=1e-4
    )
