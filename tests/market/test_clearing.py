import json
from math import inf

import cvxpy
import numpy as np
import pytest
from numpy.testing import assert_allclose

from fogmarket import Market, SolveError, solve
from fogmarket.market import clearing, conic
from fogmarket.market.presolve import Answer

BY_HAND = {
    "budgets split a node": (Market([[12]], [[1], [1]], [1, 2]), [[4], [8]], [[0.25]]),
    "a cap frees the rest": (Market([[12]], [[1], [1]], [1, 2], [inf, 2]), [[10], [2]], [[0.1]]),
    "only the scarce resource costs": (
        Market([[8, 100]], [[1, 1], [2, 1]], [1, 1]),
        [[4], [2]],
        [[0.25, 0]],
    ),
    "the flexible service gives way": (
        Market([[8], [8]], [[1], [1]], [1, 3], eligible=[[1, 1], [0, 1]]),
        [[8, 0], [0, 8]],
        [[1 / 8], [3 / 8]],
    ),
    "an exact tie leaves no sliver": (
        Market([[16, 128]] * 2, [[1, 1]] * 2, [1, 1], [40, 40], [[1, 1], [1, 0]]),
        [[0, 16], [16, 0]],
        [[1 / 16, 0], [1 / 16, 0]],
    ),
    "a budget buys exactly its cap": (
        Market([[8]], [[1], [1]], [1, 1], [4, inf]),
        [[4], [4]],
        [[0.25]],
    ),
    "each goes where it needs less": (
        Market([[6], [6]], [[[1], [2]], [[2], [1]]], [1, 1]),
        [[6, 0], [0, 6]],
        [[1 / 6], [1 / 6]],
    ),
    "only one node has a GPU": (
        Market([[4, 0], [8, 2]], [[1, 1]], [1]),
        [[0, 2]],
        [[0, 0], [0, 0.5]],
    ),
    "plenty is free": (Market([[99]], [[1], [2]], [1, 5], [3, 4]), [[3], [4]], [[0]]),
    "caps fill the node exactly": (Market([[11]], [[1], [2]], [1, 5], [3, 4]), [[3], [4]], [[0]]),
}
WIDE_BUDGETS = {
    "shared node": ({}, [0, 1e-17, 10]),
    "the rich one is capped": ({"max_units": [inf, inf, 4]}, [0, 6, 4]),
    "islands": ({"capacity": [[10], [7]], "eligible": [[1, 1], [1, 0], [0, 1]]}, [0, 10, 7]),
    "the capped rich one makes way": (
        {"capacity": [[10], [7]], "eligible": [[1, 1], [1, 0], [1, 1]], "max_units": [1, inf, 8]},
        [0, 9, 8],
    ),
    "the poor one needs another resource": (
        {"capacity": [[10, 30]], "demand": [[1, 1], [0, 1], [1, 1]]},
        [0, 20, 10],
    ),
}
PAPER_ROWS = {
    1: [600, 265.18, 378.83, 378.83, 530.36, 600, 600, 378.83],
    2: [600, 441.97, 315.69, 315.69, 441.97, 600, 600, 315.69],
}
SIMPLE = BY_HAND["budgets split a node"][0]


@pytest.mark.parametrize(("market", "units", "prices"), BY_HAND.values(), ids=BY_HAND)
def test_small_markets_clear_as_worked_by_hand(market, units, prices):
    result = solve(market)
    assert_allclose(result.units, units, rtol=1e-7, atol=0)
    assert_allclose(result.prices, prices, rtol=1e-7, atol=0)
    assert result.solver == ("native" if np.any(prices) else "greedy")
    assert not result.fell_back
    assert result.scheme == "geg"


@pytest.mark.parametrize(("changes", "totals"), WIDE_BUDGETS.values(), ids=WIDE_BUDGETS)
def test_budgets_eighteen_orders_apart_each_get_their_due(changes, totals):
    base = {"capacity": [[10]], "demand": [[1]] * 3, "budget": [0, 1e-9, 1e9]}
    assert_allclose(solve(Market(**base | changes)).total_units, totals, rtol=1e-6)


@pytest.mark.parametrize("second_budget", PAPER_ROWS)
def test_the_papers_base_case_is_reproduced(shared_data, second_budget):
    data = json.loads((shared_data / "mefog.json").read_text())
    budget = [1, second_budget, *[1] * 6]
    result = solve(Market(data["capacity"][:40], data["demand"][:8], budget, [600] * 8))
    assert_allclose(result.total_units, PAPER_ROWS[second_budget], rtol=1e-4)


def test_idle_services_get_a_reason_and_the_rest_clear():
    demand = [[1, 0], [1, 0], [1, 1], [1, 0], [1, 0]]
    eligible = [[1], [1], [1], [0], [1]]
    result = solve(Market([[8, 0]], demand, [0, 1, 1, 1, 1], [9, 0, 9, 9, 9], eligible))
    assert result.reasons == ("zero budget", "zero cap", "no usable node", "no usable node", "")
    assert_allclose(result.total_units, [0, 0, 0, 0, 8])


@pytest.mark.parametrize(
    "market",
    [Market([], [[1, 2]], [1]), Market([[1, 2]], [], []), Market([], [], [], [], [])],
    ids=["no nodes", "no services", "nothing"],
)
def test_empty_markets_clear(market):
    result = solve(market)
    assert result.units.shape == market.shape[:2]
    assert result.prices.shape == market.shape[1:]
    assert result.residual == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"scheme": "gge"}, "unknown scheme 'gge'.*geg"),
        ({"solver": "magic"}, "unknown solver 'magic'.*auto.*cvxpy"),
        ({"previous": [[1, 2]]}, "previous must have shape"),
    ],
)
def test_bad_arguments_are_explained(arguments, message):
    with pytest.raises(ValueError, match=message):
        solve(SIMPLE, **arguments)


def test_scs_takes_over_when_clarabel_fails(monkeypatch):
    real = cvxpy.Problem.solve

    def without_clarabel(program, solver, **settings):
        if solver == "CLARABEL":
            raise cvxpy.SolverError("numerical trouble")
        return real(program, solver=solver, **settings)

    monkeypatch.setattr(cvxpy.Problem, "solve", without_clarabel)
    result = solve(SIMPLE, solver="cvxpy")
    assert result.solver == "cvxpy/scs"
    assert_allclose(result.total_units, [4, 8])


def test_cvxpy_alone_certifies_an_ordinary_market(monkeypatch):
    monkeypatch.setattr(conic, "polish", lambda rough: ())
    assert_allclose(solve(SIMPLE, solver="cvxpy").total_units, [4, 8], rtol=1e-3)


def always(amount):
    return lambda whole, *_: [
        Answer(whole.on(whole.usable), np.full(2, amount), np.array([2.0]), "")
    ]


@pytest.mark.parametrize(("amount", "residual"), [(1.0, 0.5), (np.nan, inf)])
def test_a_wrong_answer_is_never_returned(monkeypatch, amount, residual):
    monkeypatch.setitem(clearing.SOLVERS, "native", always(amount))
    with pytest.raises(SolveError) as refusal:
        solve(SIMPLE, solver="native")
    assert refusal.value.residual == pytest.approx(residual)


@pytest.mark.parametrize(
    ("native", "cause"),
    [(always(1.0), "best residual was 0.5"), (lambda *_: 1 / 0, "ZeroDivisionError")],
    ids=["a wrong answer", "an exception"],
)
def test_auto_falls_back_to_cvxpy_and_says_so(monkeypatch, caplog, native, cause):
    monkeypatch.setitem(clearing.SOLVERS, "native", native)
    result = solve(SIMPLE)
    assert (result.solver, result.fell_back) == ("cvxpy/clarabel", True)
    assert_allclose(result.total_units, [4, 8])
    (warning,) = (record for record in caplog.records if record.levelname == "WARNING")
    assert cause in warning.getMessage()
