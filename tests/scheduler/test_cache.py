import random
from collections import Counter
from dataclasses import replace

import pytest

from fogmarket.api.fogmarket import parse_market_spec
from fogmarket.records.membership import claimants
from fogmarket.records.nodes import read_node
from fogmarket.records.pod_set_ids import pod_set_ids
from fogmarket.records.pods import read_pod
from fogmarket.records.services import read_service
from fogmarket.records.verdicts import TurnedDown, Verdict
from fogmarket.sandbox import builders
from fogmarket.scheduler.account import Assignment
from fogmarket.scheduler.admission import Admission, NodeOffer
from fogmarket.scheduler.cache import QuotaCache
from tests.support.objects import HOSTNAME, prefers


def service(name="web", app="web", spec=None, **share):
    body = builders.service(f"team/{name}", podSelector={"matchLabels": {"app": app}}, **spec or {})
    return read_service(body | {"status": {"allocations": [{"node": "a", **share}]}})


def pod(name, cpu=1, memory="1Gi", app="web", node="", **changes):
    spec = {"schedulerName": "fogmarket", "nodeName": node}
    body = builders.pod(f"team/{name}", cpu, memory, labels={"app": app}, **spec)
    return replace(read_pod(body), **{"uid": name} | changes)


def cache_of(record, *pods, cores=64, is_free=False):
    """Unless it `is_free`, the node's room is all granted to somebody."""
    cache = QuotaCache()
    cache.node_changed(None, read_node(builders.node("a", cores)))
    cache.service_changed(None, record)
    if not is_free:
        status = {"allocations": [{"node": "a", "units": 1, "resources": {"cpu": "64"}}]}
        body = builders.service("other/rest", baseDemand={"cpu": 1}) | {"status": status}
        cache.service_changed(None, read_service(body))
    for each in pods:
        cache.pod_changed(None, each)
    return cache


def refusal(cache, asking=None, offers=()):
    return Admission(cache, offers).refusals(asking or pod("asking"), ["a"])[0] or None


TWO = {"pods": 2, "resources": {"cpu": "2", "memory": "2Gi"}}
ONE_THERE = [pod("x", node="a")]
CASES = {
    "room left": (service(**TWO), ONE_THERE, pod("p"), None),
    "terminating pods count": (
        service(pods=1),
        [pod("x", node="a", terminating=True)],
        pod("p"),
        "no unused quota on this node (FogService web)",
    ),
    "finished pods do not": (service(pods=1), [pod("x", node="a", finished=True)], pod("p"), None),
    "held back": (service(pods=2, heldBack=1), ONE_THERE, pod("p"), "waits for other pods"),
    "a bigger pod": (service(**TWO), ONE_THERE, pod("p", "1001m"), "no unused quota"),
    "a resource that was not granted": (
        service(**TWO),
        [],
        pod("p", request={"nvidia.com/gpu": 1}),
        "no unused quota",
    ),
    "tenths add up": (
        service(pods=3, resources={"cpu": "300m", "memory": "3865470566"}),
        [pod(name, "100m", "1.2Gi", node="a") for name in "xy"],
        pod("p", "100m", "1.2Gi"),
        None,
    ),
    "a dotted name": (service("v1.web", pods=0), [], pod("p"), "(FogService v1_web)"),
    "an unreadable share": (
        service(pods=1, resources={"cpu": "x"}),
        [],
        pod("p"),
        "no unused quota",
    ),
    "an unreadable spec": (service(spec={"budget": "x"}), [], pod("p"), "correct the spec of web"),
    "a service being deleted": (
        replace(service(**TWO), terminating=True),
        [],
        pod("p"),
        "no FogService selects",
    ),
}


@pytest.mark.parametrize(("record", "there", "asking", "words"), CASES.values(), ids=CASES)
def test_a_pod_passes_or_gets_a_reason_that_survives_the_schedulers_message(
    record, there, asking, words
):
    reason = refusal(cache_of(record, *there), asking)
    if words is None:
        assert reason is None
    else:
        assert words in reason
        assert reason.startswith("fogmarket: ")
        assert "." not in reason
        assert ", " not in reason


def test_a_reservation_lasts_until_the_pod_is_seen_bound_and_is_counted_once():
    waiting, assignment = pod("x"), Assignment(pod("x"), "a")
    cache = cache_of(service(pods=1), waiting)
    cache.reserve(assignment)
    cache.pod_changed(waiting, waiting)
    assert "no unused quota" in refusal(cache)
    cache.pod_changed(waiting, pod("x", node="a"))
    cache.release(assignment)
    assert "no unused quota" in refusal(cache)
    assert not cache.reservations


@pytest.mark.parametrize("successor", [None, pod("x", uid="again")], ids=["deleted", "recreated"])
def test_a_reservation_ends_with_its_pod(successor):
    cache = cache_of(service(pods=1), pod("x"))
    cache.reserve(Assignment(pod("x"), "a"))
    cache.pod_changed(pod("x"), successor)
    assert refusal(cache) is None


def test_counts_follow_any_change_of_labels_and_selectors():
    chance, cache, pods, services = random.Random(1), cache_of(None), {}, {}
    for _ in range(2000):
        name, app, gone = chance.choice("pqrst"), chance.choice("xyz"), chance.random() < 0.2
        if chance.random() < 0.2:
            new = None if gone else service(name, app, pods=9)
            cache.service_changed(services.get(name), new)
            services[name] = new
        else:
            new = None if gone else pod(name, app=app, node="a")
            cache.pod_changed(pods.get(name), new)
            pods[name] = new
        present = [each for each in pods.values() if each]
        owners = [claimants(each, filter(None, services.values()))[:1] for each in present]
        expected = Counter(owner.name for found in owners for owner in found)
        cache.room()
        accounts = filter(None, map(cache.account_of, present))
        assert {each.service.name: 9 - each.places(pod("z"))[0] for each in accounts} == expected


def test_a_place_is_no_use_on_a_node_that_is_full():
    stranger = pod("x", 2, node="a", uses_our_scheduler=False)
    assert refusal(cache_of(service(**TWO), stranger, cores=3)) is None
    assert "waits for other pods" in refusal(cache_of(service(**TWO), stranger, cores=2))
    nominated = replace(stranger, node="", nominated="a")
    assert "waits for other pods" in refusal(cache_of(service(**TWO), nominated, cores=2))


def test_a_dry_run_still_keeps_pods_off_full_nodes():
    cache = cache_of(service(pods=0), pod("x", 2, node="a"), cores=3)
    cache.set_settings(parse_market_spec({"dryRun": True, "headroomPercent": 50}))
    assert refusal(cache, pod("p", 1, app="unselected")) is None
    assert "too little" in refusal(cache, pod("p", 2))


def test_free_room_is_left_to_pods_that_wait_for_it_unless_there_is_enough_for_all():
    said = {"turned_down": TurnedDown.BY_EXTENDER, "verdict": Verdict(False, frozenset())}
    waiting = [pod(name, 2, **said) for name in "xy"]
    assert refusal(cache_of(service(), *waiting, cores=5, is_free=True)) is None
    crowded = cache_of(service(), *waiting, cores=4, is_free=True)
    assert "no free room" in refusal(crowded)
    assert refusal(crowded, waiting[0]) is None
    elsewhere = [replace(each, verdict=Verdict(False, frozenset("a"))) for each in waiting]
    assert refusal(cache_of(service(), *elsewhere, cores=4, is_free=True)) is None


def test_a_pod_whose_volume_is_being_made_takes_its_room_and_its_part_of_the_cap():
    offers = [NodeOffer(pod("x"), ["a"])]
    assert refusal(cache_of(service(), cores=2, is_free=True), offers=offers) is None
    assert refusal(cache_of(service(), cores=1, is_free=True), offers=offers)
    assert refusal(cache_of(service(spec={"maxUnits": 1}), is_free=True), offers=offers)
    assert refusal(cache_of(service(pods=1)), offers=offers)


def test_a_cap_that_was_reached_in_free_room_closes_the_places_that_are_left():
    cache = cache_of(service(spec={"maxUnits": 1}, pods=1), is_free=True)
    cache.node_changed(None, read_node(builders.node("b")))
    assert Admission(cache).passed(pod("x"), ["a", "b"]) == ["a", "b"]
    cache.pod_changed(None, pod("x", node="b"))
    assert Admission(cache).passed(pod("y"), ["a", "b"]) == []


def test_places_are_for_their_own_pod_set():
    small, large = pod("small", 1), pod("large", 2)
    ids = [pod_set_ids(each).of_workload for each in (small, large)]
    record = service(pods=1, podSets=[{"id": ids[1], "pods": 1}])
    cache = cache_of(replace(record, status=record.status.model_copy(update={"pod_sets": ids})))
    assert (bool(refusal(cache, small)), refusal(cache, large)) == (True, None)


def test_of_many_nodes_the_emptiest_are_offered_unless_the_pod_has_preferences():
    cache, names = QuotaCache(), [f"n{index}" for index in range(300)]
    cache.set_enrolled("shop", True)
    for index, name in enumerate(names):
        cache.node_changed(None, read_node(builders.node(name, 8 + index)))
    plain = read_pod(builders.pod("shop/p", schedulerName="fogmarket"))
    picky = read_pod(
        builders.pod("shop/p", schedulerName="fogmarket", affinity=prefers(HOSTNAME, "n0"))
    )
    admission = Admission(cache)
    offered = admission.shortlist(plain, names)
    assert set(names[-50:]) < set(offered)
    assert len(offered) <= 100
    assert admission.shortlist(picky, names) == names
