"""Teams in the library: unspent credits go to the team's other services, and to nobody else."""

from dataclasses import replace

import numpy as np
import pytest

from fogmarket import Branch, Claim, Market, certify, measure, measure_units, solve
from fogmarket.market import levels
from fogmarket.market.families import generate

SEEDS = range(60)


def one_node(cores, caps, team, budgets=(1, 1), weights=None, **more):
    weights = weights or [1] * len(caps)
    return Market(
        [[cores]], [[1]] * len(caps), weights, caps, team=team, team_budget=budgets, **more
    )


def random_market(seed, ordered=False):
    """Small and full of ties, with GPUs, confined services and, on odd seeds, node limits."""
    draw = np.random.default_rng(seed)
    teams, nodes = draw.integers(2, 5), draw.integers(1, 7)
    team = np.append(np.arange(teams), draw.integers(0, teams, draw.integers(1, 10)))
    count = len(team)
    capacity = np.column_stack(
        [draw.choice(each, nodes) for each in ([4, 8, 16], [16, 64], [0, 0, 2])]
    )
    demand = np.column_stack(
        [draw.choice(each, count) for each in ([0.1, 0.25, 1, 4], [0.25, 1, 4], [0] * 9 + [1])]
    )
    limits = np.where(draw.random((count, 1)) < 0.15, draw.integers(1, 3, (count, nodes)), np.inf)
    trees = [
        Branch(
            tuple(
                claim
                for each in np.flatnonzero(team == index).tolist()
                for tier in [100 * int(draw.integers(2))]
                for claim in (Claim(each, 1, rank=tier + each), Claim(each, rank=tier + 99))
            )
        )
        for index in range(teams)
    ]
    return Market(
        capacity,
        demand,
        draw.integers(1, 4, count),
        draw.choice([1, 1, 3, 8, 20, 80], count),
        draw.random((count, nodes)) < draw.choice([1, 1, 0.6], count)[:, None],
        limits if seed % 2 else None,
        team,
        draw.integers(1, 4, teams),
        trees if ordered else None,
    )


def spending(market, result):
    return (market.unit_costs(result.prices) * result.units).sum(axis=1)


def is_short(market, result):
    limits = np.inf if market.max_node_units is None else market.max_node_units
    most = np.minimum(market.max_units, np.where(market.usable, limits, 0).sum(axis=1))
    return result.total_units < most * (1 - 1e-4)


def test_a_capped_service_leaves_its_credits_to_its_team():
    market = one_node(64, [2, 100, 100], team=[0, 0, 1])
    assert solve(market).total_units == pytest.approx([2, 30, 32], rel=1e-4)
    assert solve(market.with_budgets([0.5, 0.5, 1])).total_units[1] == pytest.approx(
        62 / 3, rel=1e-4
    )


def test_a_team_with_all_it_wants_leaves_the_rest_to_the_others():
    assert solve(one_node(64, [2, 6, 100], [0, 0, 1])).total_units == pytest.approx(
        [2, 6, 56], rel=1e-4
    )


@pytest.mark.parametrize("family", ["paper", "mixed", "local"])
def test_teams_of_one_get_the_papers_answer(family):
    flat = generate(family, 8, 40, seed=1)
    teams = replace(flat, budget=np.full(8, 7.0), team=range(8), team_budget=flat.budget)
    assert solve(teams).total_units == pytest.approx(solve(flat).total_units, rel=1e-4)


def test_ranks_are_served_in_order_and_branches_keep_their_credits():
    first = Branch((Claim(0, rank=1), Claim(1, rank=0)))
    tree = Branch((first, Branch((Claim(2), Claim(3)), weight=3)))
    market = one_node(
        64, [100, 5, 4, 100, 100], [0, 0, 0, 0, 1], spending=[tree, Branch((Claim(4),))]
    )
    assert solve(market).total_units == pytest.approx([3, 5, 4, 20, 32], rel=1e-4)


def test_a_service_whose_turn_has_not_come_still_takes_what_is_free():
    tree = Branch((Claim(0), Claim(1, rank=1)))
    market = Market(
        [[8, 2]], [[0, 1], [1, 0]], [1, 1], [9, 5], team=[0, 0], team_budget=[1], spending=[tree]
    )
    assert solve(market).total_units == pytest.approx([2, 5])


def test_a_committed_claim_is_bought_beyond_the_budget_and_the_others_share_the_loss():
    trees = [
        Branch((Claim(0, 8, committed=True), Claim(1))),
        Branch((Claim(2),)),
        Branch((Claim(3),)),
    ]
    market = one_node(12, [8, 9, 9, 9], [0, 0, 1, 2], budgets=[1, 1, 3], spending=trees)
    assert solve(market).total_units == pytest.approx([8, 0, 1, 3], abs=1e-3)


@pytest.mark.parametrize("ordered", [False, True])
@pytest.mark.parametrize("seed", SEEDS)
def test_a_team_short_of_its_wants_spends_its_budget_and_none_spends_more(seed, ordered):
    market = random_market(seed, ordered)
    result = solve(market)
    spent = np.bincount(market.team, spending(market, result)) / market.team_budget
    short = np.bincount(market.team, is_short(market, result)) > 0
    assert spent[short] == pytest.approx(1, abs=1e-3)
    assert spent.max() <= 1 + 1e-3
    assert certify(market, result.units, result.prices).passed
    fairness = measure(market, result)
    assert min(fairness.envy_free, fairness.sharing_incentive) >= 0.998


@pytest.mark.parametrize("seed", SEEDS)
def test_a_capped_service_takes_from_its_siblings_only_what_it_spends(seed):
    market = random_market(seed)
    result = solve(market)
    spent, short = spending(market, result), is_short(market, result)
    for team in np.unique(market.team[short]):
        own = market.team == team
        left = market.team_budget[team] - spent[own & ~short].sum()
        due = left * market.budget[own & short] / market.budget[own & short].sum()
        assert spent[own & short] == pytest.approx(due, abs=1e-3 * market.team_budget[team])


def test_the_certificate_refuses_a_flat_answer_and_a_wrong_order():
    market = one_node(64, [2, 100, 100], team=[0, 0, 1])
    flat = solve(market.with_budgets([0.5, 0.5, 1]))
    certificate = certify(market, flat.units, flat.prices)
    assert (certificate.passed, certificate.satisfied < 1e-6) == (False, True)
    assert certificate.teams == pytest.approx(0.5 - 2 * 1.5 / 62, rel=1e-3)
    assert certify(market, [[1], [31], [32]], [[1 / 32]]).teams == pytest.approx(1 / 2)


@pytest.mark.parametrize("seed", range(10))
def test_a_search_that_starts_where_another_ended_needs_one_try(seed, monkeypatch):
    market = random_market(seed, ordered=True)
    first = levels.search(market, lambda flat, *_: solve(flat), None, None)
    monkeypatch.setattr(levels, "MOST_SOLVES", 1)
    again = levels.search(market, lambda flat, *_: solve(flat), None, first.budgets)
    assert again.team_gap <= 1e-4
    assert again.total_units == pytest.approx(first.total_units, rel=1e-4, abs=1e-4)


@pytest.mark.parametrize("seed", range(10))
def test_a_search_from_the_wrong_budgets_still_ends_at_the_teams_own(seed):
    market = random_market(seed, ordered=True)
    wrong = np.random.default_rng(seed).uniform(0, 3, len(market.team))
    assert levels.search(market, lambda flat, *_: solve(flat), None, wrong).team_gap <= 1e-3


def test_start_budgets_of_the_wrong_shape_are_refused_by_name():
    with pytest.raises(ValueError, match="start_budgets"):
        solve(one_node(64, [20, 100, 100], team=[0, 0, 1]), start_budgets=[1, 1])


def test_a_search_that_stops_early_is_feasible_and_says_how_far_off_it_is(monkeypatch):
    monkeypatch.setattr(levels, "MOST_SOLVES", 1)
    market = one_node(64, [20, 100, 100], team=[0, 0, 1], weights=[9, 1, 1])
    wrong = solve(market, solver="cvxpy", previous=solve(market.with_budgets([1e-3, 1e-3, 1e-3])))
    assert wrong.residual <= 1e-3 < wrong.team_gap
    assert wrong.team_gap == certify(market, wrong.units, wrong.prices).teams
    assert wrong.units.sum() <= 64


@pytest.mark.parametrize("scheme", ["drf", "prop"])
def test_the_other_schemes_pass_a_teams_share_on_too(scheme):
    result = solve(one_node(64, [2, 100, 100], team=[0, 0, 1]), scheme)
    assert result.total_units == pytest.approx([2, 30, 32], rel=1e-3)


def test_drf_counts_a_teams_dominant_share_over_all_its_services():
    market = Market(
        [[12, 12]], [[1, 0], [0, 1], [1, 1]], [1, 1, 1], team=[0, 0, 1], team_budget=[1, 1]
    )
    assert solve(market, "drf").total_units == pytest.approx([6, 6, 6], rel=1e-3)


@pytest.mark.parametrize("scheme", ["drf", "prop", "eg", "swm", "mm"])
@pytest.mark.parametrize("seed", range(12))
def test_every_scheme_passes_its_check_between_teams(seed, scheme):
    market = random_market(seed, ordered=seed % 3 == 0)
    result = solve(market, scheme)
    assert result.residual <= 1e-3
    assert (market.usage(result.units) <= market.capacity).all()
    assert np.isfinite(measure(market, result).proportionality)


def test_fairness_is_measured_between_teams():
    market = one_node(64, [2, 100, 100], team=[0, 0, 1])
    fair, unfair = (
        measure_units(market, [[2], [30], [32]]),
        measure_units(market, [[2], [14], [48]]),
    )
    assert (fair.envy_free, fair.sharing_incentive) == pytest.approx((1, 1))
    assert (unfair.envy_free, unfair.proportionality) == pytest.approx((1 / 3, 1 / 2))
    assert market.team[unfair.worst_off] == 0


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"team": [0, 0]}, "team and team_budget go together"),
        ({"team": [0, 2], "team_budget": [1, 1]}, r"team\[1\] must be an index"),
        ({"team": [0, 0.5], "team_budget": [1]}, r"team\[1\] must be an index"),
        ({"team": [0, 0], "team_budget": [-1]}, r"team_budget\[0\]"),
        (
            {"team": [0, 1], "team_budget": [1, 1], "spending": [Branch((Claim(1),))] * 2},
            "not its service",
        ),
    ],
)
def test_bad_teams_are_refused_by_name(arguments, words):
    with pytest.raises(ValueError, match=words):
        Market([[1]], [[1], [1]], [1, 1], **arguments)


def test_drf_between_teams_with_a_crumb_left_for_the_next_in_line():
    """The GPUs are exactly what the first eight claims take, but for float noise."""
    sizes = (
        [(3.152, 5.46875)] * 3 + [(8, 16), (16, 32), (8, 32), (6, 8), (12, 24)] + [(11.4, 47)] * 5
    )
    homes = {0: 1, 3: 0, 4: 1, 5: 0, 6: 2, 7: 2}
    order = [0, 1, 2], [6, 3, 5, 7, 4, 9, 8, 10, 11, 12]
    market = Market(
        [[64, 256, 110, 2], [64, 256, 110, 2], [32, 128, 110, 4]],
        [[*size, 1, 1] for size in sizes],
        np.ones(13),
        np.ones(13),
        [[homes.get(row, node) == node for node in range(3)] for row in range(13)],
        team=[0] * 3 + [1] * 10,
        team_budget=[1, 1],
        spending=[
            Branch(tuple(Claim(row, 1.0, rank=n) for n, row in enumerate(rows))) for rows in order
        ],
    )
    assert solve(market, "drf").total_units == pytest.approx([1] * 8 + [0] * 5, abs=1e-4)
