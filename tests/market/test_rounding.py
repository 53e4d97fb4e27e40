from dataclasses import replace
from functools import cache
from math import inf

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from fogmarket import Market, solve
from fogmarket.market.families import generate
from fogmarket.market.rounding import Packing, round_shares, settle

PODS = {"step": 1, "whole_pods": True}


def cores(capacity, caps):
    return Market([[each] for each in capacity], [[1]] * len(caps), [1] * len(caps), caps)


BY_HAND = {
    "noise costs no pod": (cores([16], [inf]), [[15.9999]], PODS, [[16]]),
    "nor does it add one": (cores([15.9999], [inf]), [[15.9999]], PODS, [[15]]),
    "a byte too few": (Market([[2**40 - 1]], [[2**38]], [1]), [[4 - 2**-38]], PODS, [[3]]),
    "tenths add up": (Market([[0.3]], [[0.1]], [1]), [[2.9999]], PODS, [[3]]),
    "parts of a pod make a pod": (cores([1, 1, 1], [1.8]), [[0.6] * 3], PODS, [[1, 0, 0]]),
    "the odd pod goes to the neediest": (cores([5], [9, 9]), [[2.3], [2.7]], PODS, [[2], [3]]),
    "no more pods than exist": (cores([9], [9]), [[9]], PODS | {"max_pods": 4}, [[4]]),
    "a sidecar comes out of the share": (cores([8], [inf]), [[8]], {"fixed": 0.5}, [[7.5]]),
    "a crumb joins the rest": (cores([9, 9], [5]), [[4.8, 0.2]], {"minimum": 1}, [[5, 0]]),
    "a GPU is not shared": (
        Market([[3]], [[0.25]] * 2, [1, 1]),
        [[5], [7]],
        {"step": 4, "whole_resources": True},
        [[4], [8]],
    ),
}


@pytest.mark.parametrize(("market", "exact", "sizes", "units"), BY_HAND.values(), ids=BY_HAND)
def test_small_shares_round_as_worked_by_hand(market, exact, sizes, units):
    assert (
        round_shares(market, np.array(exact, float), Packing.of(market, **sizes)).tolist() == units
    )


def next_round(market, packing, granted):
    exact = solve(market, previous=granted).units
    running = granted * packing.whole_pods[:, None]
    return settle(market, exact, packing, granted=granted, running=running, deadband=0.01)


@pytest.mark.parametrize("cap", [0.3, 7, 8.2, 12.345, 23.5, 10 / 3, 1.23456789])
@pytest.mark.parametrize("fixed", [0, 0.1])
def test_a_satiated_service_in_an_idle_cluster_gets_its_cap(cap, fixed):
    market = cores([8] * 4, [cap])
    packing = Packing.of(market, minimum=min(1, cap), fixed=fixed)
    assert next_round(market, packing, np.zeros((1, 4))).sum() == pytest.approx(cap, rel=1e-11)


@pytest.mark.parametrize("cap", [99.5, 100.5])
def test_a_small_change_of_a_cap_is_followed(cap):
    market = cores([200], [cap])
    assert next_round(market, Packing.of(market), np.array([[100.0]])).tolist() == [[cap]]


def test_the_odd_pod_between_equal_budgets_stays_for_100_shuffled_rounds():
    market, rng = cores([3] * 3, [20, 20]), np.random.default_rng(0)
    packing = Packing.of(market, **PODS)
    granted = next_round(market, packing, np.zeros((2, 3)))
    assert sorted(granted.sum(axis=1)) == [4, 5]
    # Only a few orders exist, and `solve` is deterministic.
    exact_near = cache(lambda rows: solve(market, previous=rows).units)
    for _ in range(100):
        granted = granted[rng.permutation(2)][:, rng.permutation(3)]
        exact = exact_near(tuple(map(tuple, granted)))
        again = settle(market, exact, packing, granted=granted, running=granted, deadband=0.01)
        assert_array_equal(again, granted)


@pytest.mark.parametrize("seed", range(4))
def test_a_doubled_budget_is_followed_and_few_other_pods_move(seed):
    market = replace(generate("loaded", 10, 20, seed), max_units=None)
    packing = Packing.of(market, step=5, whole_pods=True)
    before = next_round(market, packing, np.zeros((10, 20)))
    richer = replace(market, budget=market.budget * [2, *[1] * 9])
    after = next_round(richer, packing, before)
    assert (after.sum(axis=1) + 5 >= 0.95 * solve(richer).total_units).all()
    lost = np.maximum(before.sum(axis=1) - after.sum(axis=1), 0).sum()
    assert 0 < np.maximum(before - after, 0).sum() <= 2 * lost
