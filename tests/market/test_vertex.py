from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from fogmarket import Market, solve
from fogmarket.market import settle
from fogmarket.market.families import FAMILIES, generate

TWINS = Market([[10]] * 4, [[1], [1]], [1, 1])


@pytest.mark.parametrize("family", FAMILIES)
def test_answers_are_sparse_repeatable_and_free_of_slivers(family):
    market = generate(family, 20, 40, seed=5)
    units = solve(market).units
    assert np.count_nonzero(units) <= 20 + 40 * 3
    assert units[units > 0].min() > 1e-4
    assert_array_equal(solve(market).units, units)


def test_identical_services_get_whole_nodes():
    assert_allclose(np.sort(solve(TWINS).units), [[0, 0, 10, 10]] * 2)


def test_an_equilibrium_that_runs_now_is_kept_even_if_it_is_no_vertex():
    running = [[1, 9, 3, 7], [9, 1, 7, 3]]
    assert solve(TWINS, previous=running).units.tolist() == running


@pytest.mark.parametrize("family", FAMILIES)
def test_a_previous_result_comes_back_bit_for_bit(family):
    market = generate(family, 10, 30, seed=2)
    first = solve(market)
    again = solve(market, previous=first)
    assert_array_equal(again.units, first.units)
    assert_array_equal(again.prices, first.prices)


def test_a_budget_change_moves_only_what_changes_hands():
    running = np.array([[1, 9, 3, 7], [9, 1, 7, 3]])
    units = solve(replace(TWINS, budget=[3, 2]), previous=running).units
    assert_allclose(units.sum(axis=1), [24, 16])
    assert np.abs(units - running).sum() == pytest.approx(8)


def test_a_satiated_giant_does_not_stay_on_a_dwarfs_only_node():
    market = Market([[10], [10]], [[1], [1]], [1e9, 1e-9], [5, np.inf], [[1, 1], [1, 0]])
    assert_allclose(solve(market, previous=[[5, 0], [5, 0]]).units, [[0, 5], [10, 0]])


@pytest.mark.parametrize(
    "broken",
    [lambda *_: [], lambda answer, _: [replace(answer, amounts=answer.amounts / 2)]],
    ids=["no vertex", "a wrong vertex"],
)
def test_the_spread_answer_stands_in_for_a_failed_vertex(monkeypatch, broken):
    monkeypatch.setattr(settle, "sparse_vertices", broken)
    assert_allclose(solve(TWINS).units, np.full((2, 4), 5), rtol=1e-4)


def test_a_market_full_of_ties_still_gets_a_vertex():
    units = solve(Market([[10]] * 50, [[1]] * 40, [1] * 40)).units
    assert_allclose(units.sum(axis=1), 12.5)
    assert np.count_nonzero(units) <= 40 + 50
