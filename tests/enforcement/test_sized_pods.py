import time

from fogmarket.sandbox.builders import IMAGE, fog_market, node, service
from tests.support.cluster import consistently, eventually
from tests.support.operating import (
    apply,
    edit,
    enforced,
    holds_still,
    is_ready,
    pods,
    runs,
    sized,
    status,
    team,
    uids,
)

HOLD = "sandbox.fogmarket.io/hold"


def requests(pod, container=0):
    resources = pod["spec"]["containers"][container]["resources"]
    return resources["requests"]


def sized_to(cluster, app, units):
    """The service's only pod, once it has this many units in spec, status and annotation."""

    def pod():
        assert enforced(cluster, app)["reason"] == "PodsSized"
        found = pods(cluster, app)
        assert [each["metadata"]["annotations"]["fogmarket.io/units"] for each in found] == [
            str(units)
        ]
        assert is_ready(found[0])
        return found[0]

    return eventually(pod)


def label(cluster, pod, key, value):
    cluster.patch("Pod", pod["metadata"]["name"], {"metadata": {"labels": {key: value}}})


def test_a_pod_is_made_from_the_share_and_goes_with_its_service(cluster, market):
    proxy = {"name": "proxy", "image": IMAGE, "resources": {"requests": {"cpu": "500m"}}}
    containers = [proxy, {"name": "main", "image": IMAGE}]
    demand = {"cpu": "500m", "memory": "256Mi", "bandwidth": "10M"}
    apply(
        cluster,
        node("n", 4, bandwidth="1G"),
        sized("default/s", demand, pod={"containers": containers}, sizedContainer="main"),
    )
    pod = sized_to(cluster, "s", 7)
    main = pod["spec"]["containers"][1]
    size = {"cpu": "3500m", "memory": "1792Mi"}
    assert main["resources"] == {"requests": size, "limits": size}
    assert requests(pod) == {"cpu": "500m"}
    for direction in ("ingress", "egress"):
        assert pod["metadata"]["annotations"][f"kubernetes.io/{direction}-bandwidth"] == "70M"
    assert {"name": "fogmarket-units", "mountPath": "/etc/fogmarket", "readOnly": True} in main[
        "volumeMounts"
    ]
    assert status(cluster, "s")["quota"]["cpu"] == "4"
    eventually(lambda: any(event["reason"] == "Scheduled" for event in cluster.list("Event")))
    cluster.delete("FogService", "s")
    eventually(lambda: not pods(cluster, "s"), 60)


def test_one_grows_in_place_only_once_the_other_has_shrunk(cluster, market):
    apply(cluster, node("n"), sized("default/a"), sized("default/b"))
    giver, taker = sized_to(cluster, "a", 4), sized_to(cluster, "b", 4)
    before = uids(cluster)
    label(cluster, giver, HOLD, "resize")
    edit(cluster, "b", budget=3)
    eventually(lambda: requests(pods(cluster, "a")[0])["cpu"] == "2")
    consistently(lambda: requests(pods(cluster, "b")[0]) == requests(taker), 2)
    assert f"{giver['metadata']['name']} to shrink" in enforced(cluster, "b")["message"]
    label(cluster, giver, HOLD, None)
    assert requests(sized_to(cluster, "b", 6)) == {"cpu": "6", "memory": "6Gi"}
    assert uids(cluster) == before

    edit(cluster, "b", budget=3.02)
    status(cluster, "b")
    consistently(lambda: requests(pods(cluster, "b")[0])["cpu"] == "6", 1)


def test_a_pod_is_replaced_only_when_a_resize_cannot_work(cluster, market):
    gpus = node("n", 64, bandwidth="10G", extra={"nvidia.com/gpu": 4})
    apply(
        cluster,
        gpus,
        sized("default/gpu", {"cpu": 1, "nvidia.com/gpu": 1}, maxUnits=1),
        sized("default/net", {"cpu": 1, "bandwidth": "10M"}, maxUnits=10),
        sized("default/cpu", maxUnits=2),
    )

    def replaced(app, old, new, meanwhile=lambda pod: None):
        before = sized_to(cluster, app, old)
        meanwhile(before)
        edit(cluster, app, maxUnits=new)
        return sized_to(cluster, app, new)["metadata"]["uid"] != before["metadata"]["uid"]

    def node_finds_it_infeasible(pod):
        label(cluster, pod, HOLD, "resize")
        edit(cluster, "cpu", maxUnits=3)
        eventually(lambda: requests(pods(cluster, "cpu")[0])["cpu"] == "3")
        verdict = {"type": "PodResizePending", "status": "True", "reason": "Infeasible"}
        conditions = {"status": {"conditions": [*pod["status"]["conditions"], verdict]}}
        cluster.patch("Pod", pod["metadata"]["name"], conditions, subresource="status")

    assert replaced("gpu", 1, 2)
    assert not replaced("net", 10, 11)
    assert replaced("net", 11, 20)
    assert replaced("cpu", 2, 3, node_finds_it_infeasible)


def test_a_new_template_rolls_out_one_pod_at_a_time_and_a_bad_one_not_at_all(cluster, market):
    apply(cluster, *(node(f"n{index}", 2) for index in range(3)), sized("default/s"))
    runs(cluster, s=3)

    edit(cluster, "s", template={"spec": {"containers": [{"name": "main", "imagee": IMAGE}]}})
    eventually(lambda: enforced(cluster, "s")["reason"] == "PodRefused")
    assert "imagee" in enforced(cluster, "s")["message"]
    runs(cluster, timeout=0, s=3)

    def images():
        ready = [
            pod["spec"]["containers"][0]["image"] for pod in pods(cluster, "s") if is_ready(pod)
        ]
        if len(ready) < 2:
            raise RuntimeError("two pods were down at once")
        return sorted(ready)

    def use(image, hold):
        containers = [{"name": "main", "image": image}]
        edit(
            cluster,
            "s",
            template={"metadata": {"labels": {HOLD: hold}}, "spec": {"containers": containers}},
        )

    use("never-starts", "start")
    eventually(lambda: len(images()) == 2)
    consistently(lambda: images() == [IMAGE] * 2, 4)
    use("second", None)
    eventually(lambda: images() == ["second"] * 3)


def test_a_failed_pod_is_replaced_after_a_back_off(cluster, market):
    apply(cluster, node("n"), sized("default/s"))
    for wait in (1, 3):
        pod, failed = sized_to_despite_failures(cluster), time.monotonic()
        cluster.patch(
            "Pod", pod["metadata"]["name"], {"status": {"phase": "Failed"}}, subresource="status"
        )
        eventually(lambda: enforced(cluster, "s")["reason"] == "PodFailed")
        eventually(lambda pod=pod: uids(cluster) != {pod["metadata"]["uid"]})
        assert time.monotonic() - failed >= wait
        eventually(lambda pod=pod: pod["metadata"]["uid"] not in uids(cluster))
    sized_to(cluster, "s", 8)


def sized_to_despite_failures(cluster):
    return eventually(lambda: [p for p in pods(cluster, "s") if p["status"]["phase"] == "Running"])[
        0
    ]


def test_a_broken_spec_leaves_the_pods_and_a_pause_removes_them(cluster, market):
    apply(
        cluster,
        node("n"),
        sized("default/s", maxUnits=6),
        service("default/other", baseDemand={"cpu": 1}, budget=0.1),
    )
    sized_to(cluster, "s", 6)
    edit(cluster, "s", baseDemand={"memory": "1E"})
    assert enforced(cluster, "s")["reason"] == "InvalidSpec"
    holds_still(cluster, 1)
    assert status(cluster, "other")["grantedUnits"] == 2
    edit(cluster, "s", baseDemand={"memory": "1Gi"}, budget=0)
    eventually(lambda: not pods(cluster, "s"))


def test_resource_quotas_follow_the_shares_and_leave_whole_pods_out(cluster, market):
    advisory = service("quota-a/adv", baseDemand={"cpu": 1, "bandwidth": "1M"}, maxUnits=1)
    apply(
        cluster,
        fog_market(resourceQuotas=True),
        node("n"),
        sized("quota-a/s", maxUnits=2),
        advisory,
        *team("quota-b/w", 2),
    )

    def hard(namespace):
        return (
            (cluster.get("ResourceQuota", "fogmarket", namespace) or {}).get("spec", {}).get("hard")
        )

    eventually(lambda: hard("quota-a") == {"requests.cpu": "3", "requests.memory": "2Gi"})
    runs(cluster, s=1, w=2)
    edit(cluster, "quota-a/s", maxUnits=4)
    eventually(lambda: requests(pods(cluster, "s")[0])["cpu"] == "4")
    assert hard("quota-a") == {"requests.cpu": "5", "requests.memory": "4Gi"}
    assert hard("quota-b") is None
    assert "No ResourceQuota" in enforced(cluster, "quota-b/w")["message"]
    assert "quota-b" in cluster.get("FogMarket", "default")["status"]["warnings"][-1]
    cluster.patch("FogMarket", "default", {"spec": {"resourceQuotas": False}})
    eventually(lambda: hard("quota-a") is None)
