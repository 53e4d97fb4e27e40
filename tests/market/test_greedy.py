import subprocess
import sys
from dataclasses import replace
from math import inf

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from fogmarket import Market, certify, solve
from fogmarket.market.families import FAMILIES, generate


def cluster(capacity, caps, **more):
    return Market([[each] for each in capacity], [[1]] * len(caps), [1] * len(caps), caps, **more)


PLACEMENTS = {
    "newcomers go to the emptiest nodes": (cluster([9, 9], [2, 3]), None, [[2, 0], [0, 3]]),
    "whole units where they suffice": (cluster([4.5, 4.5], [7]), None, [[4, 3]]),
    "fractions where they do not": (cluster([4.5, 4.5], [9]), None, [[4.5, 4.5]]),
    "what runs stays": (cluster([9, 9], [4]), [[1, 3]], [[1, 3]]),
    "a service grows where it is": (cluster([9, 99], [5]), [[2, 0]], [[5, 0]]),
    "over the cap, the smallest goes": (cluster([9, 9, 9], [5]), [[1, 4, 2]], [[0, 4, 1]]),
    "over capacity, the excess moves": (
        cluster([4, 9], [3, 2]),
        [[3, 0], [2, 0]],
        [[3, 0], [1, 1]],
    ),
    "a forbidden node is left": (cluster([9, 9], [2], eligible=[[0, 1]]), [[2, 0]], [[0, 2]]),
    "no sliver": (cluster([100, 100], [100.001]), [[100, 0]], [[99.001, 1]]),
    "limits satiate too": (cluster([9, 9], [inf], max_node_units=[[1, 2]]), [[5, 0]], [[1, 2]]),
    "the choosy go first": (
        cluster([4, 4], [4, 4], eligible=[[1, 1], [1, 0]]),
        None,
        [[0, 4], [4, 0]],
    ),
}


@pytest.mark.parametrize(("market", "previous", "units"), PLACEMENTS.values(), ids=PLACEMENTS)
def test_plenty_is_placed_without_a_solver(market, previous, units):
    result = solve(market, previous=previous)
    assert result.solver == "greedy"
    assert_allclose(result.units, units, rtol=1e-12, atol=0)
    assert not result.prices.any()


def test_a_solver_takes_over_when_someone_has_to_make_way():
    market = cluster([4, 4], [4, 4], eligible=[[1, 1], [1, 0]])
    assert_allclose(solve(market, previous=[[4, 0], [0, 0]]).units, [[0, 4], [4, 0]])


@pytest.mark.parametrize("seed", range(12))
def test_any_previous_units_lead_to_a_certified_answer_that_then_stays(seed):
    rng = np.random.default_rng(seed)
    market = generate(FAMILIES[seed % 3], 12, 30, seed)
    market = replace(market, max_units=market.max_units / 5)
    result = solve(market, previous=rng.choice([0, 0, 0, 3, 500], (12, 30)))
    assert result.solver == "greedy"
    assert certify(market, result.units, result.prices).residual < 1e-8
    assert (market.usage(result.units) <= market.capacity).all()
    assert_array_equal(solve(market, previous=result).units, result.units)


def test_plenty_loads_neither_scipy_nor_cvxpy():
    program = (
        "import sys, fogmarket as f; f.solve(f.Market([[9]], [[1]], [1], [2]));"
        "print({'scipy', 'cvxpy'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "set()\n"
