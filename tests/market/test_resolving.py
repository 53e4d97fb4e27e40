"""Solving again from a previous answer, in markets that are large enough for the short cuts."""

from dataclasses import replace

import numpy as np
import pytest

from fogmarket import Market, solve
from fogmarket.market import prices
from fogmarket.market.families import FAMILIES, generate
from fogmarket.market.model import Previous
from fogmarket.market.native import solver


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


def test_totals_that_fit_the_pool_but_not_its_nodes_are_not_used(repairs):
    market = generate("loaded", 40, 200)
    before = solve(market)
    capacity = market.capacity.copy()
    capacity[0, 0] /= 50
    changed = replace(market, capacity=capacity)
    after = solve(changed, previous=before)
    assert repairs == [False]
    assert after.residual <= 1e-6
    assert after.total_units == pytest.approx(solve(changed).total_units, rel=1e-5)


def test_many_prices_that_are_free_to_move_stay_nearest_to_the_previous():
    nodes = prices.MANY_GOODS + 1
    market = Market(np.ones((nodes, 2)), [[1, 1]], [nodes])
    old = Previous(np.ones((1, nodes)), np.tile([0.9, 0.3], (nodes, 1)))
    assert solve(market, previous=old).prices == pytest.approx(
        np.tile([0.8, 0.2], (nodes, 1)), abs=1e-4
    )
