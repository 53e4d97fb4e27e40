"""Which pods form one application, by their roles and by chains of owners that end in a pod."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from fogmarket.records.pods import Application, PodRecord

_LONGEST_CHAIN = 16
_CYCLE = f"metadata.ownerReferences must not form a cycle, or a chain of over {_LONGEST_CHAIN}"

Records = Mapping[str, Mapping[str, Any]]


def with_applications(pods: Sequence[PodRecord], records: Records) -> list[PodRecord]:
    """The pods, each with its application. `records` are by kind, then by key."""
    parents = {(pod.namespace, pod.parent) for pod in pods if pod.parent}
    above = {each: _pods_above(*each, records) for each in parents}
    if all(each == [] for each in above.values()) and not any(
        pod.role.application or pod.role.is_head or pod.application for pod in pods
    ):
        return list(pods)
    owning = {pod.key for chain in above.values() for pod in chain or ()}
    members: dict[tuple[str, str], list[PodRecord]] = defaultdict(list)
    for pod in pods:
        root = (above.get((pod.namespace, pod.parent)) or [pod])[-1]
        # A pod that owns others is an application apart from its own siblings.
        is_apart = root.key in owning and not root.role.application
        members[pod.namespace, f"Pod {root.name}" if is_apart else root.family].append(pod)
    changed = {}
    for (_, name), own in members.items():
        heads = {pod.key for pod in own if pod.role.is_head or pod.key in owning}
        application = None
        if heads or own[0].role.application:
            application = _application(name, own, records)
        for pod in own:
            chain = above.get((pod.namespace, pod.parent), [])
            role = pod.role._replace(doubt=_CYCLE) if chain is None else pod.role
            if application or pod.application or chain is None:
                changed[pod.key] = replace(
                    pod,
                    role=role,
                    application=application,
                    is_head=pod.key in heads,
                    is_owned_by_a_pod=bool(chain),
                )
    return [changed.get(pod.key, pod) for pod in pods]


def _pods_above(
    namespace: str, parent: tuple[str, ...], records: Records
) -> list[PodRecord] | None:
    """From the nearest owner that is a pod to the furthest. None if the chain does not end."""
    found: list[PodRecord] = []
    for _ in range(_LONGEST_CHAIN + 1):
        owner = records.get(parent[0], {}).get(f"{namespace}/{parent[1]}") if parent else None
        if owner is None:
            return found
        if isinstance(owner, PodRecord):
            found.append(owner)
        parent = getattr(owner, "parent", ())
    return None


def _application(name: str, pods: list[PodRecord], records: Records) -> Application:
    jobs, live = records.get("Job", {}), [pod for pod in pods if pod.live] or pods
    return Application(
        name,
        created=min((pod.job in jobs and jobs[pod.job].created) or pod.created for pod in live),
        priority=max(pod.priority for pod in live),
        runs=any(pod.node and pod.live for pod in pods),
        finished=sum(pod.finished for pod in pods),
    )
