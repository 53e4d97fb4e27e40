from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from fogmarket import Market, certify, solve
from fogmarket.market.families import FAMILIES, generate

SLACK = 1 - 1e-5


@pytest.fixture(scope="module", params=[(f, s) for f in FAMILIES for s in range(3)], ids=str)
def cleared(request):
    family, seed = request.param
    market = generate(family, 9, 50 if family == "local" else 14, seed)
    return market, solve(market)


def bundles(market, units):
    return market.demand_at(*np.indices(units.shape)) * units[:, :, None]


def value(market, service, bundle):
    needs = market.demand_at(service, np.arange(len(bundle)))
    units = (bundle / needs).min(axis=1)[market.eligible[service]].sum()
    return min(units, market.max_units[service])


def test_the_residual_is_tiny_and_is_that_of_the_answer(cleared):
    market, result = cleared
    assert result.residual == certify(market, result.units, result.prices).residual < 1e-5


def test_units_fit_exactly_and_leftovers_are_free(cleared):
    market, result = cleared
    used = market.usage(result.units)
    assert (used <= market.capacity).all()
    assert (result.total_units <= market.max_units).all()
    assert not result.prices[used < 0.999 * market.capacity].any()


def test_nobody_envies_a_bundle_scaled_to_their_budget(cleared):
    market, result = cleared
    for service, own in enumerate(result.total_units):
        for bundle, budget in zip(bundles(market, result.units), market.budget, strict=True):
            assert own >= SLACK * value(market, service, bundle * market.budget[service] / budget)


def test_sharing_beats_a_slice_of_every_node_and_a_share_of_everything(cleared):
    market, result = cleared
    for service, share in enumerate(market.budget / market.budget.sum()):
        own = result.total_units[service]
        assert own >= SLACK * value(market, service, share * market.capacity)
        assert own >= SLACK * share * value(market, service, market.capacity)


def test_the_order_of_the_input_changes_nothing(cleared):
    market, result = cleared
    services, nodes, resources = map(np.random.default_rng(0).permutation, market.shape)
    shuffled = Market(
        market.capacity[nodes][:, resources],
        market.demand_at(services[:, None], nodes)[:, :, resources],
        market.budget[services],
        market.max_units[services],
        market.eligible[services][:, nodes],
    )
    assert_allclose(solve(shuffled).total_units, result.total_units[services], rtol=1e-5)


def test_the_scale_of_resources_units_and_money_changes_nothing(cleared):
    market, result = cleared
    measure = np.array([1e-3, 2**30, 1e6])
    size = 10 ** np.random.default_rng(0).uniform(-4, 4, len(market.budget))
    scaled = Market(
        market.capacity * measure,
        (market.demand.T * size).T * measure,
        market.budget * 1e7,
        market.max_units / size,
        market.eligible,
    )
    assert_allclose(solve(scaled).total_units * size, result.total_units, rtol=1e-5)


@pytest.mark.parametrize("seed", range(24))
def test_crowded_markets_with_extreme_budgets_certify(seed):
    rng = np.random.default_rng(seed)
    market = generate(FAMILIES[seed % 4], 12, 8, seed)
    budget = rng.permutation([0, 1e-9, 1e-9, 1e-9, 1, 1e9] * 2)
    market = replace(
        market,
        budget=10 ** rng.uniform(-9, 9, 12) if seed % 3 == 0 else budget,
        max_units=np.where(rng.random(12) < 0.2, np.inf, market.max_units),
        eligible=rng.random((12, 8)) < rng.choice([0.3, 1]),
    )
    assert solve(market).residual < 1e-5


@pytest.mark.parametrize("seed", range(3))
def test_caps_of_any_size_are_cleared_accurately(seed):
    caps = 10 ** np.random.default_rng(seed).uniform(-9, 18, 12)
    assert solve(replace(generate("loaded", 12, 20, seed), max_units=caps)).residual < 1e-6
