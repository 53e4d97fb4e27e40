import pytest

from fogmarket.records.nodes import read_node
from fogmarket.records.pods import read_pod
from fogmarket.records.services import read_service
from fogmarket.records.verdicts import Verdict, condition_for
from fogmarket.sandbox.builders import node, pod, service_of_pods
from fogmarket.scheduler.admission import Admission
from fogmarket.scheduler.cache import QuotaCache
from fogmarket.scheduler.overtaking import LONG_QUEUE, Overtaking
from tests.support.objects import apart_from

REFUSED = {"type": "PodScheduled", "reason": "Unschedulable", "message": "1 fogmarket: full"}


def waiting(name, app, ruled_out=(), **spec):
    body = pod(f"default/{name}", labels={"app": app}, schedulerName="fogmarket", **spec)
    body["metadata"]["uid"] = name
    verdict = condition_for(Verdict(False, frozenset(ruled_out)), 0)
    return read_pod(body | {"status": {"conditions": [REFUSED, verdict]}})


def node_for(*others, queue=LONG_QUEUE, is_asked=True, **spec):
    cache, web = QuotaCache(), waiting("web", "web", **spec)
    granted = {"allocations": [{"node": "b", "pods": 1}]}
    cache.service_changed(None, read_service(service_of_pods("default/web") | {"status": granted}))
    for name in "ab":
        cache.node_changed(None, read_node(node(name)))
    for each in (web, *others, *(waiting(f"lab-{i}", "lab") for i in range(queue))):
        cache.pod_changed(None, each)
    overtaking = Overtaking(cache, binder=None)
    if is_asked:
        overtaking.note_refusal()
    request = overtaking.request_for(web, Admission(cache))
    return request and request.node


def test_a_plain_pod_overtakes_a_long_queue_into_its_granted_place():
    assert node_for() == "b"


@pytest.mark.parametrize(
    "change",
    [
        {"queue": 3},
        {"is_asked": False},
        {"ruled_out": ["b"]},
        {"nodeSelector": {"zone": "far"}},
        {"affinity": apart_from("web")},
        {"resourceClaims": [{"name": "gpu"}]},
        {"volumes": [{"name": "data", "persistentVolumeClaim": {"claimName": "data"}}]},
    ],
    ids=lambda change: next(iter(change)),
)
def test_any_other_is_left_to_the_scheduler(change):
    assert node_for(**change) is None


def test_so_is_one_that_another_pod_keeps_away():
    shy = read_pod(pod("default/shy", nodeName="a", affinity=apart_from("web")))
    assert node_for(shy) is None
