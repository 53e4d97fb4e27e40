"""Two teams with equal budgets ask for more than fits, one five seconds after the other."""

import pytest

from fogmarket.api.quantity import parse_quantity
from fogmarket.manifests import read_manifests
from fogmarket.records.requests import effective_request
from fogmarket.records.resources import total
from fogmarket.sandbox.builders import node, service_of_pods
from fogmarket.sandbox.playing import DELAY_ANNOTATION, apply_in_time, without_the_market
from tests.support.cluster import eventually
from tests.support.operating import apply, holds_still, is_ready, pods, runs, status
from tests.support.planning import EXAMPLES


def example(name, late):
    objects = [each.body for each in read_manifests([str(EXAMPLES / f"{name}.yaml")])]
    for each in objects:
        if each["kind"] == "Deployment":
            delay = "5" if each["metadata"]["name"] == late else "0"
            each["metadata"]["annotations"] = {DELAY_ANNOTATION: delay}
    return objects


@pytest.mark.parametrize("first_is_late", [False, True])
@pytest.mark.parametrize(
    ("name", "counts"),
    [("near-far", {"batch": 16, "video": 16}), ("cpu-memory", {"crunch": 32, "cache": 32})],
)
def test_the_order_of_arrival_does_not_matter(cluster, market, name, counts, first_is_late):
    apply_in_time(cluster, example(name, late=list(counts)[0 if first_is_late else 1]))
    runs(cluster, timeout=30, **counts)
    holds_still(cluster)
    runs(cluster, timeout=0, **counts)


@pytest.mark.parametrize(
    ("name", "counts"),
    [("near-far", {"batch": 32, "video": 0}), ("cpu-memory", {"crunch": 40, "cache": 0})],
)
def test_the_plain_scheduler_gives_everything_to_the_first(cluster, name, counts):
    late = list(counts)[1]
    apply_in_time(cluster, without_the_market(example(name, late)))
    eventually(lambda: sum("conditions" in pod["status"] for pod in pods(cluster, late)) >= 40)
    runs(cluster, **counts)


def test_the_online_boutique_runs_within_its_quotas(cluster, market, shared_data):
    file = shared_data / "workloads" / "online-boutique.yaml"
    objects = [each.body for each in read_manifests([str(file)]) if each.body["kind"] != "Service"]
    apps = [each["metadata"]["name"] for each in objects if each["kind"] == "Deployment"]
    for each in objects:
        if each["kind"] == "Deployment":
            each["spec"]["template"]["spec"]["schedulerName"] = "fogmarket"
    # The twelve request 1.57 cores.
    nodes = [node(f"n{index}", "600m", "1Gi") for index in range(2)]
    apply(cluster, *nodes, *objects, *(service_of_pods(f"default/{app}") for app in apps))

    def placed_as_granted():
        placed = 0
        for app in apps:
            there = [pod for pod in pods(cluster, app) if is_ready(pod)]
            allocations = status(cluster, app)["allocations"]
            assert [pod["spec"]["nodeName"] for pod in there] == [a["node"] for a in allocations]
            for allocation in allocations:
                granted = {r: parse_quantity(q) for r, q in allocation["resources"].items()}
                assert total(map(effective_request, there)) == pytest.approx(granted)
            placed += len(there)
        assert 8 <= placed < len(apps) == 12

    eventually(placed_as_granted)
    holds_still(cluster)
    placed_as_granted()
