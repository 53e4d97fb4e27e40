"""What earlier rounds have done and learnt. `preemption/following.py` gathers it for a clearing."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field

from fogmarket.api.status import Preemption
from fogmarket.records.phrases import ConditionState

Protections = Mapping[Hashable, ConditionState]
"""Why evicting has proved useless: by a pod's UID, or by its disruption group."""


@dataclass
class Exclusion:
    """Nodes on which a service's sized pod cannot start, for a cause that we do not model."""

    cause: str
    nodes: set[str] = field(default_factory=set)
    everywhere: bool = False


@dataclass(frozen=True)
class Lessons:
    preemptions: Sequence[Preemption] = ()
    """The stored ones, brought up to date with the pods."""
    reserving: Sequence[Preemption] = ()
    """Those among them whose places no other pod may be granted."""
    exclusions: Mapping[str, Exclusion] = field(default_factory=dict)
    """By service."""
    protected: Protections = field(default_factory=dict)
    without_a_loan: Mapping[str, int] = field(default_factory=dict)
    """By new ReplicaSet: how many pods it had available when no room could be lent for the next."""
    paused: Mapping[str, Preemption] = field(default_factory=dict)
    """By pod set: the Preemption whose failure keeps it from making another."""
