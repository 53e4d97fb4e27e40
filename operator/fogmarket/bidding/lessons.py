"""What earlier rounds have learnt, and the clearing takes into account. `History` keeps it."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from fogmarket.records.phrases import ConditionState
from fogmarket.records.pods import PodRecord

Protections = Mapping[Hashable, ConditionState]
"""Why evicting has proved useless: by a pod's UID, its disruption group, or its workload."""


@dataclass
class Exclusion:
    """Nodes on which a service's sized pod cannot start, for a cause that we do not model."""

    cause: str
    nodes: set[str] = field(default_factory=set)
    everywhere: bool = False


class KeptRoom(NamedTuple):
    """Room for pods like this one, which their service is expected to want again."""

    service: str
    pod: PodRecord
    bottom: int
    top: int
    """Its demand flaps between these numbers of pods."""
    nodes: frozenset[str]
    """Where such pods have run."""
    taken_from: frozenset[tuple[str, str]]
    """The kinds and names of teams."""


@dataclass(frozen=True)
class Lessons:
    exclusions: Mapping[str, Exclusion] = field(default_factory=dict)
    """By service."""
    kept: Sequence[KeptRoom] = ()
    protected: Protections = field(default_factory=dict)
    without_a_loan: Mapping[str, int] = field(default_factory=dict)
    """By new ReplicaSet: how many pods it had available when no room could be lent for the next."""
    room_made: Mapping[str, Mapping[str, int]] = field(default_factory=dict)
    """By pod set and node: how many of its pods will run there, now that others were evicted."""
    paused_gangs: Mapping[str, str] = field(default_factory=dict)
    """Why, by the gang's key."""
    lost: Mapping[tuple[str, str], int] = field(default_factory=dict)
    """By pod set and node: the situation in which it last lost a pod there."""
