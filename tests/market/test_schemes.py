import json
from dataclasses import replace
from math import inf

import numpy as np
import pytest
from numpy.testing import assert_allclose

from fogmarket import Market, SolveError, measure, solve
from fogmarket.market.clearing import SCHEMES
from fogmarket.market.families import generate
from fogmarket.market.schemes import optima, unpriced

OTHERS = SCHEMES[1:]
PROGRAMS = ("swm", "mm", "drf")
BY_HAND = {
    "budgets and demands differ": (
        Market([[12]], [[1], [2]], [1, 2]),
        {"eg": [4, 4], "prop": [4, 4], "swm": [12, 0], "mm": [4, 4], "drf": [4, 4]},
    ),
    "a cap": (
        Market([[12]], [[1], [2]], [1, 1], [2, inf]),
        {"eg": [2, 3], "prop": [2, 3], "swm": [2, 5], "mm": [2, 5], "drf": [2, 5]},
    ),
    "dominant resources differ": (
        Market([[9, 18]], [[1, 4], [3, 1]], [1, 1]),
        {"prop": [2.25, 1.5], "swm": [45 / 11, 18 / 11], "mm": [2.25, 2.25], "drf": [3, 2]},
    ),
    "what the worst-off cannot reach is shared on": (
        Market([[2], [12]], [[1]] * 3, [1, 1, 2], eligible=[[1, 0], [1, 1], [1, 1]]),
        {"prop": [0.5, 3.5, 7], "mm": [2, 6, 6], "drf": [2, 4, 8]},
    ),
    "a limit on a node": (
        Market([[12]], [[1], [2]], [1, 1], max_node_units=[[2], [inf]]),
        {"eg": [2, 5], "prop": [2, 3], "swm": [2, 5], "mm": [2, 5], "drf": [2, 5]},
    ),
    "demand by node": (
        Market([[6], [6]], [[[1], [2]], [[2], [1]]], [1, 1]),
        {"eg": [6, 6], "prop": [4.5, 4.5], "swm": [6, 6], "mm": [6, 6], "drf": [6, 6]},
    ),
    "idle services": (
        Market([[8]], [[1], [1], [1], [2]], [0, 1, 1, 1], [9, 0, 9, 9], [[1], [1], [0], [1]]),
        dict.fromkeys(OTHERS, (0, 0, 0, 4)),
    ),
    "plenty": (Market([[99]], [[1], [2]], [1, 5], [3, 4]), dict.fromkeys(OTHERS, (3, 4))),
    "no nodes": (Market([], [[1]], [1]), dict.fromkeys(OTHERS, (0,))),
    "budgets far apart": (Market([[10]], [[1], [1]], [1e-9, 1e9], [inf, 4]), {"drf": [6, 4]}),
}


def awkward(seed):
    rng = np.random.default_rng(seed)
    market = generate("mixed" if seed % 2 else "paper", 7, 9, seed)
    return replace(
        market,
        capacity=market.capacity * (rng.random((9, 3)) > 0.1),
        demand=market.demand * (rng.random(market.demand.shape) > [0, 0.2, 0.2]),
        budget=rng.integers(0, 5, 7),
        eligible=rng.random((7, 9)) < 0.5,
        max_node_units=rng.choice([0, 5, 40, inf], (7, 9)) if seed % 3 else None,
    )


@pytest.mark.parametrize(("market", "totals"), BY_HAND.values(), ids=BY_HAND)
def test_small_markets_are_shared_as_worked_by_hand(market, totals):
    for scheme, expected in totals.items():
        result = solve(market, scheme)
        assert_allclose(result.total_units, expected, rtol=1e-6, err_msg=scheme)
        assert (result.scheme, result.reasons) == (scheme, market.idle_reasons)
        assert result.priced == (scheme == "eg")
        assert result.priced or not result.prices.any()
        assert (result.bought is not None) == (scheme in ("eg", "prop"))


@pytest.mark.parametrize("scheme", OTHERS)
def test_answers_fit_and_hold_still(scheme):
    for market in map(awkward, range(6)):
        result = solve(market, scheme)
        assert (market.usage(result.units) <= market.capacity).all()
        assert (result.total_units <= market.max_units).all()
        assert not result.units[~market.usable].any()
        assert_allclose(solve(market, scheme, previous=result.units).units, result.units, atol=1e-4)


@pytest.mark.parametrize("scheme", ["eg", *PROGRAMS])
def test_a_grown_node_moves_nothing_that_runs(scheme):
    market = Market([[4], [4], [6]], [[1]] * 3, [1] * 3)
    for running in (4 * np.eye(3), 4 * np.eye(3)[::-1]):
        assert (solve(market, scheme, previous=running).units >= running - 1e-5).all()


@pytest.mark.parametrize("scheme", PROGRAMS)
@pytest.mark.parametrize("family", ["paper", "mixed"])
def test_pools_and_working_sets_change_no_total(monkeypatch, scheme, family):
    market = generate(family, 10, 60)
    monkeypatch.setattr(optima, "EVERY_PAIR", 0)
    quick = solve(market, scheme)
    assert np.count_nonzero(quick.units) <= 10 + 60 * 3 + 1
    monkeypatch.setattr(optima, "EVERY_PAIR", inf)
    monkeypatch.setattr(unpriced, "pool_nodes", lambda _: None)
    axis = None if scheme == "swm" else 1
    assert_allclose(quick.units.sum(axis), solve(market, scheme).units.sum(axis), rtol=1e-4)


@pytest.mark.parametrize("scheme", ["prop", *PROGRAMS])
@pytest.mark.parametrize("error", [[0.99, 0.99], [1.01, 1.01], [0.9, 1.1], [np.nan, 1]])
def test_a_wrong_answer_is_refused(monkeypatch, scheme, error):
    def spoil(market, units, *_):
        return units * np.array(error)[:, None]

    monkeypatch.setattr(unpriced, "truncate" if scheme == "prop" else "trim", spoil)
    with pytest.raises(SolveError, match=f"no answer for {scheme} passed"):
        solve(Market([[12]], [[1], [2]], [1, 1]), scheme)


def test_an_unknown_scheme_is_answered_with_the_nearest():
    with pytest.raises(ValueError, match="did you mean 'drf'"):
        solve(awkward(0), "DFR")


@pytest.fixture(scope="module")
def paper(shared_data):
    data = json.loads((shared_data / "mefog.json").read_text())
    return lambda nodes: Market(data["capacity"][:nodes], data["demand"][:8], [1] * 8, [600] * 8)


def test_the_papers_rows_are_reproduced(paper):
    eg = [938.99, 222.92, 302.30, 330.22, 396.41, 1231.34, 1487.42, 346.20]
    prop = [551.67, 191.19, 261.71, 279.63, 358.75, 551.67, 600, 279.63]
    assert_allclose(solve(paper(40), "eg").bought.sum(axis=1), eg, rtol=1e-4)
    assert_allclose(solve(paper(40), "prop").total_units, prop, rtol=1e-4)


def test_the_guarantees_hold_on_the_papers_data_except_for_swm_and_mm(paper):
    failures = {}
    for nodes in range(10, 101, 10):
        market = paper(nodes)
        for scheme in SCHEMES[:5]:
            result = solve(market, scheme)
            fair = measure(market, result)
            full = (market.usage(result.units) / market.capacity).max(axis=1).min()
            short = (result.total_units < 600 * (1 - 1e-5)).any()
            claims = {
                "envy": fair.envy_free,
                "sharing": fair.sharing_incentive,
                "eighth": 8 * fair.proportionality_ratios.min(),
                "full": full if short and scheme not in ("eg", "prop") else 1,
            }
            for claim, figure in claims.items():
                if figure < 1 - 1e-5:
                    failures.setdefault((scheme, claim), []).append(nodes)
    assert failures == {
        ("swm", "envy"): [10, 20, 30, 40, 50, 60],
        ("swm", "sharing"): [10, 20, 30, 40, 50],
        ("swm", "eighth"): [10, 20, 30, 40],
        ("mm", "envy"): [10, 20, 30, 40, 50, 60],
        ("mm", "sharing"): [10, 20, 30, 40, 50, 60],
    }
