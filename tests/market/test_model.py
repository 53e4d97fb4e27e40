import subprocess
import sys

import numpy as np
import pytest

from fogmarket import Market
from fogmarket.market.families import FAMILIES, generate, paper_setting

GOOD = {"capacity": [[8, 16], [4, 0]], "demand": [[1, 2], [2, 0]], "budget": [1, 3]}
BAD = {
    "NaN capacity": ("capacity", [[8, np.nan], [4, 0]]),
    "infinite capacity": ("capacity", [[8, np.inf], [4, 0]]),
    "flat capacity": ("capacity", [8, 16]),
    "ragged capacity": ("capacity", [[8, 16], [4]]),
    "negative demand": ("demand", [[1, -2], [2, 0]]),
    "too many resources": ("demand", [[1, 2, 3], [1, 2, 3]]),
    "too many nodes": ("demand", np.ones((2, 3, 2))),
    "all-zero demand": ("demand", [[1, 2], [0, 0]]),
    "scalar demand": ("demand", 1),
    "text budget": ("budget", ["a lot", 1]),
    "complex budget": ("budget", np.array([1j, 1])),
    "infinite budget": ("budget", [np.inf, 1]),
    "short budget": ("budget", [1]),
    "NaN cap": ("max_units", [np.nan, 1]),
    "negative cap": ("max_units", [-np.inf, 1]),
    "flat eligibility": ("eligible", [True, False]),
    "fractional eligibility": ("eligible", [[0.5, 1], [1, 1]]),
}


@pytest.mark.parametrize(("argument", "value"), BAD.values(), ids=BAD)
def test_bad_input_names_its_argument(argument, value):
    with pytest.raises(ValueError, match=f"^{argument}"):
        Market(**GOOD | {argument: value})


def test_demand_may_be_zero_where_a_service_is_not_eligible():
    market = Market([[1], [1]], [[[1], [0]]], [1], eligible=[[True, False]])
    assert market.usable.tolist() == [[True, False]]


def test_a_market_is_an_immutable_copy():
    budget = np.array([1.0, 3.0])
    market = Market(**GOOD | {"budget": budget})
    budget[0] = 7
    assert market.budget.tolist() == [1, 3]
    with pytest.raises(ValueError, match="read-only"):
        market.budget[0] = 7
    with pytest.raises(AttributeError):
        market.budget = budget


@pytest.mark.parametrize("demand", [[[1, 2], [2, 0]], [[[1, 2]] * 2, [[2, 0]] * 2]])
def test_helpers_agree_on_both_shapes_of_demand(demand):
    market = Market(**GOOD | {"demand": demand})
    assert market.demand.shape == np.shape(demand)
    assert market.usable.tolist() == [[True, False], [True, True]]
    assert market.demand_at([1, 0], [0, 1]).tolist() == [[2, 0], [1, 2]]
    assert market.usage([[3, 0], [1, 2]]).tolist() == [[5, 6], [4, 0]]
    assert market.unit_costs([[1, 10], [3, 0]]).tolist() == [[21, 3], [2, 6]]


def test_importing_the_package_loads_nothing_heavy():
    code = "import sys, fogmarket; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "fogmarket" in loaded
    assert not {"kopf", "kubernetes", "cvxpy", "scipy"} & set(loaded)


@pytest.mark.parametrize("family", FAMILIES)
def test_families_are_seeded_and_shaped_as_documented(family):
    market = generate(family, 6, 60, seed=1)
    assert np.array_equal(market.demand, generate(family, 6, 60, seed=1).demand)
    assert not np.array_equal(market.demand, generate(family, 6, 60, seed=2).demand)
    assert market.demand.ndim == (3 if family in ("mixed", "local") else 2)
    assert (market.budget == 1).all() == (family == "paper")
    assert (market.eligible.sum(axis=1) == (3 if family == "local" else 60)).all()


def test_the_paper_setting_has_equal_budgets_and_caps():
    market = paper_setting()
    assert market.shape == (8, 40, 3)
    assert (set(market.budget), set(market.max_units)) == ({1}, {600})
