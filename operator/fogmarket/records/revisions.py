"""What the market keeps of the controllers that roll pods out."""

from dataclasses import dataclass

from fogmarket.records.bodies import NOTHING, Body, dig


@dataclass(frozen=True, slots=True)
class ReplicaSetRecord:
    revision: int
    """The highest is what its Deployment rolls toward, also after a rollback. 0 without one."""
    available: int
    """Its pods that have been ready for `minReadySeconds`."""


@dataclass(frozen=True, slots=True)
class StatefulSetRecord:
    rolling_to: str
    """The revision that all its pods are to get; empty if Kubernetes will not replace them all."""


def read_replica_set(body: Body) -> ReplicaSetRecord:
    revision = str(dig(body, "metadata", "annotations", "deployment.kubernetes.io/revision"))
    number = int(revision) if revision.isdecimal() and len(revision) < 19 else 0
    return ReplicaSetRecord(number, dig(body, "status", "availableReplicas") or 0)


def read_stateful_set(body: Body) -> StatefulSetRecord:
    strategy = dig(body, "spec", "updateStrategy") or NOTHING
    by_hand = strategy.get("type") == "OnDelete" or dig(strategy, "rollingUpdate", "partition")
    return StatefulSetRecord("" if by_hand else dig(body, "status", "updateRevision") or "")
