"""Why a service's selector finds no pod to bid for."""

from collections.abc import Iterable

from fogmarket.api.errors import nearest, printable
from fogmarket.api.fogservice import FogServiceSpec
from fogmarket.api.names import SCHEDULER_NAME
from fogmarket.api.selectors import Term
from fogmarket.bidding.eligibility import Filter, NoBid, NodeFilters
from fogmarket.records.bodies import Labels
from fogmarket.records.phrases import plural
from fogmarket.records.services import ServiceRecord

_MOST_LABEL_SETS = 200


def no_pods(service: ServiceRecord, spec: FogServiceSpec, filters: NodeFilters) -> NoBid:
    """Raises NoBid itself if the service has no nodes either, since that comes first."""
    filters.for_pods(service.key, spec, []).require_a_node(up_to=Filter.SERVICE_SELECTOR)
    return NoBid("NoPods", _cause(service, filters))


def _cause(service: ServiceRecord, filters: NodeFilters) -> str:
    members = filters.members[service.key]
    if members.bypassing:
        return (
            f"spec.podSelector matches {plural(len(members.bypassing), 'pod')}, but none has "
            f"schedulerName: {SCHEDULER_NAME}; set it in the workload's pod template."
        )
    for pod in members.awaiting_a_third:
        return (
            f"Its pods name another scheduler, {printable(pod.third_scheduler)}, and wait for it."
        )
    for owner in sorted(set(members.shared_with.values()) - {service.name}):
        return f"The pods that spec.podSelector matches belong to the older FogService {owner}."
    if any(pod.live for pod in members.pods):
        return "The pods that spec.podSelector matches are gated, or on nodes that are not traded."
    hint = filters.snapshot.near_misses.get(service.key)
    if not hint and service.pod_selector:
        labels = filters.labels_in.get(service.namespace, [])[:_MOST_LABEL_SETS]
        hint = _misspelt_label(service.pod_selector, labels)
    said = f"spec.podSelector matches no live pod in namespace {service.namespace}."
    return f"{said} {hint}" if hint else said


def _misspelt_label(selector: Term, label_sets: Iterable[Labels]) -> str:
    """Looks for pods that fail one test of the selector, and that one narrowly."""
    for labels in label_sets:
        failed = [test for test in selector if not test.admits(labels.get(test.key))]
        if len(failed) != 1 or failed[0].operator != "In":
            continue
        key, _, values = failed[0]
        if key in labels:
            meant = key if nearest(labels[key], values[:20]) else None
        else:
            alike = [name for name, value in labels.items() if value in values]
            meant = nearest(key, alike, cutoff=0)
        if meant:
            return (
                f"It asks for {key}={values[0]}; did you mean "
                f"{printable(meant, 320)}={printable(labels[meant])}?"
            )
    return ""
