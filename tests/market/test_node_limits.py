import numpy as np
import pytest

from fogmarket import Market, certify, solve
from fogmarket.market.families import generate

INF = np.inf


def two_nodes(limits):
    return Market([[8], [8]], [[1], [1]], [1, 1], max_node_units=limits)


def test_what_a_limited_service_cannot_use_goes_to_the_others():
    result = solve(two_nodes([[1, 1], [INF, INF]]))
    assert result.units == pytest.approx(np.array([[1, 1], [7, 7]]), rel=1e-6)


def test_a_limit_on_one_node_moves_the_share_to_another():
    result = solve(two_nodes([[1, INF], [INF, INF]]))
    assert result.total_units == pytest.approx([8, 8], rel=1e-6)
    assert result.units[0, 0] <= 1


@pytest.mark.parametrize(
    ("units", "price", "violated"),
    [
        ([[2, 1], [6, 7]], 1 / 13, "feasible"),
        ([[1, 0.5], [7, 7.5]], 1 / 14.5, "satisfied"),
    ],
)
def test_the_certificate_holds_an_answer_to_the_limits(units, price, violated):
    certificate = certify(two_nodes([[1, 1], [INF, INF]]), units, [[price], [price]])
    assert getattr(certificate, violated) > 0.1


def test_a_limit_is_no_licence_to_buy_beyond_the_budget():
    market = two_nodes([[7, 7], [INF, INF]])
    assert not certify(market, [[7, 7], [1, 1]], [[0.5], [0.5]]).passed


@pytest.mark.parametrize("seed", range(6))
def test_random_limits_certify(seed):
    base = generate("mixed", 8, 12, seed)
    limits = np.random.default_rng(seed).choice([0, 2, 10, INF], size=(8, 12))
    market = Market(base.capacity, base.demand, base.budget, base.max_units, None, limits)
    result = solve(market)
    assert result.residual <= 1e-5
    assert (result.units <= limits).all()
