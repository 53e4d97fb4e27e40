import threading

from fogmarket.sandbox.builders import node
from fogmarket.sandbox.kwok import UNMANAGED_LABEL
from tests.support.cluster import eventually


def test_a_node_becomes_ready_although_its_first_lease_was_refused(cluster):
    quota = "ResourceQuota", "no-leases", "kube-node-lease"
    body = {
        "apiVersion": "v1",
        "kind": quota[0],
        "metadata": {"name": quota[1], "namespace": quota[2]},
        "spec": {"hard": {"count/leases.coordination.k8s.io": "0"}},
    }
    cluster.apply([body])
    eventually(lambda: cluster.get(*quota)["status"].get("used"))
    lifting = threading.Timer(1.5, cluster.delete, quota)
    lifting.start()
    cluster.apply([node("late")])
    lifting.join()
    assert cluster.get("Lease", "late", "kube-node-lease")
    assert UNMANAGED_LABEL not in cluster.get("Node", "late")["metadata"]["labels"]
