"""The one solve of a market with teams, where it is hard and where it is large."""

from dataclasses import replace

import numpy as np
import pytest

from fogmarket.market import clearing
from fogmarket.market.certificate import certify
from fogmarket.market.clearing import solve
from fogmarket.market.families import generate
from fogmarket.market.levels import search
from fogmarket.market.model import Market
from fogmarket.market.native import sharding, solver
from fogmarket.market.spending import Branch, Claim
from fogmarket.market.teams import on_nodes
from tests.support.hard_markets import HARD_MARKETS


@pytest.mark.parametrize("name", HARD_MARKETS)
def test_hard_markets_need_no_search(name, monkeypatch):
    monkeypatch.delattr(clearing, "search")
    result = solve(HARD_MARKETS[name])
    assert certify(HARD_MARKETS[name], result.units, result.prices).residual <= 1e-3


def test_of_two_equilibria_it_is_the_same_one_whatever_came_before():
    market, random = HARD_MARKETS["two equilibria"], np.random.default_rng(0)
    first = solve(market)
    for _ in range(5):
        units = random.uniform(0, 3, first.units.shape)
        again = solve(market, previous=units, start_budgets=random.uniform(0, 1, len(units)))
        assert again.total_units == pytest.approx(first.total_units, rel=1e-5, abs=1e-5)


@pytest.mark.parametrize("seed", range(3))
def test_a_tenants_absurd_weights_need_no_search(seed, monkeypatch):
    monkeypatch.delattr(clearing, "search")
    market = generate("loaded", 24, 10, seed)
    weights, caps = [1e12, 1, 1, 1, 1e-12, *[1] * 19], market.max_units / np.tile([30, 1, 1], 8)
    teams = {"team": np.arange(24) % 4, "team_budget": [1] * 4}
    assert solve(replace(market, budget=weights, max_units=caps, **teams)).team_gap <= 1e-3


@pytest.mark.parametrize("manners", [(), [None]], ids=["finds nothing", "raises"])
def test_the_search_takes_over_from_the_one_solve(manners, monkeypatch):
    monkeypatch.setattr(on_nodes, "MANNERS", manners)
    market = Market([[12.0]], [[1.0]] * 3, [1] * 3, [1, 99, 99], team=[0, 0, 1], team_budget=[1, 1])
    assert solve(market).total_units == pytest.approx([1, 5, 6], rel=1e-3)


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


@pytest.mark.parametrize("differs", ["limits", "demand"])
def test_nodes_are_pooled_in_spite_of_limits_and_of_demand_by_kind_of_node(differs, monkeypatch):
    market = large_market()
    if differs == "limits":
        limits = np.where(market.team % 5, np.inf, 1)[:, None] + np.zeros(500)
        market = replace(market, max_node_units=limits)
    else:
        market = replace(market, demand=market.demand[:, None] * (1 + np.arange(500)[:, None] % 2))
    monkeypatch.delattr(clearing, "search")
    result = solve(market)
    assert certify(market, result.units, result.prices).residual <= 1e-3


@pytest.mark.parametrize("shards_can_be_filled", [True, False])
def test_placing_in_shards_gives_the_same_totals(shards_can_be_filled, monkeypatch):
    market = large_market().with_budgets(np.ones(120))
    if shards_can_be_filled:
        market = replace(market, capacity=market.capacity[:, :1] * [1, 4])
    whole, unsharded, place = solve(market), [], solver.place
    monkeypatch.setattr(sharding, "BUYERS_IN_A_SHARD", 50)
    monkeypatch.setattr(solver, "place", lambda *each: unsharded.append(1) or place(*each))
    sharded = solve(market, solver="native")
    assert certify(market, sharded.units, sharded.prices).residual <= 1e-5
    assert sharded.total_units == pytest.approx(whole.total_units, rel=1e-5)
    assert bool(unsharded) != shards_can_be_filled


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
