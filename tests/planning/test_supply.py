import pytest

from fogmarket.records.bodies import format_time
from fogmarket.sandbox.builders import deployment, fog_market, node, pod, service
from tests.support.planning import NOW, by_name, placed, plan_of

GIB = 2**30
CORE = {"cpu": 1}
TAINT = {"key": "dedicated", "value": "ml", "effect": "NoSchedule"}


def supply(*objects):
    return {each.node.name: each.supply for each in plan_of(*objects).nodes}


def not_ready(body, seconds):
    ready = {"type": "Ready", "status": "Unknown", "lastTransitionTime": format_time(NOW - seconds)}
    return {**body, "status": {**body["status"], "conditions": [ready]}}


def test_supply_is_allocatable_less_headroom_and_unmanaged_pods():
    finished = pod("done", 4, nodeName="a") | {"status": {"phase": "Succeeded"}}
    leaving = pod("leaving", "500m", nodeName="a")
    leaving["metadata"]["deletionTimestamp"] = format_time(NOW)
    others = [pod("bound", 1, nodeName="a"), pod("unbound", 4), finished, leaving]
    found = supply(node("a", 10, "10Gi"), fog_market(headroomPercent=10), *others)
    assert found["a"] == {"cpu": 7.5, "memory": 7 * GIB, "pods": 97}


def test_an_overfull_node_supplies_nothing():
    assert supply(node("a", 1), pod("big", 2, nodeName="a"))["a"]["cpu"] == 0


def test_a_daemon_set_takes_from_each_node_that_it_would_run_on():
    daemons = deployment("logs", 1, "500m", schedulerName=None) | {"kind": "DaemonSet"}
    found = supply(node("a"), node("b", taints=[TAINT]), daemons)
    assert (found["a"]["cpu"], found["b"]["cpu"]) == (7.5, 8)


def test_a_workload_and_its_own_pods_are_counted_once():
    daemons = deployment("logs", 1, "500m", schedulerName=None) | {"kind": "DaemonSet"}
    running = pod("logs-x", "500m", labels={"app": "logs"}, nodeName="a")
    running["metadata"]["ownerReferences"] = [
        {"kind": "DaemonSet", "name": "logs", "controller": True}
    ]
    assert supply(node("a"), daemons, running)["a"]["cpu"] == 7.5


def test_bandwidth_comes_from_allocatable_then_annotation_then_label_then_default():
    key = "fogmarket.io/bandwidth"
    found = supply(
        node("a", bandwidth="2M", labels={key: "3M"}, extra={key: "1M"}),
        node("b", bandwidth="2M", labels={key: "3M"}),
        node("c", labels={key: "3M"}),
        node("d"),
        fog_market(defaultBandwidth="4M"),
    )
    assert [found[name]["bandwidth"] for name in "abcd"] == [1e6, 2e6, 3e6, 4e6]


def test_bandwidth_is_unconstrained_where_nothing_states_it_and_the_plan_says_so():
    wants = service("s", baseDemand={"cpu": 1, "bandwidth": "1G"})
    plan = plan_of(node("a"), node("b", bandwidth="2G"), wants)
    assert placed(plan.services[0]) == {"a": 8, "b": 2}
    assert "unconstrained on a:" in plan.warnings[0]
    assert "unconstrained on a:" in plan.services[0].condition.message
    assert "bandwidth" not in plan.nodes[0].prices


def test_an_unreadable_bandwidth_is_named_and_the_next_source_is_used():
    plan = plan_of(node("a", bandwidth="100Mbps"), fog_market(defaultBandwidth="1M"))
    assert plan.nodes[0].supply["bandwidth"] == 1e6
    assert "Node a: metadata.annotations[fogmarket.io/bandwidth]" in plan.warnings[0]
    assert "100M" in plan.warnings[0].split("100Mbps")[1]


def test_only_selected_nodes_are_traded():
    market = fog_market(nodeSelector={"matchLabels": {"edge": "yes"}})
    assert list(supply(node("a", labels={"edge": "yes"}), node("b"), market)) == ["a"]


@pytest.mark.parametrize(
    ("closed", "tolerations", "nodes"),
    [
        pytest.param(node("b", taints=[TAINT]), [], ["a"], id="tainted"),
        pytest.param(
            node("b", taints=[TAINT]),
            [{"key": "dedicated", "value": "ml"}],
            ["a", "b"],
            id="tolerated",
        ),
        pytest.param(
            node("b", taints=[TAINT]),
            [{"key": "dedicated", "value": "x"}],
            ["a"],
            id="another value",
        ),
        pytest.param(
            node("b", taints=[TAINT | {"effect": "PreferNoSchedule"}]),
            [],
            ["a", "b"],
            id="a soft taint",
        ),
        pytest.param(node("b", unschedulable=True), [{"operator": "Exists"}], ["a"], id="cordoned"),
        pytest.param(not_ready(node("b"), 120), [{"operator": "Exists"}], ["a"], id="not ready"),
        pytest.param(not_ready(node("b"), 5), [], ["a"], id="new, and not ready yet"),
    ],
)
def test_which_nodes_take_new_grants(closed, tolerations, nodes):
    plan = plan_of(node("a"), closed, service("s", baseDemand=CORE, tolerations=tolerations))
    assert list(placed(plan.services[0])) == nodes


@pytest.mark.parametrize(("seconds", "nodes"), [(20, ["a", "b"]), (61, ["a"])])
def test_a_blip_of_under_a_minute_moves_nothing(seconds, nodes):
    holder = service("s", baseDemand=CORE) | {
        "status": {"allocations": [{"node": "b", "units": 8}]}
    }
    plan = plan_of(node("a"), not_ready(node("b"), seconds), holder)
    assert list(placed(by_name(plan)["s"])) == nodes
