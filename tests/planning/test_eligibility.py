"""Bids, private bundles and `explain` agree on where a service can run, and why not elsewhere."""

import pytest

from fogmarket.analysis.explanation import explain
from fogmarket.clearing.private_terms import terms_for
from fogmarket.sandbox.builders import IMAGE, deployment, node, pod, service, service_of_pods
from tests.support.objects import local_volume
from tests.support.planning import plan_of

HOSTNAME = "kubernetes.io/hostname"
PRIVATE = {"serviceAccountName": "agent"}
TAINT = {"key": "ml", "effect": "NoSchedule"}
PORTS = {"ports": [{"containerPort": 80, "hostPort": 80}]}
CONTAINER = {"name": "main", "image": IMAGE, "resources": {"requests": {"cpu": "1"}}}
DISK = {"volumes": [{"name": "data", "persistentVolumeClaim": {"claimName": "data-db-0"}}]}
N1, N2 = node("n1"), node("n2")

# What rules n2 out: the objects, the pod's spec, and the words of `explain`.
CAUSES = {
    "a volume": ([N1, N2, *local_volume(0, "n1")], DISK, "volumes cannot be reached"),
    "a selector": ([N1, N2], {"nodeSelector": {HOSTNAME: "n1"}}, "node selector or affinity"),
    "a taint": ([N1, node("n2", taints=[TAINT])], {}, "taint ml:NoSchedule"),
    "a cordon": ([N1, node("n2", unschedulable=True)], {}, "that node is Cordoned"),
    "a host port": (
        [N1, N2, pod("other", nodeName="n2", containers=[CONTAINER | PORTS])],
        {"containers": [CONTAINER | PORTS]},
        "host port",
    ),
}


def objects_of(mode, spec, private):
    published = [{"node": name, "resources": {"cpu": "2"}} for name in ("n1", "n2")]
    status = {"status": {"allocations": published}} if private else {}
    stated = {"private": PRIVATE} if private else {}
    spec = {"containers": [CONTAINER]} | spec
    if mode == "whole":
        return [service_of_pods("s", **stated) | status, deployment("s", 20, **spec)]
    return [service("s", template={"spec": spec}, **stated or {"baseDemand": {"cpu": 1}}) | status]


@pytest.mark.parametrize("private", [False, True], ids=["public", "private"])
@pytest.mark.parametrize("mode", ["sized", "whole"])
@pytest.mark.parametrize(("cluster", "spec", "words"), CAUSES.values(), ids=CAUSES)
def test_a_node_is_ruled_out_for_the_same_cause_in_every_mode(cluster, spec, words, mode, private):
    plan = plan_of(*cluster, *objects_of(mode, spec, private))
    assert [grant.node for grant in plan.services[0].grants] == ["n1"]
    (sentence,) = (s for s in explain(plan, "default/s", "n2").sentences if "not on n2" in s)
    assert words in sentence
    if private:
        assert terms_for(plan, ["default/s"]).seats["default/s"][1].tolist() == [True, False]


def test_a_taken_port_is_not_blamed_on_a_taint_that_is_tolerated():
    holder = pod("other", nodeName="n2", containers=[CONTAINER | PORTS])
    spec = {"containers": [CONTAINER | PORTS], "tolerations": [{"operator": "Exists"}]}
    plan = plan_of(node("n2", taints=[TAINT]), holder, *objects_of("whole", spec, False))
    assert "a host port is taken" in plan.services[0].condition.message


@pytest.mark.parametrize("stranded", ["a", "z"])
def test_a_pod_that_runs_on_a_closed_node_opens_it_to_no_like_pod(stranded):
    def lone(name, **spec):
        labels = {"app": name}
        own = pod(name, labels=labels, schedulerName="fogmarket", containers=[CONTAINER], **spec)
        return service_of_pods(name), own

    nodes = N1, node("n2", taints=[TAINT])
    plan = plan_of(*nodes, *lone(stranded, nodeName="n2"), *lone("m"))
    bids = {bid.service.name: bid for bid in plan.clearing.auction.bids}
    assert bids["m"].eligibility.nodes.tolist() == [True, False]
    assert bids[stranded].eligibility.nodes.tolist() == [True, True]
