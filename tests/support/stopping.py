"""Pods that keep their room after an eviction, until the test lets them go."""

SLOW_TO_STOP = "test.fogmarket.io/slow-to-stop"


def slow_to_stop(workload):
    workload["spec"]["template"]["metadata"]["finalizers"] = [SLOW_TO_STOP]
    return workload


def stopping(cluster):
    found = (each["metadata"] for each in cluster.list("Pod") if "nodeName" in each["spec"])
    return [each for each in found if "deletionTimestamp" in each and each.get("finalizers")]


def let_go(cluster, metadata):
    gone = {"metadata": {"finalizers": None}}
    cluster.patch("Pod", metadata["name"], gone, metadata["namespace"])
