"""What the operator has learnt from trying. Losing it costs one more try, and nothing else."""

import math
from collections.abc import Collection, Hashable
from dataclasses import dataclass, field
from typing import NamedTuple

from fogmarket.bidding.eligibility import Exclusion
from fogmarket.bidding.holdings import Protections
from fogmarket.records.bodies import Resources
from fogmarket.records.phrases import ConditionState
from fogmarket.records.pods import PodRecord

PROTECTED_AFTER_SECONDS = 14.0
"""A pod whose eviction is refused for this long is charged to its team where it runs."""
_PROBE_LIFE_SECONDS = 10.0


@dataclass
class Backoff:
    """Something that was refused, and when to try it again."""

    reason: str
    message: str
    retry_at: float
    count: int


@dataclass
class UnbindableQuota:
    """A service's record of quota that the scheduler would not use."""

    exclusion: Exclusion
    subject: Hashable
    """The spec and pods that it was learnt on; it is void once they change."""
    running: int
    strikes: int = 0
    """Moves of the quota since a pod last bound."""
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


class Reservation(NamedTuple):
    """Places on a node that have been taken out of a quota, but may still be filled."""

    allowed: int
    place: Resources
    until: float


@dataclass
class History:
    reservations: dict[str, dict[tuple[str, str], Reservation]] = field(default_factory=dict)
    """By service, and then by node and pod set."""
    refused: dict[Hashable, RefusedEviction] = field(default_factory=dict)
    """By disruption group if a disruption budget refused, and otherwise by the pod's UID."""
    evictable: dict[Hashable, float] = field(default_factory=dict)
    """When a probe last passed, by disruption group."""
    replaced: dict[Hashable, Replaced] = field(default_factory=dict)
    bypassing: dict[Hashable, ConditionState] = field(default_factory=dict)
    """Workloads whose new pods still go to the default scheduler."""
    backoffs: dict[Hashable, Backoff] = field(default_factory=dict)
    unbindable: dict[str, UnbindableQuota] = field(default_factory=dict)
    disrupted_at: float = 0.0
    _timers: dict[Hashable, float] = field(default_factory=dict)
    _running_timers: dict[Hashable, float] = field(default_factory=dict)

    @property
    def exclusions(self) -> dict[str, Exclusion]:
        return {key: each.exclusion for key, each in self.unbindable.items() if each.until}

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

    def restart(self, what: Hashable, now: float) -> None:
        self._running_timers[what] = now

    def end_round(self, now: float, services: Collection[str]) -> None:
        """`services` has the keys of services, and of their pod sets."""
        self._timers, self._running_timers = self._running_timers, {}
        self.reservations = {
            key: each for key, each in self.reservations.items() if each and key in services
        }
        self.unbindable = {key: each for key, each in self.unbindable.items() if key in services}
        self.backoffs = {k: each for k, each in self.backoffs.items() if each.retry_at > now - 600}
        self.replaced = {k: each for k, each in self.replaced.items() if each.at > now - 600}
        self.refused = {k: each for k, each in self.refused.items() if each.last > now - 30}
        self.evictable = {k: at for k, at in self.evictable.items() if at > now - 30}
