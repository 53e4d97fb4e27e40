import math

import pytest

from fogmarket import Market, certify

# The first service may use both nodes and the second only the last: each gets a node.
MARKET = Market([[10], [10]], [[1], [1]], [1, 2], eligible=[[1, 1], [0, 1]])
UNITS, PRICES = [[10, 0], [0, 10]], [[0.1], [0.2]]

DOCTORED = {
    "feasible": ([[11, 0], [0, 10]], [[1 / 11], [0.2]], 0.1),
    "satisfied": (UNITS, [[0.1], [0.25]], 0.25),
    "frugal": ([[10, 1], [0, 9]], [[1 / 11], [2 / 9]], 2 / 9 - 1 / 11),
    "clears": ([[10, 0], [0, 5]], [[0.1], [0.4]], 2 / 3),
}
OUTRIGHT = {
    "negative units": ([[10, -1e-12], [0, 10]], PRICES, "negative"),
    "negative price": (UNITS, [[-0.1], [0.2]], "negative"),
    "NaN units": ([[math.nan, 0], [0, 10]], PRICES, "finite"),
    "infinite price": (UNITS, [[0.1], [math.inf]], "finite"),
    "ineligible node": ([[10, 0], [1e-12, 10]], PRICES, "not eligible"),
}


def test_an_equilibrium_has_no_residual():
    certificate = certify(MARKET, UNITS, PRICES)
    assert certificate.passed
    assert certificate.residual < 1e-15


@pytest.mark.parametrize("condition", DOCTORED)
def test_each_condition_measures_its_own_violation(condition):
    units, prices, violation = DOCTORED[condition]
    certificate = certify(MARKET, units, prices)
    assert getattr(certificate, condition) == pytest.approx(violation)
    assert not certificate.passed


@pytest.mark.parametrize(("units", "prices", "fault"), OUTRIGHT.values(), ids=OUTRIGHT)
def test_nonsense_fails_outright(units, prices, fault):
    certificate = certify(MARKET, units, prices)
    assert certificate.residual == math.inf
    assert fault in certificate.fault


def test_a_starved_tiny_budget_cannot_hide_behind_a_huge_one():
    market = Market([[100], [100]], [[1], [1]], [1e9, 1], eligible=[[1, 0], [0, 1]])
    certificate = certify(market, [[100, 0], [0, 1]], [[1e7], [1]])
    assert certificate.clears < 1e-6
    assert certificate.satisfied == 1


@pytest.mark.parametrize(
    ("market", "units"),
    [
        pytest.param(Market([[9]], [[1]], [1], [5]), [[6]], id="over its cap"),
        pytest.param(Market([[9]], [[1]], [0]), [[1]], id="without a budget"),
        pytest.param(Market([[0]], [[1]], [1]), [[1]], id="a resource that is not there"),
    ],
)
def test_a_service_cannot_take_what_it_may_not_have(market, units):
    assert not certify(market, units, [[0]]).passed


def test_a_misshapen_answer_is_named():
    with pytest.raises(ValueError, match=r"^prices"):
        certify(MARKET, UNITS, [0.1, 0.2])
