"""Namespaces that have joined the market by a label, and the FogService that each then gets."""

from collections.abc import Container, Iterable, Sequence
from dataclasses import dataclass
from enum import Enum

from fogmarket.api.names import API_VERSION, ENROLL_LABEL, MANAGED_BY_LABEL
from fogmarket.records.bodies import Body, dig
from fogmarket.records.services import ServiceRecord

DEFAULT_OPERATOR_NAMESPACE = "fogmarket"
_SERVICE_NAMES = ("default", "enrolled")


class WebhookAnswer(Enum):
    """What the webhook does with new pods. It sends the value in reply to the operator's probe."""

    ADMITTING = "new pods get the fogmarket scheduler"
    DRY_RUN = "the FogMarket is in dry run"
    NO_LEADER = "no replica of the fogmarket scheduler is ready and leads"
    SILENT = (
        "the webhook does not answer: the fogmarket scheduler's pods are down, or the API server "
        "cannot reach their port"
    )


@dataclass(frozen=True, slots=True)
class NamespaceRecord:
    name: str
    labelled: bool
    """It has the label, and is not being deleted."""


def read_namespace(body: Body) -> NamespaceRecord:
    metadata = body["metadata"]
    labelled = dig(metadata, "labels", ENROLL_LABEL) == "true"
    return NamespaceRecord(metadata["name"], labelled and not metadata.get("deletionTimestamp"))


def may_enroll(namespace: str, operator_namespace: str) -> bool:
    """Our scheduler cannot place its own pods, nor those that the cluster needs to start it."""
    return namespace not in ("kube-system", operator_namespace)


def missing_services(enrolled: Iterable[str], services: Iterable[ServiceRecord]) -> list[Body]:
    """A FogService for each enrolled namespace in which none takes the rest of the pods."""
    services, missing = list(services), list[Body]()
    keys = {each.key for each in services}
    served = {each.namespace for each in services if each.takes_the_rest or is_default(each)}
    for namespace in sorted(set(enrolled) - served):
        free = [name for name in _SERVICE_NAMES if f"{namespace}/{name}" not in keys]
        for name in free[:1]:
            metadata = {
                "name": name,
                "namespace": namespace,
                "labels": {MANAGED_BY_LABEL: "fogmarket"},
            }
            head = {"apiVersion": API_VERSION, "kind": "FogService", "metadata": metadata}
            missing.append(head | {"spec": {"podSelector": {}}})
    return missing


def needless_services(
    enrolled: Container[str], services: Sequence[ServiceRecord]
) -> list[ServiceRecord]:
    """Those that we made, where the namespace has left, or its tenant has made one of their own."""
    own = {each.namespace for each in services if each.takes_the_rest and not is_default(each)}
    return [
        each
        for each in services
        if is_default(each) and (each.namespace not in enrolled or each.namespace in own)
    ]


def is_default(service: ServiceRecord) -> bool:
    return service.made_by_us and service.name in _SERVICE_NAMES
