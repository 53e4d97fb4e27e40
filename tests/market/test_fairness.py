from dataclasses import astuple
from math import inf

import numpy as np
import pytest
from numpy.testing import assert_allclose

from fogmarket import Market, measure, measure_units, solve
from fogmarket.market.clearing import SCHEMES
from tests.market.test_schemes import awkward


def value(market, service, bundle):
    total = 0
    for node in np.flatnonzero(market.usable[service]):
        needs = market.demand_at([service], [node])[0]
        limit = inf if market.max_node_units is None else market.max_node_units[service, node]
        total += min(limit, *(bundle[node, needs > 0] / needs[needs > 0]))
    return min(total, market.max_units[service])


def assert_matches_naive_loop(market, bundles, fair):
    buyers = [i for i, reason in enumerate(market.idle_reasons) if not reason]
    budget, share = market.budget, market.budget / market.budget[buyers].sum()
    own = {i: value(market, i, bundles[i]) for i in buyers}
    ratio = {i: own[i] / value(market, i, market.capacity) for i in buyers}
    envied = [
        (i, value(market, i, bundles[k] * budget[i] / budget[k])) for i in buyers for k in buyers
    ]
    expected = (
        sum(own.values()),
        min([1] + [own[i] / other for i, other in envied if other]),
        min(ratio[i] / share[i] for i in buyers),
        min(own[i] / value(market, i, market.capacity * share[i]) for i in buyers),
        min(ratio.values()),
    )
    figures = fair.total_units, fair.envy_free, fair.proportionality, fair.sharing_incentive
    assert_allclose((*figures, ratio[fair.worst_off]), expected, rtol=1e-7)


def bundles_of(market, units):
    return units[:, :, None] * market.demand.reshape(len(units), -1, market.shape[2])


@pytest.mark.parametrize("seed", range(12))
def test_any_units_are_measured_as_by_a_naive_loop(seed):
    market = awkward(seed)
    units = np.random.default_rng(seed).uniform(0.1, 12, market.eligible.shape)
    assert_matches_naive_loop(market, bundles_of(market, units), measure_units(market, units))


@pytest.mark.parametrize("scheme", SCHEMES)
def test_schemes_are_measured_by_all_that_they_hand_out(scheme):
    for market in map(awkward, range(3)):
        result = solve(market, scheme)
        bundles = bundles_of(market, result.bought if scheme == "eg" else result.units)
        if scheme == "prop":
            budget = market.budget * [not reason for reason in result.reasons]
            bundles = np.multiply.outer(budget / budget.sum(), market.capacity)
        assert_matches_naive_loop(market, bundles, measure(market, result))


@pytest.mark.parametrize(
    ("scheme", "waste", "utilisation"),
    [("geg", 0, [1, 0.5]), ("eg", 1 / 3, [2 / 3, 1 / 3]), ("prop", 0.5, [2 / 3, 1 / 3])],
)
def test_waste_is_what_its_holder_cannot_use(scheme, waste, utilisation):
    market = Market([[12, 24]], [[1, 1], [1, 1]], [1, 1], [2, inf])
    fair = measure(market, solve(market, scheme))
    assert_allclose([fair.waste, *fair.utilisation], [waste, *utilisation], atol=1e-6)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize(
    "market", [Market([], [[1]], [1]), Market([[1]], [], []), Market([[1]], [[1]], [0])]
)
def test_empty_markets_are_neutral(market, scheme):
    fair = measure(market, solve(market, scheme))
    assert fair.worst_off is None
    assert (fair.envy_free, fair.proportionality, fair.sharing_incentive) == (1, 1, 1)
    assert (fair.total_units, fair.waste) == (0, 0)
    assert all(np.isfinite(figure).all() for figure in astuple(fair) if figure is not None)
