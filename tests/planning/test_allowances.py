"""What ResourceQuotas and LimitRanges leave to sized pods."""

import pytest

from fogmarket.sandbox.builders import IMAGE, node, pod, service
from tests.support.objects import limit_range, resource_quota
from tests.support.operating import sized
from tests.support.planning import by_name, plan_of
from tests.support.simulation import Simulation

NODES = [node(f"n{index}", 4) for index in range(4)]
CORE = {"cpu": 1}
SIDECAR = {"name": "proxy", "image": IMAGE, "resources": {"requests": CORE, "limits": {"cpu": 2}}}
WITH_SIDECAR = {"containers": [{"name": "main", "image": IMAGE}, SIDECAR]}


def cores(*objects):
    return {
        name: each.quota.get("cpu", 0) for name, each in by_name(plan_of(*NODES, *objects)).items()
    }


@pytest.mark.parametrize(
    ("rule", "granted"),
    [
        (resource_quota("a", {"cpu": "3"}), 3),
        (resource_quota("a", {"requests.cpu": "5"}), 5),
        (resource_quota("a", {"limits.cpu": "5"}), 5),
        (resource_quota("a", {"pods": "1"}), 4),
        (resource_quota("a", {"count/pods": "0"}), 0),
        (resource_quota("a", {"services": "0", "requests.memory": "1"}), 8),
        (resource_quota("a", {"cpu": "1"}, scopes=["Terminating"]), 8),
        (resource_quota("a", {"cpu": "1"}, scopes=["NotBestEffort"]), 1),
        (limit_range("a", max={"cpu": "1500m"}), 6),
        (limit_range("a", "Pod", max={"cpu": "1"}), 4),
        (limit_range("a", min={"cpu": "5"}), 0),
    ],
)
def test_what_a_namespace_may_not_use_goes_to_others(rule, granted):
    found = cores(rule, sized("a/s", CORE), service("b/rest", baseDemand=CORE))
    assert found == pytest.approx({"s": granted, "rest": 16 - granted}, abs=0.01)


def test_a_quota_is_divided_by_budget_after_other_pods():
    found = cores(
        resource_quota("a", {"cpu": "11"}),
        pod("a/waits", 1),
        sized("a/small", CORE, maxUnits=1),
        sized("a/one", CORE),
        sized("a/two", CORE, budget=2),
    )
    assert found == pytest.approx({"small": 1, "one": 3, "two": 6}, abs=0.01)


@pytest.mark.parametrize(("entry", "each_pod"), [("requests.cpu", 1), ("limits.cpu", 2)])
@pytest.mark.parametrize("hard", [3, 5.5, 7, 10.2, 13])
def test_the_fixed_cost_of_every_pod_fits_the_quota_and_grants_then_hold_still(
    entry, each_pod, hard
):
    quota = resource_quota("a", {entry: str(hard)})
    simulation = Simulation(*NODES, quota, sized("a/s", CORE, pod=WITH_SIDECAR))
    simulation.run(5)
    writes, status = simulation.writes, simulation.status("a/s")
    used = status.granted_units + each_pod * status.nodes
    assert hard - each_pod - 1 < used <= hard + 1e-6
    simulation.run(60)
    assert simulation.writes == writes
