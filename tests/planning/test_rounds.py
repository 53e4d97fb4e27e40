"""Rounds played on plain objects, for what would take too long on a cluster."""

import random

import pytest

from fogmarket.acting.actions import Create, Delete, Evict, ResizeInPlace
from fogmarket.acting.history import History
from fogmarket.api.status import FogServiceStatus
from fogmarket.clearing.plan import make_plan
from fogmarket.clearing.solving import clear
from fogmarket.preemption.following import lessons_of
from fogmarket.records.verdicts import Verdict, condition_for
from fogmarket.sandbox.builders import node, pod, service_of_pods
from fogmarket.status.decision import decide
from fogmarket.status.handover import giving_way
from fogmarket.status.statuses import says_the_same
from tests.support.operating import sized, team
from tests.support.planning import NOW, by_name, plan_of, snapshot_of
from tests.support.simulation import Simulation


def play(objects, history=None, last=None, now=NOW):
    history = history or History()
    snapshot = snapshot_of(*objects, now=now)
    plan = make_plan(clear(snapshot, last and last.clearing, lessons_of(snapshot, history)))
    decision = decide(plan, history)
    statuses = {key.partition("/")[2]: each.body() for key, each in decision.statuses.items()}
    return plan, decision.enforcement.actions, statuses


def typed(statuses):
    return {name: FogServiceStatus.model_validate(each) for name, each in statuses.items()}


def with_statuses(objects, statuses):
    return [
        each | {"status": statuses[each["metadata"]["name"]]}
        if each["kind"] == "FogService"
        else each
        for each in objects
    ]


def replicas(app, nodes, *size):
    """The extender has refused those without a node, which could run anywhere."""
    refused = {"type": "PodScheduled", "reason": "Unschedulable", "message": "1 fogmarket: full"}
    waiting = {"status": {"conditions": [refused, condition_for(Verdict(False, frozenset()), NOW)]}}
    return [
        pod(f"{app}-{index}", *size, labels={"app": app}, schedulerName="fogmarket", nodeName=name)
        | ({} if name else waiting)
        for index, name in enumerate(nodes)
    ]


def once_settled(objects, history=None):
    """The actions of a round that comes when the extender has heard of the grants."""
    play(objects, history := history or History(), now=NOW - 2)
    return play(objects, history)[1]


def made(actions):
    return [
        action.body
        | {
            "spec": action.body["spec"]
            | {"nodeName": action.body["metadata"]["annotations"]["fogmarket.io/node"]}
        }
        for action in actions
        if isinstance(action, Create)
    ]


@pytest.mark.parametrize("with_sized_pods", [False, True])
def test_a_hundred_shuffled_rounds_and_a_restart_change_nothing(with_sized_pods):
    fixed = [node(f"n{index}", 3) for index in range(3)] + [service_of_pods(app) for app in "ab"]
    fixed += [sized("s", budget=0.7)] * with_sized_pods
    waiting = fixed + replicas("a", [None] * 9) + replicas("b", [None] * 9)
    plan, _, statuses = play(waiting)
    bound = made(once_settled(waiting))
    assert bool(bound) == with_sized_pods
    for app in "ab":
        places = [each.node for each in by_name(plan)[app].grants for _ in range(each.pods)]
        bound += replicas(app, (places + [None] * 9)[:9])
    assert with_sized_pods or statuses["a"]["grantedUnits"] + statuses["b"]["grantedUnits"] == 9
    granted = {name: each["allocations"] for name, each in statuses.items()}
    plan, _, statuses = play(with_statuses(fixed, statuses) + bound)
    assert {name: each["allocations"] for name, each in statuses.items()} == granted

    objects, history, shuffler = with_statuses(fixed, statuses) + bound, History(), random.Random(0)
    for round_number in range(100):
        if round_number == 50:
            plan, history = None, History()
        shuffler.shuffle(objects)
        plan, actions, again = play(objects, history, plan, NOW + 30 * round_number)
        assert actions == []
        assert all(
            says_the_same(typed(statuses)[name], typed(again)[name], plan.clearing.tolerance)
            for name in statuses
        )


def test_three_fifths_of_a_pod_on_each_of_three_nodes_runs_a_pod():
    nodes = [node(f"n{index}", 1) for index in range(3)]
    plan = plan_of(*nodes, *team("a", 3, budget=3), *team("b", 3, budget=2))
    assert [each.units for each in plan.services] == pytest.approx([1.8, 1.2], rel=1e-4)
    assert [each.granted_units for each in plan.services] == [2, 1]


def test_a_service_that_gets_no_pod_is_told_why():
    plan = plan_of(node("n", 2), *team("a", 3, budget=9), *team("b", 3), *team("c", 1, 4))
    assert [each.condition.reason for each in plan.services[1:]] == ["ShareTooSmall", "DoesNotFit"]
    assert "0.2 units" in by_name(plan)["b"].condition.message
    assert "needs 4 cores" in by_name(plan)["c"].condition.message


def test_one_waiting_pod_that_fits_nowhere_costs_its_siblings_nothing():
    giant = pod("giant", 100, labels={"app": "a"}, schedulerName="fogmarket")
    plan = plan_of(node("n"), service_of_pods("a"), giant, *replicas("a", ["n"] * 3))
    assert plan.services[0].granted_units == 3


@pytest.mark.parametrize(("cores", "evicted"), [(2, 2), (3, 0)])
def test_nobody_is_evicted_for_a_pod_that_would_still_not_fit(cores, evicted):
    cluster = Simulation(node("n", 4), *team("default/a", 4))
    cluster.run(5)
    cluster.apply(*team("default/b", 1, cores))
    cluster.run(60)
    assert (len(cluster.evictions), cluster.running()["b"]) == (evicted, evicted > 0)


def test_a_pod_whose_memory_never_shrinks_is_replaced_after_a_minute():
    (running,) = made(play([node("n"), sized("s", maxUnits=2)])[1])
    stuck = {"name": "main", "resources": {"requests": {"cpu": "2", "memory": "4Gi"}}}
    objects, history = (
        [node("n"), sized("s", maxUnits=2), running | {"status": {"containerStatuses": [stuck]}}],
        History(),
    )
    assert play(objects, history)[1] == []
    assert [type(each) for each in play(objects, history, now=NOW + 61)[1]] == [Evict]


def test_a_sized_pod_whose_room_whole_pods_took_first_starts_over_and_claims_it():
    objects = [node("n", 4), sized("s"), service_of_pods("a"), *replicas("a", [None] * 4)]
    (create,) = (each for each in once_settled(objects) if isinstance(each, Create))
    turned_down = {"status": {"conditions": [{"type": "PodScheduled", "reason": "Unschedulable"}]}}
    crowded = [*objects[:3], *replicas("a", ["n"] * 4)]
    assert [type(each) for each in play([*crowded, create.body | turned_down])[1]] == [Delete]
    play(crowded, history := History())
    (preempt,) = play(crowded, history, now=NOW + 6)[1]
    assert len(preempt.evictions) == 2


def beside_whole_pods(units, *others):
    return [node("n", 4, "4Gi"), service_of_pods("a"), sized("s", maxUnits=units), *others]


@pytest.mark.parametrize("is_running", [False, True])
def test_a_sized_pod_takes_no_free_room_that_the_extender_may_be_giving_away(is_running):
    running = made(once_settled(beside_whole_pods(2), history := History())) * is_running
    assert play(beside_whole_pods(4, *running), history, now=NOW + 10)[1] == []
    assert play(beside_whole_pods(4, *running), history, now=NOW + 11.9)[1] == []

    # The extender has bound a pod there, by the status from before.
    crowded = beside_whole_pods(4, *running, *replicas("a", ["n"]))
    (action,) = play(crowded, history, now=NOW + 12)[1]
    body = action.patch if is_running else action.body
    assert body["spec"]["containers"][0]["resources"]["requests"]["cpu"] == "3"


def test_after_a_slow_round_a_sized_pod_waits_from_when_the_statuses_were_written():
    play(beside_whole_pods(2), history := History())
    history.statuses_written(round_began=NOW, now=NOW + 5)
    assert play(beside_whole_pods(2), history, now=NOW + 6)[1] == []
    history.statuses_written(round_began=NOW + 6, now=NOW + 6.5)
    assert made(play(beside_whole_pods(2), history, now=NOW + 7)[1])


def test_a_sized_pod_waits_again_when_an_open_place_is_withdrawn():
    play(beside_whole_pods(2, *replicas("a", [None])), history := History())
    assert play(beside_whole_pods(2), history, now=NOW + 2)[1] == []
    assert made(play(beside_whole_pods(2), history, now=NOW + 4)[1])


def test_a_sized_pod_does_not_wait_again_because_places_are_opened_or_filled():
    play(beside_whole_pods(2, *replicas("a", [None])), history := History())
    assert made(play(beside_whole_pods(2, *replicas("a", ["n", None])), history, now=NOW + 2)[1])


def test_a_resize_both_ways_shrinks_first():
    (running,) = made(play([node("n"), sized("s", {"cpu": 2, "memory": "1Gi"}, maxUnits=1)])[1])
    (action,) = play([node("n"), sized("s", {"cpu": 1, "memory": "2Gi"}, maxUnits=1), running])[1]
    assert isinstance(action, ResizeInPlace)
    assert action.patch["spec"]["containers"][0]["resources"]["limits"] == {
        "cpu": "1",
        "memory": "1Gi",
    }


@pytest.mark.parametrize(
    ("least", "expected"), [(1, {"large": 4, "small": 1.5}), (2, {"large": 4})]
)
def test_no_pod_is_smaller_than_is_useful(least, expected):
    plan = plan_of(node("large", 4), node("small", "1500m"), sized("s", minPodUnits=least))
    assert {each.node: each.units for each in plan.services[0].grants} == expected


def test_two_services_that_swap_nodes_both_let_go_first():
    def on(name):
        return {"allocations": [{"node": name, "units": 1, "resources": {"cpu": "1"}}]}

    first = giving_way(
        typed({"a": on("x"), "b": on("y"), "c": on("z")}),
        typed({"a": on("y"), "b": on("x"), "c": {}}),
    )
    first = {name: each.body() for name, each in first.items()}
    assert first == {"a": {"allocations": []}, "b": {"allocations": []}}


def test_a_place_that_the_scheduler_may_be_filling_is_not_grown_into():
    whole = [node("n", 4), service_of_pods("a"), *replicas("a", [None] * 4)]
    _, _, statuses = play([*whole, sized("s")])
    running = made(once_settled([*whole, sized("s")], history := History()))
    objects = [*whole, sized("s", budget=3), *running]
    _, actions, statuses = play(with_statuses(objects, statuses), history)
    assert (statuses["s"]["grantedUnits"], actions) == (3, [])
    assert play(with_statuses(objects, statuses), history, now=NOW + 1)[1] == []
    (action,) = play(with_statuses(objects, statuses), history, now=NOW + 3)[1]
    assert isinstance(action, ResizeInPlace)
