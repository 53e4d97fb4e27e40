"""Sized pods under a namespace's own rules, and under a tenant who edits them."""

import json

from fogmarket.api import names
from fogmarket.sandbox.builders import IMAGE, fog_market, node, service
from tests.support.cluster import consistently, eventually
from tests.support.objects import limit_range, resource_quota, unavailable_at_most
from tests.support.operating import (
    apply,
    condition,
    edit,
    enforced,
    get_service,
    is_ready,
    pods,
    runs,
    sized,
    status,
    uids,
)
from tests.support.webhook import intercepting

MAIN, HELPER = {"name": "main", "image": IMAGE}, {"name": "helper", "image": IMAGE}
CORE = {"cpu": 1}


def settled(cluster, key, resource, *sizes):
    """The service's pods, once their first containers request this much."""

    def found():
        assert enforced(cluster, key)["reason"] == "PodsSized"
        own = [each for each in pods(cluster, key.rpartition("/")[2]) if is_ready(each)]
        requests = (each["spec"]["containers"][0]["resources"]["requests"] for each in own)
        assert sorted(each[resource] for each in requests) == sorted(sizes)
        return own

    return eventually(found)


def annotate(cluster, pod, annotations):
    cluster.patch("Pod", pod["metadata"]["name"], {"metadata": {"annotations": annotations}})


def test_a_limit_ranges_defaults_are_charged_and_its_maximum_is_kept(cluster, market):
    apply(cluster, node("n"), limit_range(defaultRequest={"cpu": "500m"}))
    apply(cluster, sized("default/s", CORE, pod={"containers": [MAIN, HELPER]}))
    settled(cluster, "s", "cpu", "7500m")
    apply(cluster, sized("other/t", CORE))
    eventually(lambda: status(cluster, "s")["quota"] == {"cpu": "4"})
    settled(cluster, "s", "cpu", "3500m")
    settled(cluster, "other/t", "cpu", "4")

    apply(cluster, limit_range("other", max={"cpu": "2"}))
    settled(cluster, "other/t", "cpu", "2")
    settled(cluster, "s", "cpu", "5500m")
    assert "LimitRange range (cpu)" in condition(status(cluster, "other/t"), "Allocated")["message"]


def test_a_sidecar_that_a_webhook_injects_is_charged_before_any_pod_is_made(cluster, market):
    sidecar, made = HELPER | {"resources": {"requests": {"cpu": "1"}}}, []

    def inject(request):
        if request["operation"] == "CREATE":
            made.append(not request["dryRun"])
            return [{"op": "add", "path": "/spec/containers/-", "value": sidecar}]

    with intercepting(cluster, ["pods"], inject, mutating=True):
        apply(cluster, node("n"), sized("default/s", CORE))
        settled(cluster, "s", "cpu", "7")
    assert (status(cluster, "s")["quota"], sum(made)) == ({"cpu": "8"}, 1)


def test_a_pod_that_would_be_refused_takes_nothing_from_a_neighbour(cluster, market):
    apply(cluster, node("n"), sized("default/s", CORE))
    settled(cluster, "s", "cpu", "8")
    apply(cluster, sized("default/bad", CORE, pod={"serviceAccountName": "absent"}))
    eventually(lambda: 'serviceaccount "absent" not found' in enforced(cluster, "bad")["message"])
    assert (status(cluster, "bad")["state"], status(cluster, "s")["grantedUnits"]) == (
        "PodRefused",
        8,
    )
    assert pods(cluster, "s")[0]["metadata"]["generation"] == 1

    apply(cluster, {"apiVersion": "v1", "kind": "ServiceAccount", "metadata": {"name": "absent"}})
    settled(cluster, "bad", "cpu", "4")


def test_a_share_stops_at_the_tenants_own_quota_and_the_rest_goes_to_others(cluster, market):
    gpu = {"cpu": 1, "nvidia.com/gpu": 1}
    apply(
        cluster,
        node("n", 16, extra={"nvidia.com/gpu": 8}),
        resource_quota("capped", {"requests.nvidia.com/gpu": "3"}),
        sized("capped/s", gpu, maxUnits=2),
        service("default/rest", baseDemand=gpu),
    )
    settled(cluster, "capped/s", "nvidia.com/gpu", "2")
    edit(cluster, "capped/s", maxUnits=None)
    settled(cluster, "capped/s", "nvidia.com/gpu", "3")
    allocated = condition(status(cluster, "capped/s"), "Allocated")
    assert (
        allocated["message"] == "ResourceQuota own (requests.nvidia.com/gpu) lets it use no more."
    )
    assert status(cluster, "rest")["grantedUnits"] == 5


def test_our_own_quota_admits_an_init_container_without_requests(cluster, market):
    template = {"initContainers": [HELPER]}
    apply(cluster, fog_market(resourceQuotas=True), node("n"))
    apply(cluster, sized("quota-a/s", pod=template, maxUnits=2))
    (first,) = settled(cluster, "quota-a/s", "cpu", "2")
    eventually(lambda: cluster.list("ResourceQuota", "quota-a")[0]["status"]["hard"])
    cluster.delete("Pod", first["metadata"]["name"], "quota-a", grace=0)
    eventually(lambda: first["metadata"]["uid"] not in uids(cluster))
    settled(cluster, "quota-a/s", "cpu", "2")


def test_huge_pages_are_granted_whole(cluster, market):
    demand = {"cpu": 1, "hugepages-2Mi": "3Mi"}
    apply(
        cluster,
        node("n", 64, extra={"hugepages-2Mi": "22Mi"}),
        sized("default/one", demand, maxUnits=1),
        sized("default/rest", demand),
    )
    settled(cluster, "one", "hugepages-2Mi", "4Mi")
    settled(cluster, "rest", "hugepages-2Mi", "18Mi")


def test_no_annotation_keeps_a_pod_from_shrinking(cluster, market):
    apply(cluster, node("n", bandwidth="100M"), sized("default/s", {"cpu": 1, "bandwidth": "1M"}))
    (pod,) = settled(cluster, "s", "cpu", "8")
    ingress, egress = names.BANDWIDTH_ANNOTATIONS
    edits = {names.CONTAINER_ANNOTATION: None, names.UNITS_ANNOTATION: "4", egress: None}
    annotate(cluster, pod, edits | {names.FIRST_BANDWIDTH_ANNOTATION: "4M", ingress: "1G"})
    eventually(lambda: pods(cluster, "s")[0]["metadata"]["annotations"].get(egress) == "8M")
    apply(cluster, sized("default/t", CORE))
    settled(cluster, "t", "cpu", "4")
    (after,) = settled(cluster, "s", "cpu", "4")
    # It was shaped to 8M as it started, whatever the annotation says.
    assert after["metadata"]["uid"] != pod["metadata"]["uid"]


def test_a_pod_without_its_container_annotation_shrinks_in_place(cluster, market):
    apply(cluster, node("n"), sized("default/s", CORE))
    (pod,) = settled(cluster, "s", "cpu", "8")
    annotate(cluster, pod, {names.CONTAINER_ANNOTATION: None})
    apply(cluster, sized("default/t", CORE))
    settled(cluster, "t", "cpu", "4")
    assert settled(cluster, "s", "cpu", "4")[0]["metadata"]["uid"] == pod["metadata"]["uid"]


def test_a_template_that_cannot_run_keeps_no_gpu_from_a_neighbour(cluster, market):
    gpu = {"cpu": 1, "nvidia.com/gpu": 1}
    apply(cluster, node("n", extra={"nvidia.com/gpu": 4}), sized("default/s", gpu))
    settled(cluster, "s", "nvidia.com/gpu", "4")
    edit(cluster, "s", template={"spec": {"serviceAccountName": "absent"}})
    apply(cluster, sized("default/t", gpu))
    settled(cluster, "t", "nvidia.com/gpu", "4")


def test_a_bandwidth_annotation_in_the_template_holds_no_bandwidth(cluster, market):
    limited = sized("default/s", CORE, maxUnits=1)
    limited["spec"]["template"]["metadata"]["annotations"] = dict.fromkeys(
        names.BANDWIDTH_ANNOTATIONS, "1G"
    )
    apply(cluster, node("n", bandwidth="100M"), limited)
    (before,) = settled(cluster, "s", "cpu", "1")
    apply(cluster, sized("default/t", {"cpu": 1, "bandwidth": "10M"}, maxUnits=4))
    (pod,) = settled(cluster, "default/t", "cpu", "4")
    assert pod["metadata"]["annotations"][names.BANDWIDTH_ANNOTATIONS[0]] == "40M"
    assert pods(cluster, "s") == [before]


def test_a_pod_on_a_windows_node_is_replaced_since_it_cannot_be_resized(cluster, market):
    apply(
        cluster, node("n", labels={"kubernetes.io/os": "windows"}), sized("default/s", maxUnits=2)
    )
    (before,) = settled(cluster, "s", "cpu", "2")
    edit(cluster, "s", maxUnits=3)
    assert settled(cluster, "s", "cpu", "3")[0]["metadata"]["uid"] != before["metadata"]["uid"]


def test_a_pod_of_over_256_cores_counts_as_resized_though_its_node_reports_256(cluster, market):
    apply(cluster, node("n", 384), sized("default/s", CORE, maxUnits=300))
    (pod,) = settled(cluster, "s", "cpu", "300")
    path = "/status/containerStatuses/0/resources/requests/cpu"
    patch = json.dumps([{"op": "replace", "path": path, "value": "256"}])
    cluster.kubectl(
        "patch", "pod", pod["metadata"]["name"], "--subresource=status", "--type=json", "-p", patch
    )
    consistently(lambda: enforced(cluster, "s")["reason"] == "PodsSized", 1)


def test_a_budget_of_one_unavailable_pod_lets_a_paused_service_go_pod_by_pod(cluster, market):
    apply(cluster, node("n1"), node("n2"), sized("default/s"))
    runs(cluster, s=2)
    assert "replicas" not in get_service(cluster, "s")["spec"]
    apply(cluster, unavailable_at_most("s", 1))

    def counts():
        found = cluster.get("PodDisruptionBudget", "s")["status"]
        return found["expectedPods"], found["disruptionsAllowed"]

    eventually(lambda: counts() == (2, 1), 90)
    edit(cluster, "s", budget=0)
    eventually(lambda: not pods(cluster, "s"))
    eventually(lambda: "replicas" not in get_service(cluster, "s")["spec"])
