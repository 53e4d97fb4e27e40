import pytest

from fogmarket.acting.history import History
from fogmarket.enforcement.passes import enforce
from fogmarket.records.memo import Memo
from fogmarket.sandbox.builders import node, service
from fogmarket.status.statuses import service_status
from tests.support.operating import condition
from tests.support.planning import NOW, plan_of


@pytest.mark.parametrize(
    ("nodes", "name_length", "listed", "words"),
    [
        (5000, 20, 5000, "spends"),
        (5000, 120, 5000, "each node's resources"),
        (5200, 20, 5000, "only the largest 5000"),
    ],
)
def test_a_share_of_every_node_fits_in_a_status(cluster, nodes, name_length, listed, words):
    body = service("default/s", baseDemand={"cpu": "300m", "memory": "700Mi", "bandwidth": "7M"})
    plan = plan_of(
        body, *(node(f"{index:0{name_length}}", bandwidth="1G") for index in range(nodes))
    )
    status = service_status(
        plan.services[0], enforce(plan, History()).reports["default/s"], NOW, Memo()
    )
    cluster.apply([body])
    stored = cluster.patch("FogService", "s", {"status": status.body()}, subresource="status")[
        "status"
    ]
    assert (stored["nodes"], len(stored["allocations"])) == (nodes, listed)
    assert words in condition(stored, "Allocated")["message"]
