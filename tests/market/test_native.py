import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from fogmarket import Previous, solve
from fogmarket.market import conic, merging, vertex
from fogmarket.market.families import FAMILIES, generate
from fogmarket.market.native import normal, solver
from fogmarket.market.presolve import presolve


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("family", FAMILIES)
def test_totals_agree_with_cvxpy_alone(family, seed, monkeypatch):
    monkeypatch.setattr(conic, "polish", lambda rough: ())
    monkeypatch.setattr(conic, "ATTEMPTS", conic.ATTEMPTS[2:])
    market = generate(family, 8, 40, seed)
    result = solve(market, solver="native")
    assert result.residual <= 1e-6
    assert_allclose(result.total_units, solve(market, solver="cvxpy").total_units, rtol=1e-3)


@pytest.mark.parametrize("family", FAMILIES[:3])
def test_a_working_set_gives_what_all_pairs_give(family, monkeypatch):
    market = generate(family, 40, 150, seed=1)
    monkeypatch.setattr(solver, "MOST_PAIRS", 0)
    monkeypatch.setattr(solver, "clear_pooled", lambda *_: None)
    result = solve(market, solver="native")
    assert result.residual <= 1e-6
    assert np.count_nonzero(result.units) <= 40 + 150 * 3
    assert_array_equal(solve(market).units, result.units)
    monkeypatch.setattr(solver, "FEW_PAIRS", 10**9)
    assert_allclose(solve(market).total_units, result.total_units, rtol=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_merging_like_nodes_changes_neither_totals_nor_prices(seed, monkeypatch):
    market, rng = generate("paper", 12, 400, seed), np.random.default_rng(seed)
    zones = rng.random((12, 3)) < [1, 0.5, 0.5]
    capacity = market.capacity * rng.choice([0, 0.5, 1, 1, 3], (400, 1))
    market = replace(market, capacity=capacity, eligible=zones[:, rng.integers(3, size=400)])
    assert merging.merge_nodes(market).market.shape[1] < 100
    with monkeypatch.context() as patch:
        answers = solver.answers
        patch.setattr(solver, "answers", lambda whole, *old: answers(smaller(whole), *old))
        merged = solve(market, solver="native")
    assert np.count_nonzero(merged.units) <= 12 + 400 * 3
    monkeypatch.setattr(merging, "FEWEST_NODES", np.inf)
    plain = solve(market)
    assert_allclose(merged.total_units, plain.total_units, rtol=1e-6)
    assert_allclose(merged.prices, plain.prices, rtol=1e-4, atol=1e-5 * plain.prices.max())


def smaller(whole):
    assert whole.market.shape[1] < 400, "the merged answer was refused"
    return whole


def richer(market):
    return replace(market, budget=market.budget * np.where(np.arange(40) % 9, 1, 1.1))


def node_leaves(market):
    return replace(market, eligible=market.eligible & (np.arange(150) != 7))


@pytest.mark.parametrize("change", [richer, node_leaves])
@pytest.mark.parametrize("family", FAMILIES[:3])
def test_a_warm_start_ends_at_the_same_totals_and_moves_little(family, change, monkeypatch):
    market = generate(family, 40, 150, seed=2)
    before, cold = solve(market), solve(change(market))
    monkeypatch.setattr(solver, "_cold_start", lambda _: pytest.fail("it started cold"))
    warm = solve(change(market), previous=Previous(np.floor(before.units), before.prices * 1.01))
    assert warm.residual <= 1e-6
    assert_allclose(warm.total_units, cold.total_units, rtol=1e-6)
    assert np.abs(warm.units - before.units).sum() < 0.25 * before.units.sum()


@pytest.mark.parametrize("scale", [1e-30, 1e30])
def test_a_useless_previous_answer_does_no_harm(scale):
    market, rng = generate("mixed", 40, 150), np.random.default_rng(0)
    previous = Previous(scale * rng.random((40, 150)), scale * rng.random((150, 3)))
    result = solve(market, solver="native", previous=previous)
    assert_allclose(result.total_units, solve(market).total_units, rtol=1e-6)


def test_the_newton_vertex_moves_about_as_little_as_the_exact_one(monkeypatch):
    market = generate("loaded", 40, 100)
    before = solve(market)
    changed = replace(market, budget=market.budget[::-1])

    def moved(without):
        with monkeypatch.context() as patch:
            patch.setattr(vertex, "SIMPLEX_COLUMNS", 0)
            patch.setattr(vertex, without, lambda _: None)
            units = solve(changed, previous=before).units
        assert np.count_nonzero(units) <= np.count_nonzero(before.units) + 40 + 300
        return np.abs(units - before.units).sum()

    assert moved(without="_by_highs") == pytest.approx(moved(without="_by_newton"), rel=1e-2)


@pytest.mark.parametrize("speedup", [0, 1e9], ids=["sparse", "dense"])
@pytest.mark.parametrize("shape", [(90, 100), (150, 40)], ids=["nodes first", "buyers first"])
def test_the_structured_solve_inverts_the_newton_matrix(shape, speedup, monkeypatch):
    monkeypatch.setattr(normal, "DENSE_SPEEDUP", speedup)
    rng = np.random.default_rng(0)
    market = replace(generate("mixed", *shape), max_node_units=rng.choice([0.5, np.inf], shape))
    problem = presolve(market).on(rng.random(shape) < 0.1)
    rows = problem.rows.toarray()
    weights, diagonal, expected = (
        rng.random(count) + 0.1 for count in (*rows.shape[::-1], len(rows))
    )
    right = rows @ (weights * (expected @ rows)) + diagonal * expected
    assert_allclose(normal.factorise(problem, weights, diagonal)(right), expected, rtol=1e-6)


def test_the_usual_path_loads_neither_cvxpy_nor_scipy_optimize():
    program = (
        "import sys, fogmarket as f; f.solve(f.Market([[8, 32]] * 2, [[1, 4]] * 2, [1, 2]));"
        "print({'scipy.optimize', 'cvxpy'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "set()\n"
