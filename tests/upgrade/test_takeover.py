"""Objects, statuses and pods as each release wrote them, taken over by today's operator."""

import hashlib
import json
from pathlib import Path

import pytest

from fogmarket.records.services import read_market, read_service
from fogmarket.sandbox.programs import start_operator
from fogmarket.sandbox.scheduling import start_scheduler
from tests.support.cluster import consistently, eventually
from tests.support.operating import apply, enforced, is_ready, samples, status

RELEASES = sorted(Path(__file__).parent.glob("*.json"))
by_release = pytest.mark.parametrize("file", RELEASES, ids=[each.stem for each in RELEASES])


def of_kind(file, kind):
    return [each for each in json.loads(file.read_text()) if each["kind"] == kind]


def sized_pod_name(service, uid, node):
    """As released. The name holds the service's UID, which a new cluster gives anew."""
    text = json.dumps([uid, node], separators=(",", ":"))
    return f"{service}-{hashlib.sha256(text.encode()).hexdigest()[:10]}"


def restore(cluster, file):
    apply(cluster, *of_kind(file, "Node"))
    uids = {}
    for each in of_kind(file, "FogMarket") + of_kind(file, "FogService"):
        name, namespace = each["metadata"]["name"], each["metadata"].get("namespace")
        apply(cluster, each)
        stored = cluster.patch(each["kind"], name, {"status": each["status"]}, namespace, "status")
        assert (stored["spec"], stored["status"]) == (each["spec"], each["status"])
        uids[each["metadata"]["uid"]] = stored["metadata"]["uid"]
    # Controllers adopt their pods and ReplicaSets again, so those come first and without owners.
    for each in (
        item for kind in ("Pod", "ReplicaSet", "Deployment") for item in of_kind(file, kind)
    ):
        metadata = each["metadata"]
        for owner in metadata.pop("ownerReferences", []):
            if owner["kind"] == "FogService":
                node = each["spec"]["nodeName"]
                assert metadata["name"] == sized_pod_name(owner["name"], owner["uid"], node)
                metadata["name"] = sized_pod_name(owner["name"], uids[owner["uid"]], node)
                metadata["ownerReferences"] = [owner | {"uid": uids[owner["uid"]]}]
        apply(cluster, each)


# shop/web cannot use half a pod. Those credits go to its sibling, where the release left the room
# to whoever could fill it.
RESHARED = {"cd7e685": {"shop/advice": ("4466m", "Advisory"), "lab/batch": ("3", "OverQuota")}}


def pods_as_they_run(cluster):
    return {
        pod["metadata"]["uid"]: (
            pod["spec"].get("nodeName"),
            pod["spec"]["containers"],
            is_ready(pod),
        )
        for pod in cluster.list("Pod")
    }


@by_release
def test_stored_objects_open_whole(file):
    for kind, read in ("FogService", read_service), ("FogMarket", read_market):
        for each in of_kind(file, kind):
            record = read(each)
            assert record.problem is None
            assert record.status.body() == each["status"]


@by_release
def test_an_upgrade_takes_over_without_disturbing_a_pod(cluster, file):
    restore(cluster, file)
    bound = sum("nodeName" in pod["spec"] for pod in of_kind(file, "Pod"))
    eventually(lambda: sum(map(is_ready, cluster.list("Pod"))) == bound)
    before = pods_as_they_run(cluster)
    assert bound < len(before) == len(of_kind(file, "Pod"))

    start_scheduler(cluster)
    operator = start_operator(cluster)
    consistently(lambda: pods_as_they_run(cluster) == before, 5)
    assert set(samples(operator, "fogmarket_evictions_total")) == {0}
    for each in of_kind(file, "FogService"):
        key = "{namespace}/{name}".format(**each["metadata"])
        found = status(cluster, key)["quota"]["cpu"], enforced(cluster, key)["reason"]
        if key in RESHARED.get(file.stem, ()):
            assert found == RESHARED[file.stem][key]
        else:
            assert status(cluster, key)["quota"] == each["status"]["quota"]
            assert found[1] == each["status"]["conditions"][1]["reason"]
