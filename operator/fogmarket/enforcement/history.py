"""What the operator has learnt from trying. Losing it costs one more try, and nothing else."""

import math
from collections import Counter
from collections.abc import Collection, Hashable
from dataclasses import dataclass, field
from typing import NamedTuple

from fogmarket.bidding.lessons import Exclusion, KeptRoom, Lessons, Protections
from fogmarket.enforcement.actions import Claimant, Evict
from fogmarket.records.phrases import ConditionState
from fogmarket.records.pods import PodRecord
from fogmarket.records.services import ServiceRecord

PROTECTED_AFTER_SECONDS = 14.0
"""A pod whose eviction is refused for this long is charged to its team where it runs."""
_PROBE_LIFE_SECONDS = 10.0
STARTING_SECONDS = 10.0


@dataclass
class Backoff:
    """Something that was refused, and when to try it again."""

    reason: str
    message: str
    retry_at: float
    count: int


@dataclass
class UnbindableQuota:
    """A service's record of nodes on which the scheduler would not start its sized pods."""

    exclusion: Exclusion
    subject: Hashable
    """The spec that it was learnt on; it is void once that changes."""
    strikes: int = 0
    """Moves of the quota."""
    lapses: int = 0
    """How often the exclusion has run out. It lasts twice as long each time."""
    until: float = 0.0


class RefusedEviction(NamedTuple):
    condition: ConditionState
    first: float
    last: float


class Replaced(NamedTuple):
    """A workload whose pods of the default scheduler we have begun to remove."""

    newest_pod: float
    """When the newest of them was made. A newer one shows that the admission policy missed it."""
    at: float


@dataclass
class RoomMade:
    """For one pod that waits."""

    victims: set[str] = field(default_factory=set)
    """UIDs."""
    free_since: float | None = None
    due_by: float = 0.0
    """Until then its pod is about to start, and no other is given the room. 0 afterwards."""
    is_offered: bool = False
    """A round has seen the room free, and has published what follows from that."""

    @property
    def is_due(self) -> bool:
        return bool(self.due_by) or self.free_since is None


@dataclass
class Claimed:
    """The evictions for one pod set that none of its pods has yet made use of."""

    service: ServiceRecord
    bound: set[str]
    """The UIDs of its pods that had a node at the last look."""
    waiting: set[str]
    rooms: dict[tuple[str, int], RoomMade] = field(default_factory=dict)
    """By the node, and how many of the set's pods will then run there."""
    is_withdrawn: bool = False
    """None of its pods waited at some time since, so the room is not kept for a later one."""


@dataclass(eq=False)
class Vacancy:
    """The room of one evicted pod, until another pod uses it."""

    victim: PodRecord
    claimant: Claimant
    neighbours: set[str]
    """The UIDs of the pods that were on its node at the last look."""
    free_since: float | None = None


@dataclass
class Swing:
    """Room that a service has taken from other teams for one kind of pod."""

    pod: PodRecord
    taken_from: set[tuple[str, str]] = field(default_factory=set)
    nodes: set[str] = field(default_factory=set)
    """Where its pods have run of late."""
    held_at: dict[int, float] = field(default_factory=dict)
    """By a number of pods: when it last had room for that many, if that was of late."""
    held: int = 0
    gave_up_at: float = -math.inf
    bottom: int = 0
    top: int = 0
    """It flaps between these numbers of pods. Both are 0 unless it does."""


@dataclass
class JobLosses:
    job_uid: str
    before: int
    """Its failures before we first removed one of its pods."""
    evicted: int = 0


@dataclass
class RunningLoan:
    replica_set: str
    since: float
    node: str = ""


@dataclass
class History:
    refused: dict[Hashable, RefusedEviction] = field(default_factory=dict)
    """By disruption group if a disruption budget refused, and otherwise by the pod's UID."""
    evictable: dict[Hashable, float] = field(default_factory=dict)
    """When a probe last passed, by disruption group."""
    replaced: dict[Hashable, Replaced] = field(default_factory=dict)
    bypassing: dict[Hashable, ConditionState] = field(default_factory=dict)
    """Workloads whose new pods still go to the default scheduler."""
    backoffs: dict[Hashable, Backoff] = field(default_factory=dict)
    unbindable: dict[str, UnbindableQuota] = field(default_factory=dict)
    claimed: dict[str, Claimed] = field(default_factory=dict)
    """By pod set."""
    vacancies: list[Vacancy] = field(default_factory=list)
    in_vain: Counter[tuple[str, str, str]] = field(default_factory=Counter)
    """Evictions, by the claimant's namespace and service, and by what became of it."""
    questions: dict[str, tuple[Hashable, str, float]] = field(default_factory=dict)
    """By a waiting pod's UID: the situation that the scheduler was asked about, how, and when."""
    swings: dict[tuple[str, str], Swing] = field(default_factory=dict)
    """By service and kind of pod."""
    lost: dict[tuple[str, str], int] = field(default_factory=dict)
    """By pod set and node: the situation in which it last lost a pod there."""
    loans: dict[tuple[str, str], RunningLoan] = field(default_factory=dict)
    no_loan_until: dict[tuple[str, str], float] = field(default_factory=dict)
    """Both by the team's kind and name."""
    without_a_loan: dict[str, int] = field(default_factory=dict)
    job_losses: dict[str, JobLosses] = field(default_factory=dict)
    paused_gangs: dict[str, Backoff] = field(default_factory=dict)
    settling: dict[str, float] = field(default_factory=dict)
    """Until when no sized pod may take room, by node."""
    disruptions: list[float] = field(default_factory=list)
    """When the latest evictions were made."""
    _timers: dict[Hashable, float] = field(default_factory=dict)
    _running_timers: dict[Hashable, float] = field(default_factory=dict)

    @property
    def lessons(self) -> Lessons:
        exclusions = {key: each.exclusion for key, each in self.unbindable.items() if each.until}
        kept = [
            KeptRoom(service, s.pod, s.bottom, s.top, frozenset(s.nodes), frozenset(s.taken_from))
            for (service, _), s in self.swings.items()
            if s.top
        ]
        made = {
            key: {node: pods for (node, pods), room in sorted(each.rooms.items()) if room.is_due}
            for key, each in self.claimed.items()
            if not each.is_withdrawn
        }
        return Lessons(
            exclusions=exclusions,
            kept=kept,
            protected=self.protected,
            without_a_loan=dict(self.without_a_loan),
            room_made=made,
            paused_gangs={key: each.message for key, each in self.paused_gangs.items()},
            lost=dict(self.lost),
        )

    @property
    def protected(self) -> Protections:
        lasting = {
            key: each.condition
            for key, each in self.refused.items()
            if each.last - each.first >= PROTECTED_AFTER_SECONDS
        }
        return lasting | self.bypassing

    def back_off(
        self, what: Hashable, reason: str, message: str, now: float, *, first: float, longest: float
    ) -> Backoff:
        """The wait doubles with each refusal in a row."""
        count = self.backoffs[what].count + 1 if what in self.backoffs else 1
        wait = min(first * 2 ** min(count - 1, 20), longest)
        backoff = self.backoffs[what] = Backoff(reason, message, now + wait, count)
        return backoff

    def eviction_refused(self, pod: PodRecord, reason: str, message: str, now: float) -> None:
        self.back_off(("evict", pod.uid), reason, message, now, first=1, longest=8)
        key = pod.disruption_group if reason == "DisruptionBudget" else pod.uid
        first = self.refused[key].first if key in self.refused else now
        self.refused[key] = RefusedEviction(ConditionState(False, reason, message), first, now)

    def removed(self, pod: PodRecord) -> None:
        if losses := self.job_losses.get(pod.job):
            losses.evicted += 1

    def evicted(self, eviction: Evict, now: float) -> None:
        self.disruptions.append(now)
        self.removed(eviction.pod)
        self.eviction_allowed(eviction.pod)
        if (claimant := eviction.claimant) is None:
            return
        self.vacancies.append(Vacancy(eviction.pod, claimant, set(eviction.neighbours)))
        pods, service = claimant.pod_set.pods, claimant.pod_set.service
        bound, waiting = {p.uid for p in pods if p.node}, {p.uid for p in pods if not p.node}
        if (
            earlier := self.claimed.get(claimant.pod_set.key)
        ) and earlier.service.uid != service.uid:
            del self.claimed[claimant.pod_set.key]
        claimed = self.claimed.setdefault(claimant.pod_set.key, Claimed(service, bound, waiting))
        claimed.is_withdrawn = False
        room = claimed.rooms.setdefault((eviction.pod.node, claimant.place), RoomMade())
        room.victims.add(eviction.pod.uid)
        room.free_since, room.due_by = None, now + STARTING_SECONDS
        room.is_offered = False

    def note_loss(self, pod_set: str, node: str, situation: int) -> None:
        self.lost = {where: then for where, then in self.lost.items() if then == situation}
        self.lost[pod_set, node] = situation

    def eviction_allowed(self, pod: PodRecord) -> None:
        self.backoffs.pop(("evict", pod.uid), None)
        self.refused.pop(pod.uid, None)
        self.refused.pop(pod.disruption_group, None)

    def probe_passed(self, pod: PodRecord, now: float) -> None:
        self.eviction_allowed(pod)
        self.evictable[pod.disruption_group] = now

    def is_known_evictable(self, pod: PodRecord, now: float) -> bool:
        group = pod.disruption_group
        is_refused = pod.uid in self.refused or group in self.refused
        return not is_refused and self.evictable.get(group, -math.inf) > now - _PROBE_LIFE_SECONDS

    def since(self, what: Hashable, now: float) -> float:
        """A timer: it starts at the first call, and stops after a round without a call."""
        return self._running_timers.setdefault(what, self._timers.get(what, now))

    def is_timing(self, what: Hashable) -> bool:
        return what in self._timers

    def started(self, what: Hashable) -> float:
        """inf for a timer that does not run."""
        return self._timers.get(what, math.inf)

    def restart(self, what: Hashable, now: float) -> None:
        self._running_timers[what] = now

    def end_round(self, now: float, services: Collection[str]) -> None:
        self._timers, self._running_timers = self._running_timers, {}
        self.settling = {node: end for node, end in self.settling.items() if end > now}
        self.no_loan_until = {key: end for key, end in self.no_loan_until.items() if end > now}
        self.unbindable = {key: each for key, each in self.unbindable.items() if key in services}
        self.backoffs = {k: each for k, each in self.backoffs.items() if each.retry_at > now - 600}
        self.replaced = {k: each for k, each in self.replaced.items() if each.at > now - 600}
        self.refused = {k: each for k, each in self.refused.items() if each.last > now - 30}
        self.evictable = {k: at for k, at in self.evictable.items() if at > now - 30}
