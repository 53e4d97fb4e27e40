"""What must hold at every moment, checked from the cluster's objects alone."""

from collections import Counter
from collections.abc import Iterable, Iterator

from fogmarket.records.bodies import Body, Resources, dig, find_condition, read_resources
from fogmarket.records.pods import read_pod
from fogmarket.records.requests import effective_request
from fogmarket.records.resources import total
from fogmarket.sandbox.cluster import Cluster


def violations(cluster: Cluster) -> list[str]:
    """Nodes that are granted or filled beyond their size, and sized pods that exist twice."""
    sizes = {
        node["metadata"]["name"]: read_resources(node["status"]["allocatable"], "allocatable")
        for node in cluster.list("Node")
    }
    grants = [
        (each["node"], read_resources(each.get("resources"), "resources"))
        for service in cluster.list("FogService")
        for each in dig(service, "status", "allocations") or ()
    ]
    pods = [pod for pod in cluster.list("Pod") if pod["spec"].get("nodeName")]
    # A pod that has ended holds no room, for the scheduler and the kubelet alike.
    holding = [pod for pod in pods if not read_pod(pod).finished]
    requests = [(pod["spec"]["nodeName"], effective_request(pod)) for pod in holding]
    sized = Counter(
        (owner["name"], pod["spec"]["nodeName"])
        for pod in pods
        for owner in pod["metadata"].get("ownerReferences", ())
        if owner["kind"] == "FogService"
    )
    return [
        *(excess for _, excess in _excesses("granted", grants, sizes)),
        *(
            f"{excess}. {_pods_on(node, holding)}"
            for node, excess in _excesses("filled", requests, sizes)
        ),
        *(
            f"{name} has {count} pods on {node}"
            for (name, node), count in sized.items()
            if count > 1
        ),
    ]


def _pods_on(node: str, pods: Iterable[Body]) -> str:
    return "; ".join(
        f"{pod['metadata']['name']} is {pod['status']['phase']}, "
        f"and {pod['spec']['schedulerName']} bound it at "
        f"{find_condition(pod, 'PodScheduled').get('lastTransitionTime')}"
        for pod in pods
        if pod["spec"]["nodeName"] == node
    )


def _excesses(
    verb: str, amounts: Iterable[tuple[str, Resources]], sizes: dict[str, dict[str, float]]
) -> Iterator[tuple[str, str]]:
    """Each with its node."""
    amounts = list(amounts)
    for node, size in sizes.items():
        for name, amount in total(each for where, each in amounts if where == node).items():
            if name in size and amount > size[name] * (1 + 1e-12):
                yield node, f"{node} is {verb} {amount:g} of {name}, and has {size[name]:g}"
