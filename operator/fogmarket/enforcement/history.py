"""What the operator has learnt from trying. Losing it costs one more try, and nothing else."""

from collections.abc import Collection, Hashable
from dataclasses import dataclass, field
from typing import NamedTuple

from fogmarket.bidding.eligibility import Exclusion
from fogmarket.records.bodies import Resources
from fogmarket.records.pods import PodRecord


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


class Reservation(NamedTuple):
    """Places on a node that have been taken out of a quota, but may still be filled."""

    allowed: int
    place: Resources
    until: float


@dataclass
class History:
    reservations: dict[str, dict[str, Reservation]] = field(default_factory=dict)
    """By service and node."""
    backoffs: dict[Hashable, Backoff] = field(default_factory=dict)
    unbindable: dict[str, UnbindableQuota] = field(default_factory=dict)
    disrupted_at: float = 0.0
    _timers: dict[Hashable, float] = field(default_factory=dict)
    _running_timers: dict[Hashable, float] = field(default_factory=dict)

    @property
    def exclusions(self) -> dict[str, Exclusion]:
        return {key: each.exclusion for key, each in self.unbindable.items() if each.until}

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

    def since(self, what: Hashable, now: float) -> float:
        """A timer: it starts at the first call, and stops after a round without a call."""
        return self._running_timers.setdefault(what, self._timers.get(what, now))

    def is_timing(self, what: Hashable) -> bool:
        return what in self._timers

    def restart(self, what: Hashable, now: float) -> None:
        self._running_timers[what] = now

    def end_round(self, now: float, services: Collection[str]) -> None:
        self._timers, self._running_timers = self._running_timers, {}
        self.reservations = {
            key: each for key, each in self.reservations.items() if each and key in services
        }
        self.unbindable = {key: each for key, each in self.unbindable.items() if key in services}
        self.backoffs = {k: each for k, each in self.backoffs.items() if each.retry_at > now - 600}
