from fogmarket.sandbox.audit import violations
from fogmarket.sandbox.builders import node, pod
from tests.support.cluster import eventually


def test_an_overfilled_node_is_named_with_the_pods_that_hold_its_room(cluster):
    cluster.apply([node("n", 1), pod("first", 1, nodeName="n")])
    assert violations(cluster) == []
    cluster.apply([pod("second", "500m", nodeName="n")])
    (problem,) = violations(cluster)
    assert problem.startswith("n is filled 1.5 of cpu, and has 1. first is ")
    assert "; second is " in problem

    eventually(lambda: cluster.get("Pod", "second")["status"]["phase"] == "Running")
    cluster.patch("Pod", "second", {"status": {"phase": "Failed"}}, subresource="status")
    assert violations(cluster) == []
