from fogmarket.sandbox.audit import violations
from fogmarket.sandbox.builders import node, pod


def test_an_overfilled_node_is_named_with_its_pods(cluster):
    cluster.apply([node("n", 1), pod("first", 1, nodeName="n")])
    assert violations(cluster) == []
    cluster.apply([pod("second", "500m", nodeName="n")])
    (problem,) = violations(cluster)
    assert problem.startswith("n is filled 1.5 of cpu, and has 1. first is ")
    assert "; second is " in problem
