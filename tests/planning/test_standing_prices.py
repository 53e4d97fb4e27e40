"""A large market is solved again only once its last prices fail the certificate."""

from dataclasses import replace

import numpy as np
import pytest

from fogmarket.clearing import auction, equilibrium, solving
from fogmarket.market import clearing as market_clearing
from fogmarket.market.certificate import certify
from fogmarket.market.teams import on_nodes
from fogmarket.sandbox.builders import fog_market, node
from tests.support.operating import enrolled, workload
from tests.support.simulation import Simulation


@pytest.fixture
def cluster(monkeypatch):
    """`shop` is far under its share, and one of its pods is about 0.025% of the cluster."""
    monkeypatch.setattr(on_nodes, "MOST_CELLS", 0)
    nodes = (node(f"n{index}", 39, "400Gi") for index in range(10))
    lab = workload("lab/a", 60, 4), workload("lab/b", 60, 4)
    cluster = Simulation(*nodes, *enrolled("lab", "shop"), *lab, workload("shop/web", 30, "100m"))
    cluster.run(5)
    return cluster


def test_one_more_small_pod_is_granted_at_the_prices_that_stand(cluster):
    precedent = cluster.plan.clearing.solved.precedent
    cluster.apply(workload("shop/web", 31, "100m"))
    cluster.round()
    solved = cluster.plan.clearing.solved
    assert solved.precedent is precedent
    assert solved.result.prices is precedent.prices[-1]
    assert certify(solved.market, solved.result.units, solved.result.prices).passed
    assert cluster.granted()["web"] == 31


def test_small_changes_add_up_until_the_market_is_solved_again(cluster):
    carried = []
    for pods in range(31, 38):
        precedent = cluster.plan.clearing.solved.precedent
        cluster.apply(workload("shop/web", pods, "100m"))
        cluster.round()
        carried.append(cluster.plan.clearing.solved.precedent is precedent)
        assert cluster.plan.clearing.result.residual <= 1e-3
    assert carried == [True, True, True, False, True, True, True]


@pytest.mark.parametrize(
    "change", [workload("shop/web", 90, "100m"), fog_market(namespaceBudgets={"lab": 2, "shop": 1})]
)
def test_a_change_that_moves_prices_is_solved(cluster, change):
    before = cluster.plan.clearing.solved
    cluster.apply(change)
    cluster.round()
    after = cluster.plan.clearing.solved
    assert after.precedent is not before.precedent
    assert after.result.prices.max() > 1.01 * before.result.prices.max()


def test_a_restart_evicts_nobody_for_the_solve_that_was_skipped(cluster):
    cluster.apply(workload("shop/web", 32, "100m"))
    cluster.run(60)
    running, evictions = cluster.running(), len(cluster.evictions)
    cluster.restart()
    cluster.run(60)
    assert (cluster.running(), len(cluster.evictions)) == (running, evictions)


@pytest.mark.parametrize("rounds", [True, False])
def test_a_full_cluster_is_shared_alike_with_rounding_and_without(cluster, monkeypatch, rounds):
    if rounds:
        monkeypatch.setattr(auction, "_NEARLY_FULL", 2)
    else:
        monkeypatch.delattr(solving, "settle")
    cluster.apply(*enrolled("data"), workload("data/etl", 60, 4))
    cluster.run(60)
    # 90 such pods fit, and one more would not make the newcomer noticeably better off.
    assert (cluster.cores()["lab"], cluster.cores()["data"]) == (184, 176)
    assert (cluster.running()["web"], len(cluster.evictions)) == (30, 44)


def test_a_packed_cluster_repairs_its_last_shares_until_the_pods_have_moved_on(
    cluster, monkeypatch
):
    starts = []

    def solve(market, scheme, previous, start_budgets):
        starts.append(previous.units)
        return market_clearing.solve(market, scheme, previous=previous, start_budgets=start_budgets)

    def starts_from_the_last_shares(budget):
        last = cluster.plan.clearing.solved.precedent
        cluster.apply(fog_market(namespaceBudgets={"lab": budget, "shop": 1}))
        cluster.round()
        return np.array_equal(starts[-1], last.units_of(cluster.plan.clearing.auction.bids))

    monkeypatch.setattr(equilibrium, "solve", solve)
    assert starts_from_the_last_shares(2)
    # Pods of two like workloads change places, which moves no total.
    a, b = ([p for p in cluster.pods if p.node and p.labels["app"] == app] for app in "ab")
    for one, other in zip(a, b, strict=True):
        cluster.add(replace(one, node=other.node))
        cluster.add(replace(other, node=one.node))
    assert not starts_from_the_last_shares(3)
