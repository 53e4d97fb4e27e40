"""What a round takes over from the last must never change what it decides."""

from dataclasses import replace

import pytest

from fogmarket.bidding.supply import Supply
from fogmarket.clearing.auction import published_prices
from fogmarket.records.memo import Memo
from fogmarket.sandbox.builders import node
from tests.support.messes import Mess
from tests.support.operating import workload
from tests.support.simulation import Simulation, full_cluster


def story_of(seed):
    """Every status and every pod's node after each round, while teams join and pods end."""
    mess, story = Mess(seed, "ours", contested=True), []
    cluster = Simulation(*mess.cluster())
    for team in mess.teams:
        cluster.apply(*team)
        for _ in range(8):
            cluster.now = min(cluster.step(), cluster.now + 6)
            story.append([each.status for each in cluster.records["FogService"].values()])
            story.append({pod.uid: pod.node for pod in cluster.pods})
        cluster.end(cluster.pods[0].labels["app"], 2, replaced=True)
    return story


@pytest.mark.parametrize("seed", range(4))
def test_rounds_decide_the_same_as_with_nothing_taken_over(seed, monkeypatch):
    story = story_of(seed)
    monkeypatch.setattr(Memo, "recall", lambda memo, key, derive: derive())
    monkeypatch.setattr(Supply, "same_as", lambda supply, other: False)
    assert story == story_of(seed)


def teams_with_new_bids(cluster, change):
    cluster.run(20)
    cluster.round()
    before = cluster.plan.clearing.auction.bids
    change()
    cluster.round()
    new = (b for b in cluster.plan.clearing.auction.bids if not any(b is old for old in before))
    return {each.service.namespace for each in new}


def test_a_change_renews_only_the_bids_that_it_concerns():
    cluster = full_cluster()
    cluster.apply(workload("shop/web", 4))
    assert teams_with_new_bids(cluster, lambda: cluster.end("web", 1)) == {"shop"}
    assert teams_with_new_bids(cluster, lambda: cluster.apply(node("n3", 8))) == {"lab", "shop"}


def test_a_price_annotation_renews_no_bid_and_yet_is_seen():
    cluster = full_cluster()
    nodes = cluster.records["Node"]
    priced = {"n1": replace(nodes["n1"], published_prices='{"cpu": 0.25}')}
    assert teams_with_new_bids(cluster, lambda: nodes.update(priced)) == set()
    assert published_prices(cluster.plan.clearing.auction)[:, 0].tolist() == [0.25, 0]


def test_an_answer_is_dropped_after_a_round_that_does_not_ask_for_it():
    first = Memo()
    answer = first.call(list, "ab")
    assert Memo(first).call(list, "ab") is answer
    assert Memo(Memo(first)).call(list, "ab") is not answer
