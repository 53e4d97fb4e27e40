"""What the market keeps of the controllers that roll pods out."""

from dataclasses import dataclass

from fogmarket.records.applications.roles import REVISION_ANNOTATIONS, whole_number
from fogmarket.records.bodies import NOTHING, Body, dig, parent_of


@dataclass(frozen=True, slots=True)
class ReplicaSetRecord:
    revision: int
    """The highest is what its Deployment rolls toward, also after a rollback. 0 without one."""
    available: int
    """Its pods that have been ready for `minReadySeconds`."""
    parent: tuple[str, ...] = ()


@dataclass(frozen=True, slots=True)
class StatefulSetRecord:
    rolling_to: str
    """The revision that all its pods are to get; empty if Kubernetes will not replace them all."""
    parent: tuple[str, ...] = ()


def read_replica_set(body: Body) -> ReplicaSetRecord:
    stated = (dig(body, "metadata", "annotations", key) for key in REVISION_ANNOTATIONS)
    revision = max(whole_number(each) or 0 for each in stated)
    return ReplicaSetRecord(
        revision, dig(body, "status", "availableReplicas") or 0, parent_of(body)
    )


def read_stateful_set(body: Body) -> StatefulSetRecord:
    strategy = dig(body, "spec", "updateStrategy") or NOTHING
    by_hand = strategy.get("type") == "OnDelete" or dig(strategy, "rollingUpdate", "partition")
    rolling_to = "" if by_hand else dig(body, "status", "updateRevision") or ""
    return StatefulSetRecord(rolling_to, parent_of(body))
