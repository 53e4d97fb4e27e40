import random
from collections import Counter
from dataclasses import replace

import pytest

from fogmarket.records.membership import claimants
from fogmarket.records.pods import read_pod
from fogmarket.records.services import read_service
from fogmarket.sandbox import builders
from fogmarket.scheduler.account import Assignment
from fogmarket.scheduler.cache import QuotaCache


def service(name="web", app="web", spec=None, **share):
    body = builders.service(f"team/{name}", podSelector={"matchLabels": {"app": app}}, **spec or {})
    return read_service(body | {"status": {"allocations": [{"node": "a", **share}]}})


def pod(name, cpu=1, memory="1Gi", app="web", node="", **changes):
    spec = {"schedulerName": "fogmarket", "nodeName": node}
    body = builders.pod(f"team/{name}", cpu, memory, labels={"app": app}, **spec)
    return replace(read_pod(body), **{"uid": name} | changes)


def cache_of(record, *pods):
    cache = QuotaCache()
    cache.service_changed(None, record)
    for each in pods:
        cache.pod_changed(None, each)
    return cache


def refusal(cache, asking=None):
    return cache.refusals(asking or pod("asking"), ["a"]).get("a")


TWO = {"pods": 2, "resources": {"cpu": "2", "memory": "2Gi"}}
ONE_THERE = [pod("x", node="a")]
CASES = {
    "room left": (service(**TWO), ONE_THERE, pod("p"), None),
    "terminating pods count": (
        service(pods=1),
        [pod("x", node="a", terminating=True)],
        pod("p"),
        "used up (FogService web has placed 1 of 1 granted pods)",
    ),
    "finished pods do not": (service(pods=1), [pod("x", node="a", finished=True)], pod("p"), None),
    "held back": (service(pods=2, heldBack=1), ONE_THERE, pod("p"), "waits for other pods"),
    "a bigger pod": (service(**TWO), ONE_THERE, pod("p", "1001m"), "more cpu than"),
    "a resource that was not granted": (
        service(**TWO),
        [],
        pod("p", request={"nvidia.com/gpu": 1}),
        "more nvidia_com/gpu than",
    ),
    "tenths add up": (
        service(pods=3, resources={"cpu": "300m", "memory": "3865470566"}),
        [pod(name, "100m", "1.2Gi", node="a") for name in "xy"],
        pod("p", "100m", "1.2Gi"),
        None,
    ),
    "a dotted name": (service("v1.web", pods=0), [], pod("p"), "FogService v1_web has placed 0"),
    "an unreadable share": (service(pods=1, resources={"cpu": "x"}), [], pod("p"), "no quota on"),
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
    assert "placed 1 of 1" in refusal(cache)
    cache.pod_changed(waiting, pod("x", node="a"))
    cache.release(assignment)
    assert "placed 1 of 1" in refusal(cache)
    assert not cache.reservations


@pytest.mark.parametrize("successor", [None, pod("x", uid="again")], ids=["deleted", "recreated"])
def test_a_reservation_ends_with_its_pod(successor):
    cache = cache_of(service(pods=1), pod("x"))
    cache.reserve(Assignment(pod("x"), "a"))
    cache.pod_changed(pod("x"), successor)
    assert refusal(cache) is None


def test_counts_follow_any_change_of_labels_and_selectors():
    chance, cache, pods, services = random.Random(1), QuotaCache(), {}, {}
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
        accounts = filter(None, map(cache.account_of, present))
        assert {
            each.service.name: 9 - each.free_places(pod("z"), ["a"])[0] for each in accounts
        } == expected
