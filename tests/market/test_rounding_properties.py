"""Seeded markets that mix every kind of service, in cores, bytes, GPUs and pod slots."""

from dataclasses import replace
from fractions import Fraction
from math import ceil, inf

import numpy as np
import pytest
from numpy.testing import assert_allclose

from fogmarket import Market, solve
from fogmarket.market.rounding import Packing, round_shares, settle

GIB = 2.0**30
GPU = 2
SEEDS = [*range(8), 19, 21, 24]
KINDS = ("divisible", "sized", "sized with GPUs", "pods", "pods of varying worth", "GPU pods")


def mixture(seed, services=7, nodes=6):
    rng = np.random.default_rng(seed)
    sizes = [2, 3.9, 8, 16], [4 * GIB, 15 * GIB + 1, 999 * GIB], [0, 0, 1, 4], [3, 10, 110]
    capacity = np.stack([rng.choice(each, nodes) for each in sizes], axis=1)
    demand, fixed = np.zeros((services, nodes, 4)), np.zeros((services, 4))
    step, minimum = np.zeros((2, services, nodes))
    limits, max_pods = np.full((services, nodes), inf), np.full(services, inf)
    caps = rng.choice([2, 7.5, 20, inf], services)
    kinds = rng.choice(KINDS, services).tolist()
    for row, kind in enumerate(kinds):
        demand[row, :, :2] = rng.choice([0.1, 0.25, 0.7, 1]), rng.choice([0.1, 1, 3]) * GIB // 1
        if kind.startswith("sized"):
            fixed[row], minimum[row] = [rng.choice([0, 0.1]), 2**26, 0, 1], rng.choice([1, 1.7])
        if kind == "sized with GPUs":
            demand[row, :, GPU] = gpus = rng.choice([0.25, 0.3, 1, 2])
            step[row] = 1 / gpus
        if "pods" in kind:
            worth = rng.choice([1, 1.5, 10 / 3], nodes) if "worth" in kind else np.ones(nodes)
            demand[row, :, GPU:] = rng.choice([1, 2]) * ("GPU" in kind), 1
            demand[row] /= worth[:, None]
            step[row] = minimum[row] = worth
            max_pods[row] = rng.choice([1, 3, 10, 40])
            caps[row] = min(rng.choice([7.5, inf, inf]), max_pods[row] * worth.min())
            limits[row] = rng.choice([1, 2, inf, inf]) * worth
    smallest = demand * minimum[:, :, None] + fixed[:, None]
    eligible = (rng.random((services, nodes)) < 0.8) & (smallest <= capacity).all(axis=2)
    market = Market(capacity, demand, rng.choice([1, 1, 2, 5], services), caps, eligible, limits)
    return market, Packing.of(
        market,
        step=step,
        whole_pods=["pods" in kind for kind in kinds],
        max_pods=max_pods,
        minimum=minimum,
        fixed=fixed,
        whole_resources=[0, 0, 1, 0],
    )


def fits(market, packing, units, node):
    """In exact arithmetic, to half a byte and a billionth of a core."""
    for resource, supply in enumerate(market.capacity[node]):
        used = Fraction()
        for service in np.flatnonzero(units[:, node]):
            need = Fraction(units[service, node]) * Fraction(market.demand[service, node, resource])
            used += ceil(need - 1e-9) if resource == GPU else need
            used += Fraction(packing.fixed[service, resource])
        if used - Fraction(supply) > (0.5 if resource == 1 else 1e-9):
            return False
    return True


def is_allowed(market, packing, units):
    whole = packing.whole_pods
    pods = units[whole] / packing.step[whole]
    return (
        not units[~market.eligible].any()
        and (units >= packing.minimum * (1 - 1e-9))[units != 0].all()
        and (units <= market.max_node_units * (1 + 1e-12)).all()
        and (units.sum(axis=1) <= market.max_units * (1 + 1e-11)).all()
        and np.allclose(pods, pods.round(), rtol=0, atol=1e-9)
        and (pods.round().sum(axis=1) <= packing.max_pods[whole]).all()
    )


def assert_can_run(market, packing, units):
    assert is_allowed(market, packing, units)
    assert all(fits(market, packing, units, node) for node in range(market.shape[1]))


def assert_nothing_more_fits(market, packing, exact, units, services):
    for service, node in np.argwhere(market.usable & services[:, None]):
        more, whole = units.copy(), packing.whole_pods[service]
        more[service, node] += packing.step[service, node] if whole else exact[service].max() / 50
        more[service, node] = max(more[service, node], packing.minimum[service, node])
        possible = is_allowed(market, packing, more) and fits(market, packing, more, node)
        assert not possible, f"service {service} could have more on node {node}"


def next_round(market, packing, granted):
    granted = np.vectorize(lambda units: float(f"{units:.12g}"))(granted)
    exact = solve(market, previous=granted).units
    running = granted * packing.whole_pods[:, None]
    return exact, settle(market, exact, packing, granted=granted, running=running, deadband=0.01)


@pytest.fixture(scope="module", params=SEEDS)
def rounded(request):
    market, packing = mixture(request.param)
    exact, granted = next_round(market, packing, np.zeros(market.shape[:2]))
    return market, packing, exact, granted


def test_a_rounding_can_run_and_nothing_more_fits(rounded):
    market, packing, exact, _ = rounded
    units = round_shares(market, exact, packing)
    assert_can_run(market, packing, units)
    assert_nothing_more_fits(market, packing, exact, units, exact.any(axis=1))


def test_the_first_grants_are_final(rounded):
    market, packing, _, granted = rounded
    assert_can_run(market, packing, granted)
    assert_same(next_round(market, packing, granted)[1], granted)


def test_after_a_change_the_grants_can_run_and_rest_again(rounded):
    market, packing, _, granted = rounded
    capacity = market.capacity.copy()
    capacity[::2, 0] *= 0.7
    market = replace(market, capacity=capacity, budget=market.budget[::-1])
    exact, changed = next_round(market, packing, granted)
    assert_can_run(market, packing, changed)
    assert_nothing_more_fits(market, packing, exact, changed, packing.whole_pods)
    assert_same(next_round(market, packing, changed)[1], changed)


def test_a_change_inside_the_deadband_changes_nothing(rounded):
    market, packing, _, granted = rounded
    nudged = replace(market, budget=market.budget * np.linspace(0.998, 1.002, len(market.budget)))
    assert_same(next_round(nudged, packing, granted)[1], granted)


def assert_same(units, expected):
    assert_allclose(units, expected, rtol=1e-11, atol=0)
