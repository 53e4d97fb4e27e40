"""A snapshot with more nodes like some that it has."""

from collections.abc import Mapping
from dataclasses import replace

from fogmarket.records.constraints import HOSTNAME
from fogmarket.records.pods import PodRecord
from fogmarket.records.snapshot import Snapshot


def with_more_nodes(snapshot: Snapshot, counts: Mapping[str, int]) -> Snapshot:
    """Each is ready, and has its model's size, labels, taints and DaemonSets."""
    if not counts:
        return snapshot
    # No real node's name has a plus in it.
    copies = {like: [f"{like}+{n + 1}" for n in range(count)] for like, count in counts.items()}
    nodes = [
        replace(
            node,
            name=name,
            labels={**node.labels, HOSTNAME: name},
            cordoned=False,
            not_ready_since=None,
        )
        for node in snapshot.nodes
        for name in copies.get(node.name, ())
    ]
    daemons = [
        replace(pod, name=f"{pod.name}~{name}", node=name)
        for pod in snapshot.pods
        if pod.owner_kind == "DaemonSet" and pod.live
        for name in copies.get(pod.node, ())
    ]
    pods = [_judged_alike(pod, copies) for pod in snapshot.pods]
    return replace(snapshot, nodes=snapshot.nodes + nodes, pods=pods + daemons)


def _judged_alike(pod: PodRecord, copies: Mapping[str, list[str]]) -> PodRecord:
    """Where the scheduler would run a pod on a node, it would on that node's like."""
    if not (pod.verdict and pod.verdict.only_on):
        return pod
    more = (copies[like] for like in pod.verdict.nodes & copies.keys())
    return replace(pod, verdict=pod.verdict._replace(nodes=pod.verdict.nodes.union(*more)))
