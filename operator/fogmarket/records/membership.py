"""Which service each pod belongs to. Every pod is counted exactly once."""

from collections import defaultdict
from collections.abc import Container, Iterable, Sequence
from dataclasses import dataclass, field

from fogmarket.api.selectors import selects
from fogmarket.records.pods import PodRecord
from fogmarket.records.services import ServiceRecord
from fogmarket.records.sized.sizing import Sizing


@dataclass
class ServicePods:
    pods: list[PodRecord] = field(default_factory=list)
    """The whole pods that it selects."""
    sized: list[tuple[PodRecord, Sizing]] = field(default_factory=list)
    """The sized pods that we made for it, finished ones too."""
    bypassing: list[PodRecord] = field(default_factory=list)
    """Selected, but placed by another scheduler, so not ours to manage."""
    awaiting_a_third: list[PodRecord] = field(default_factory=list)
    """In an enrolled namespace, they wait for a third scheduler, and so bid nothing."""
    shared_with: dict[str, str] = field(default_factory=dict)
    """Other services that select some of the same pods, each with the one that has those pods."""

    def wanted(self, traded: Container[str]) -> list[PodRecord]:
        return [pod for pod in self.pods if is_wanted(pod, traded)]


def is_wanted(pod: PodRecord, traded: Container[str]) -> bool:
    """Whether it asks for a place on a traded node, or has one."""
    # A StatefulSet's pod is replaced only once it is gone; the demand for it does not lapse.
    lives = pod.live or pod.owner_kind == "StatefulSet"
    return lives and not pod.gated and (not pod.node or pod.node in traded)


def claimants(pod: PodRecord, neighbours: Iterable[ServiceRecord]) -> list[ServiceRecord]:
    """The services of the pod's namespace that select it. The oldest comes first, and has it."""
    selecting = [
        service
        for service in neighbours
        if service.pod_selector is not None and selects(service.pod_selector, pod.labels)
    ]
    by_label = [service for service in selecting if not service.takes_the_rest]
    return sorted(by_label or selecting, key=lambda service: (service.created, service.name))


def assign_pods(
    services: Sequence[ServiceRecord], pods: Iterable[PodRecord], enrolled: Container[str] = ()
) -> tuple[dict[str, ServicePods], list[PodRecord]]:
    """Each service's pods by its key, and the pods that belong to no service."""
    members = {service.key: ServicePods() for service in services}
    by_namespace = defaultdict(list)
    for service in services:
        by_namespace[service.namespace].append(service)
    # Replicas share one labels object, so a workload is matched once.
    matched: dict[tuple[str, int], list[ServiceRecord]] = {}
    makers = {(service.namespace, service.name): service for service in services if service.spec}
    unmanaged = []
    for pod in pods:
        if pod.sizing:
            maker = makers.get((pod.namespace, pod.owner_name))
            if maker and maker.uid in (pod.sizing.owner_uid, ""):
                members[maker.key].sized.append((pod, pod.sizing))
                continue
        if pod.finished:
            continue
        kind = pod.namespace, id(pod.labels)
        if kind not in matched:
            matched[kind] = claimants(pod, by_namespace[pod.namespace])
            for rival in matched[kind][1:]:
                owner = matched[kind][0]
                members[owner.key].shared_with[rival.name] = owner.name
                members[rival.key].shared_with[owner.name] = owner.name
        if matched[kind] and (
            pod.uses_our_scheduler or (pod.joins_with_its_namespace and pod.namespace in enrolled)
        ):
            members[matched[kind][0].key].pods.append(pod)
            continue
        unmanaged.append(pod)
        if matched[kind] and pod.third_scheduler and pod.namespace in enrolled:
            members[matched[kind][0].key].awaiting_a_third.append(pod)
        elif matched[kind] and pod.live and (pod.can_enroll or not matched[kind][0].takes_the_rest):
            members[matched[kind][0].key].bypassing.append(pod)
    return members, unmanaged
