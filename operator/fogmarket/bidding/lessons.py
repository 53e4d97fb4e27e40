"""What earlier rounds have learnt, and the bids take into account. `History` keeps it."""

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
    """A service goes on bidding for this many pods like this one, even while it has fewer."""

    pod: PodRecord
    pods: int


@dataclass(frozen=True)
class Lessons:
    exclusions: Mapping[str, Exclusion] = field(default_factory=dict)
    kept: Mapping[str, Sequence[KeptRoom]] = field(default_factory=dict)
    """Both by service."""
    protected: Protections = field(default_factory=dict)
    without_a_loan: Mapping[str, int] = field(default_factory=dict)
    """By new ReplicaSet: how many pods it had available when no room could be lent for the next."""
    room_made: Mapping[str, Mapping[str, int]] = field(default_factory=dict)
    """By pod set and node: how many of its pods will run there, now that others were evicted."""
    pods_are_starting: bool = False
    """Some of that room was made moments ago."""
    is_making_room: bool = False
    """The last round had evictions to make for pods that wait."""
    paused_gangs: Mapping[str, str] = field(default_factory=dict)
    """Why, by the gang's key."""
    lost: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """By pod set: the nodes where it is not to take back the room that it has lost."""
