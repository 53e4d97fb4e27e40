"""The one solve of a market with teams, where it is hard and where it is large."""

import numpy as np
import pytest

from fogmarket.market import clearing
from fogmarket.market.certificate import certify
from fogmarket.market.clearing import solve
from fogmarket.market.levels import search
from fogmarket.market.model import Market
from fogmarket.market.spending import Branch, Claim


@pytest.mark.parametrize(("first_pods", "backlog"), [(4, 6), (2, 8)])
def test_a_backlog_that_has_a_free_node_to_itself(first_pods, backlog):
    """Its average cost is 0 until it buys beyond its limit there."""
    order = Claim(1, rank=0), Claim(0, rank=1)
    market = Market(
        capacity=[[8.0], [10.0]],
        demand=[[1.0]] * 3,
        budget=[1, 1, 1],
        max_units=[45, first_pods, 45],
        eligible=[[True, True], [True, False], [True, False]],
        max_node_units=[[np.inf, 6], [np.inf, np.inf], [np.inf, np.inf]],
        team=[0, 0, 1],
        team_budget=[1, 1],
        spending=[Branch(order), Branch((Claim(2),))],
    )
    result = solve(market)
    assert result.team_gap <= 1e-3
    assert result.total_units == pytest.approx([backlog, first_pods, 4], abs=0.01)


def large_market():
    random, services, nodes = np.random.default_rng(1), 120, 500
    in_a_zone = random.integers(0, 10, (services, 1)) == np.arange(nodes) % 2
    return Market(
        capacity=random.uniform([4, 16], [16, 64], (nodes, 2)),
        demand=random.uniform([0.2, 0.5], [1, 5], (services, 2)),
        budget=np.ones(services),
        max_units=random.choice([5, 50, 400], services),
        eligible=in_a_zone | ~in_a_zone.any(axis=1, keepdims=True),
        team=np.arange(services) // 4,
        team_budget=random.integers(1, 5, services // 4),
    )


def test_a_large_market_is_solved_on_pools_and_certified_on_its_nodes(monkeypatch):
    market, sizes, solve_flat = large_market(), [], clearing._equilibrium

    def counted(flat, *arguments):
        sizes.append(flat.shape[1])
        return solve_flat(flat, *arguments)

    monkeypatch.setattr(clearing, "_equilibrium", counted)
    result = solve(market)
    assert certify(market, result.units, result.prices).residual <= 1e-3
    assert sizes == [500]
    searched = search(market, lambda flat, *_: solve(flat), None, None)
    assert searched.total_units == pytest.approx(result.total_units, rel=0.01, abs=0.01)


@pytest.mark.parametrize(
    ("guaranteed", "units"), [(2, [4, 4, 8]), (6, [6, 2, 8]), (12, [12, 0, 4])]
)
def test_a_guaranteed_claim_counts_toward_its_branchs_share(guaranteed, units):
    own = Branch((Claim(0, guaranteed, guaranteed=True), Claim(0, rank=1)))
    trees = [Branch((own, Claim(1))), Branch((Claim(2),))]
    market = Market(
        [[16.0]], [[1.0]] * 3, [1] * 3, team=[0, 0, 1], team_budget=[1, 1], spending=trees
    )
    result = solve(market)
    assert (result.total_units, result.team_gap < 1e-3) == (pytest.approx(units, abs=0.01), True)
