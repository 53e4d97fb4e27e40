"""What the operator has learnt from trying. Losing it costs one more try, and nothing else."""

from collections import Counter
from collections.abc import Collection, Hashable
from dataclasses import dataclass, field
from typing import NamedTuple

from fogmarket.acting.actions import Evict, Vacancy
from fogmarket.bidding.lessons import Exclusion, Protections
from fogmarket.records.bodies import Resources
from fogmarket.records.phrases import ConditionState
from fogmarket.records.pods import PodRecord

PROTECTED_AFTER_SECONDS = 14.0
"""A pod whose eviction is refused for this long is charged to its team where it runs."""
IN_VAIN_AFTER_SECONDS = 120.0
"""How long a Preemption waits for others: for a volume to be made, or for a victim's migration."""
_SETTLING_SECONDS = 2.0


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
    may_be_migrating: bool
    """A webhook denied the real request, which may have started to move the pod by other means."""
    together: int = 1
    """If above 1, its disruption budget would let it go alone, but not so many pods at once."""

    @property
    def is_lasting(self) -> bool:
        patience = IN_VAIN_AFTER_SECONDS if self.may_be_migrating else PROTECTED_AFTER_SECONDS
        return self.last - self.first >= patience


class Division(NamedTuple):
    """How a node is divided between sized pods and the pods that the extender binds."""

    sized: Resources
    places: Counter[str]
    """By pod set."""
    since: float
    """When the extender's part last shrank."""

    @property
    def settles_at(self) -> float:
        """Until then, the extender may still go by a division that gave it more."""
        return self.since + _SETTLING_SECONDS


@dataclass
class History:
    refused: dict[Hashable, RefusedEviction] = field(default_factory=dict)
    """By disruption group if a disruption budget refused, and otherwise by the pod's UID."""
    backoffs: dict[Hashable, Backoff] = field(default_factory=dict)
    unbindable: dict[str, UnbindableQuota] = field(default_factory=dict)
    vacancies: list[Vacancy] = field(default_factory=list)
    in_vain: Counter[tuple[str, str, str]] = field(default_factory=Counter)
    """Evictions, by the claimant's namespace and service, and by what became of it."""
    questions: dict[str, tuple[Hashable, str, float]] = field(default_factory=dict)
    """By a waiting pod's UID: the situation that the scheduler was asked about, how, and when."""
    without_a_loan: dict[str, int] = field(default_factory=dict)
    divisions: dict[str, Division] = field(default_factory=dict)
    """By node, as the last round left them."""
    disruptions: list[float] = field(default_factory=list)
    """When the latest evictions were made."""
    waits: dict[Hashable, float] = field(default_factory=dict)
    """What the last round was waiting for, each with the time when that wait began."""

    @property
    def protected(self) -> Protections:
        return {key: each.condition for key, each in self.refused.items() if each.is_lasting}

    def refusal_of(self, pod: PodRecord) -> RefusedEviction | None:
        return self.refused.get(pod.uid) or self.refused.get(pod.disruption_group)

    def back_off(
        self, what: Hashable, reason: str, message: str, now: float, *, first: float, longest: float
    ) -> Backoff:
        """The wait doubles with each refusal in a row."""
        count = self.backoffs[what].count + 1 if what in self.backoffs else 1
        wait = min(first * 2 ** min(count - 1, 20), longest)
        backoff = self.backoffs[what] = Backoff(reason, message, now + wait, count)
        return backoff

    def eviction_refused(
        self, pod: PodRecord, reason: str, message: str, now: float, *, may_be_migrating: bool
    ) -> None:
        self.back_off(("evict", pod.uid), reason, message, now, first=1, longest=8)
        condition = ConditionState(False, reason, message)
        key = pod.disruption_group if reason == "DisruptionBudget" else pod.uid
        new = RefusedEviction(condition, now, now, may_be_migrating and not pod.sizing)
        self.refused[key] = self.refused.get(key, new)._replace(condition=condition, last=now)

    def too_many_at_once(self, pod: PodRecord, message: str, together: int, now: float) -> None:
        condition = ConditionState(False, "DisruptionBudget", message)
        new = RefusedEviction(condition, now, now, may_be_migrating=False, together=together)
        self.refused[pod.uid] = self.refused.get(pod.uid, new)._replace(last=now)

    def statuses_written(self, round_began: float, now: float) -> None:
        """The extender can only now learn of the divisions that this round has changed."""
        for node, each in self.divisions.items():
            if each.since == round_began:
                self.divisions[node] = each._replace(since=now)

    def eviction_allowed(self, pod: PodRecord) -> None:
        self.backoffs.pop(("evict", pod.uid), None)
        self.refused.pop(pod.uid, None)
        self.refused.pop(pod.disruption_group, None)

    def evicted(self, eviction: Evict, now: float) -> None:
        self.disruptions.append(now)
        self.eviction_allowed(eviction.pod)
        self.vacancies += filter(None, [eviction.vacancy])

    def forget_the_old(self, now: float, services: Collection[str]) -> None:
        self.unbindable = {key: each for key, each in self.unbindable.items() if key in services}
        self.backoffs = {k: each for k, each in self.backoffs.items() if each.retry_at > now - 600}
        self.refused = {k: each for k, each in self.refused.items() if each.last > now - 30}
