"""A Preemption from its record to its outcome, on the virtual clock."""

from dataclasses import replace
from itertools import pairwise

import pytest

from fogmarket.api.status import MAX_PREEMPTIONS
from fogmarket.sandbox.builders import fog_market, node, pod
from tests.planning.test_holdings import split_in_two
from tests.support.batch import IGNORING_DISRUPTIONS, asking_for, job
from tests.support.objects import HOSTNAME
from tests.support.operating import disruption_budget, enrolled, sized, workload
from tests.support.planning import example
from tests.support.simulation import Simulation, full_cluster


def enforced(cluster, team):
    return cluster.status(f"{team}/default").conditions[1]


def one_node(cores, *running, **market):
    cluster = Simulation(fog_market(**market), node("n", cores), *enrolled("lab", "shop", "late"))
    cluster.apply(*running)
    cluster.run(5)
    return cluster


def test_the_record_names_the_places_the_victims_and_what_became_of_them():
    cluster = one_node(4, workload("lab/lab", 4))
    cluster.grace = {"lab": 10}
    cluster.apply(workload("shop/web", 1, 2))
    cluster.run(5)
    (record,) = (each.body() for each in cluster.preemptions)
    assert (record["reason"], record.get("outcome")) == ("OverQuota", None)
    (place,) = record["places"]
    assert (place["service"], place["node"], place["pods"]) == ("shop/default", "n", 1)
    assert place["podSet"] in cluster.status("shop/default").pod_sets
    assert [each["uid"] for each in record["victims"]] == [p.uid for _, p in cluster.evictions]
    cluster.run(10)
    assert cluster.outcomes() == {"Started": 1}
    cluster.apply(workload("shop/web", 2, 2))
    cluster.run(640)
    assert cluster.preemptions == ()


def test_the_event_says_for_whom_and_what_the_team_holds_against_its_share():
    cluster, said = full_cluster(), []
    cluster.on_eviction = lambda eviction: said.append(eviction.why)
    cluster.apply(workload("shop/web", 4))
    cluster.run(5)
    assert said[0].endswith(
        "where shop/default waits for the room for Deployment web. "
        "Team lab holds 16 cores, and its share is 12 cores"
    )


def test_none_goes_if_a_budget_allows_two_of_the_three_that_must():
    cluster = one_node(6, workload("lab/lab", 6), disruption_budget("lab", 4, "lab"))
    cluster.apply(workload("shop/web", 1, 3))
    cluster.run(300)
    assert (cluster.evictions, cluster.preemptions) == ([], ())
    assert enforced(cluster, "shop").reason == "DisruptionBudget"
    assert "lab/keep-lab" in enforced(cluster, "shop").message
    cluster.apply(disruption_budget("lab", 3, "lab"))
    cluster.run(35)
    assert cluster.running() == {"lab": 3, "web": 1}


def test_pods_without_a_budget_make_up_for_those_that_it_keeps():
    pods = workload("lab/kept", 5), workload("lab/other", 3)
    cluster = one_node(8, *pods, disruption_budget("kept", 4, "lab"))
    cluster.apply(workload("shop/web", 1, 3))
    cluster.run(10)
    assert cluster.running() == {"kept": 4, "other": 1, "web": 1}


def test_a_pod_that_a_budget_keeps_out_does_not_hold_up_its_teams_smaller_ones():
    cluster = one_node(8, workload("lab/lab", 8), disruption_budget("lab", 6, "lab"))
    cluster.apply(workload("shop/large", 1, 3), workload("shop/small", 2))
    cluster.run(60)
    assert (cluster.running(), cluster.evicted()) == ({"lab": 6, "small": 2}, {"lab": 2})


@pytest.mark.parametrize("is_a_budget", [False, True])
def test_no_gang_goes_for_a_pod_that_also_needs_a_protected_pods_room(is_a_budget):
    gang = job("lab/gang", 2, gang=2, job_spec=IGNORING_DISRUPTIONS)
    cluster = Simulation(node("n1", 2), node("n2", 1), *enrolled("lab", "shop"), gang)
    cluster.apply(fog_market(namespaceBudgets={"shop": 9}), workload("lab/kept", 1))
    for app, name in ("gang", "n1"), ("gang", "n2"), ("kept", "n1"):
        cluster.bind(app, name)
    cluster.run(5)
    cluster.protected = set() if is_a_budget else {"kept"}
    cluster.apply(workload("shop/web", 1, 2), *[disruption_budget("kept", 1, "lab")] * is_a_budget)
    cluster.run(120)
    assert (cluster.running(), cluster.evictions) == ({"gang": 2, "kept": 1}, [])


def test_the_claimant_gets_its_room_although_the_operator_restarts_and_a_latecomer_is_due_more():
    cluster = one_node(2, workload("lab/lab", 2))
    cluster.grace = {"lab": 30}
    cluster.apply(workload("shop/web", 1))
    cluster.run(10)
    cluster.restart()
    cluster.apply(workload("shop/urgent", 1, priority=10))
    while cluster.running().total() < 2:
        cluster.now = cluster.step()
    assert cluster.running() == {"lab": 1, "web": 1}


def test_a_new_leader_evicts_the_victims_that_the_last_one_had_not_reached():
    cluster = one_node(6, workload("lab/lab", 6))
    crashes = iter([True])
    cluster.crashes = lambda: len(cluster.evictions) == 1 and next(crashes, False)
    cluster.apply(workload("shop/web", 1, 3))
    cluster.run(5)
    (record,) = cluster.preemptions
    assert [each.uid for each in record.victims] == [p.uid for _, p in cluster.evictions]
    assert (cluster.running(), next(crashes, None)) == ({"lab": 3, "web": 1}, None)


def test_room_that_we_take_back_ourselves_starts_no_pause():
    cluster = one_node(4, workload("lab/lab", 4))
    cluster.grace = {"lab": 5}
    cluster.apply(workload("shop/web", 2))
    cluster.run(3)
    cluster.apply(fog_market(namespaceBudgets={"shop": 0}))
    cluster.run(130)
    assert (cluster.running(), cluster.outcomes()) == ({"lab": 4}, {"Cancelled": 2})
    cluster.apply(fog_market())
    cluster.run(7)
    assert cluster.running() == {"lab": 2, "web": 2}


def test_the_pause_after_room_went_unused_outlives_a_restart_and_doubles():
    cluster = one_node(8, workload("lab/lab", 8))
    cluster.never_start = {"web"}
    for replicas, pause in (1, 300), (2, 600):
        cluster.apply(workload("shop/web", replicas))
        cluster.run(125)
        last = cluster.preemptions[-1]
        assert (last.outcome, last.paused_until - last.finished_at) == ("StillWaiting", pause)
        cluster.restart()
        cluster.apply(workload("shop/web", replicas + 1))
        cluster.run(pause - 10)
        assert (len(cluster.evictions), enforced(cluster, "shop").reason) == (
            replicas,
            "Unbindable",
        )
        cluster.apply(workload("shop/web", replicas))
        cluster.run(10)


def test_a_place_that_we_hold_back_for_minutes_is_not_blamed_on_its_claimant():
    cluster, moved = split_in_two()
    cluster.grace = {"a": 200}
    cluster.apply(fog_market(defaultNamespaceBudget=1, maxDisruptionsPerRound=100), moved)
    cluster.run(230)
    assert (cluster.cores(), len(cluster.evictions)) == ({"a": 8, "b": 8}, 16)
    assert cluster.outcomes().keys() == {"Started"}


def test_a_claimant_that_leaves_is_withdrawn():
    cluster = one_node(4, workload("lab/lab", 4))
    cluster.grace = {"lab": 10}
    cluster.apply(workload("shop/web", 1))
    cluster.run(3)
    cluster.end("web")
    cluster.run(10)
    assert (cluster.running(), cluster.outcomes()) == ({"lab": 4}, {"Withdrawn": 1})


@pytest.mark.parametrize(("grace", "starts_on"), [(1, "n"), (30, "new")])
def test_a_claimant_takes_free_room_elsewhere_only_if_its_victim_is_slow_to_stop(grace, starts_on):
    cluster = one_node(4, workload("lab/lab", 4, nodeSelector={HOSTNAME: "n"}))
    cluster.grace = {"lab": grace}
    cluster.apply(workload("shop/web", 1))
    while not cluster.evictions:
        cluster.now = cluster.step()
    cluster.apply(node("new", 4))
    for _ in range(5):
        cluster.run(1)
    assert [each.node for each in cluster.pods if each.namespace == "shop"] == [starts_on]


def test_room_that_a_pod_outside_the_market_takes_is_recorded_as_taken():
    cluster = one_node(4, workload("lab/lab", 4))
    cluster.never_start = {"web"}
    cluster.apply(workload("shop/web", 1))
    cluster.run(2)
    cluster.apply(pod("outside/p", labels={"app": "outside"}, nodeName="n"))
    cluster.run(1)
    assert cluster.preemptions[0].outcome == "RoomTaken"


@pytest.mark.parametrize("restarts", [False, True])
def test_one_place_costs_one_migration(restarts):
    cluster = one_node(4, workload("lab/vm", 4))
    cluster.migrating = {"vm": 40}
    cluster.apply(workload("shop/web", 1))
    cluster.run(20)
    assert enforced(cluster, "shop").reason == "EvictionRefused"
    if restarts:
        cluster.restart()
    cluster.run(25)
    assert (cluster.running(), len(cluster.migrations)) == ({"vm": 3, "web": 1}, 1)


def test_a_victim_that_a_webhook_never_lets_go_is_given_up_after_two_minutes():
    cluster = one_node(4, workload("lab/other", 2), workload("lab/vm", 2, priority=-1))
    cluster.migrating = {"vm": 10**6}
    cluster.apply(workload("shop/web", 1))
    cluster.run(115)
    assert (len(cluster.migrations), cluster.outcomes()) == (1, {None: 1})
    cluster.run(180)
    assert cluster.running() == {"vm": 2, "other": 1, "web": 1}
    assert cluster.outcomes() == {"Refused": 2, "Started": 1}


def test_no_more_room_is_made_while_the_scheduler_leaves_that_much_unused():
    cluster = one_node(90, workload("lab/lab", 90, 1, "100Mi"))
    cluster.apply(workload("shop/web", 30, 1, "100Mi"), workload("late/late", 30, 1, "100Mi"))
    cluster.step()
    cluster.scheduler_is_up = False
    cluster.run(60)
    assert len(cluster.evictions) == 10
    cluster.scheduler_is_up = True
    cluster.run(45)
    assert (cluster.running(), len(cluster.evictions)) == ({"lab": 30, "web": 30, "late": 30}, 60)


def test_a_team_that_leaves_its_room_unused_does_not_stop_another():
    cluster = one_node(12, workload("lab/lab", 12), maxDisruptionsPerRound=2)
    cluster.never_start = {"web"}
    cluster.apply(workload("shop/web", 4))
    cluster.run(10)
    cluster.apply(workload("late/late", 4))
    cluster.run(10)
    assert (cluster.running()["late"], len(cluster.evictions)) == (4, 6)


@pytest.mark.parametrize(("most", "evicted"), [(2, 5), (0, 0)])
def test_a_preemption_is_never_split_at_the_limit_on_disruptions(most, evicted):
    cluster = one_node(10, workload("lab/lab", 10), maxDisruptionsPerRound=most)
    cluster.apply(workload("shop/web", 1, 5))
    cluster.run(10)
    assert [at for at, _ in cluster.evictions] == [at for at, _ in cluster.evictions[:1]] * evicted
    assert len(cluster.evictions) == evicted


def test_a_move_has_its_new_place_in_the_same_record():
    objects = example("near-far")
    (batch,) = (e for e in objects if (e["kind"], e["metadata"]["name"]) == ("Deployment", "batch"))
    batch["spec"]["replicas"] = 16
    cluster = Simulation(*objects)
    for name in ["near-1"] * 4 + ["near-2"] * 4 + ["far-1"] * 8:
        cluster.bind("batch", name)
    cluster.run(60)
    moves = [each for each in cluster.preemptions if each.places[1:]]
    assert moves
    for each in moves:
        assert each.places[1].service == each.victims[0].service
        assert (each.places[1].node.startswith("far"), each.outcome) == (True, "Started")


def test_a_sized_pod_that_needs_a_whole_pods_room_has_a_record_too():
    cluster = one_node(4, workload("lab/lab", 4))
    cluster.apply(sized("shop/sized"))
    cluster.round()
    (record,) = cluster.preemptions
    assert (record.places[0].pod_set, len(record.victims)) == (None, 2)


def test_the_list_is_bounded_and_keeps_those_under_way():
    cluster = one_node(4, workload("lab/lab", 4))
    cluster.grace = {"lab": 20}
    cluster.apply(workload("shop/web", 1))
    cluster.run(3)
    (record,) = cluster.preemptions
    done = record.model_copy(update={"outcome": "Started", "finished_at": cluster.now})
    cluster.store((record, *[done] * (MAX_PREEMPTIONS - 1)))
    cluster.run(1)
    assert cluster.outcomes() == {None: 1, "Started": 200}


def test_dry_run_cancels_what_is_under_way():
    cluster = one_node(4, workload("lab/lab", 4))
    cluster.grace = {"lab": 20}
    cluster.apply(workload("shop/web", 1))
    cluster.run(3)
    cluster.apply(fog_market(dryRun=True))
    cluster.run(1)
    assert cluster.outcomes() == {"Cancelled": 1}


@pytest.mark.parametrize("gpus", [1, 3])
def test_turns_go_on_although_a_team_renews_a_pod_within_each(gpus):
    market = fog_market(halfLifeSeconds=600, minTurnSeconds=60)
    trainers = (asking_for(workload(f"{n}/{n}", 3), **{"nvidia.com/gpu": 1}) for n in "ab")
    gpu_node = node("n", 64, labels={HOSTNAME: "n"}, extra={"nvidia.com/gpu": gpus})
    cluster = Simulation(market, gpu_node, *enrolled("a", "b"), *trainers)
    for _ in range(30):
        cluster.run(20)
        for each in [each for each in cluster.pods if each.namespace == "a" and each.node][:1]:
            cluster.records["Pod"][each.key] = replace(each, started=cluster.now)
    assert min(cluster.evicted()[name] for name in "ab") >= 3
    assert min(b - a for (a, _), (b, _) in pairwise(cluster.evictions)) >= 59


def test_a_claimant_needs_no_second_round_when_another_pod_gets_the_room_that_is_left_over():
    cluster = one_node(4, workload("lab/lab", 2, 2))
    cluster.grace = {"lab": 10}
    cluster.apply(workload("shop/web", 1), workload("late/api", 1))
    cluster.run(5)
    ((claimant,),) = (each.places for each in cluster.preemptions)
    cluster.now += 10
    cluster.let_stopped_pods_go()
    cluster.schedule()
    started = {each.namespace for each in cluster.pods if each.node} - {"lab"}
    assert started == {claimant.service.partition("/")[0]}
    cluster.run(5)
    assert (cluster.running(), len(cluster.evictions)) == ({"lab": 1, "web": 1, "api": 1}, 1)
