"""What the operator has learnt from trying. Losing it costs one more try, and nothing else."""

from collections.abc import Collection, Hashable
from dataclasses import dataclass, field
from typing import NamedTuple

from fogmarket.bidding.eligibility import Block
from fogmarket.records.bodies import Resources


@dataclass
class Setback:
    """Something that was refused, and when to try it again."""

    reason: str
    message: str
    retry_at: float
    count: int


@dataclass
class Suspicion:
    """A service's record of quota that the scheduler would not use."""

    block: Block
    about: Hashable
    """The spec and pods that it was learnt on; it is void once they change."""
    running: int
    strikes: int = 0
    lapses: int = 0
    until: float = 0.0


class Closing(NamedTuple):
    """Places on a node that have been taken out of a quota, but may still be filled."""

    allowed: int
    place: Resources
    until: float


@dataclass
class Memory:
    closing: dict[str, dict[str, Closing]] = field(default_factory=dict)
    """By service and node."""
    setbacks: dict[Hashable, Setback] = field(default_factory=dict)
    suspicions: dict[str, Suspicion] = field(default_factory=dict)
    disrupted_at: float = 0.0
    _timers: dict[Hashable, float] = field(default_factory=dict)
    _running_timers: dict[Hashable, float] = field(default_factory=dict)

    @property
    def blocks(self) -> dict[str, Block]:
        return {key: each.block for key, each in self.suspicions.items() if each.until}

    def set_back(
        self, what: Hashable, reason: str, message: str, now: float, *, first: float, longest: float
    ) -> Setback:
        """The wait doubles with each setback in a row."""
        count = self.setbacks[what].count + 1 if what in self.setbacks else 1
        wait = min(first * 2 ** min(count - 1, 20), longest)
        setback = self.setbacks[what] = Setback(reason, message, now + wait, count)
        return setback

    def since(self, what: Hashable, now: float) -> float:
        """When the unbroken run of rounds began that have asked about this."""
        return self._running_timers.setdefault(what, self._timers.get(what, now))

    def is_timing(self, what: Hashable) -> bool:
        return what in self._timers

    def restart(self, what: Hashable, now: float) -> None:
        self._running_timers[what] = now

    def end_round(self, now: float, services: Collection[str]) -> None:
        self._timers, self._running_timers = self._running_timers, {}
        self.closing = {key: each for key, each in self.closing.items() if each and key in services}
        self.suspicions = {key: each for key, each in self.suspicions.items() if key in services}
        self.setbacks = {k: each for k, each in self.setbacks.items() if each.retry_at > now - 600}
