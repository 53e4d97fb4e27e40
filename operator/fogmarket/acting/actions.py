"""What a round does to pods, and how each service stands."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from fogmarket.api.status import Loan
from fogmarket.records.bodies import Body
from fogmarket.records.phrases import ConditionState
from fogmarket.records.pods import PodRecord
from fogmarket.records.services import ServiceRecord
from fogmarket.records.sized.routes import OwnedRecord


@dataclass(frozen=True)
class Create:
    service: ServiceRecord
    body: Body


@dataclass(frozen=True)
class ResizeInPlace:
    service: ServiceRecord
    pod: PodRecord
    patch: Body
    annotations_first: dict[str, str]
    """Before a shrink, so that the application can let go of what it is about to lose."""


@dataclass(frozen=True)
class Annotate:
    pod: PodRecord
    annotations: dict[str, str]


@dataclass(frozen=True)
class Delete:
    """Only for pods that serve nobody: never bound, or finished."""

    pod: PodRecord


@dataclass(eq=False)
class Vacancy:
    """The room of one evicted pod, until another pod uses it."""

    victim: PodRecord
    service: ServiceRecord
    claimant: PodRecord
    """The waiting pod that it is for, with that pod's service."""
    neighbours: set[str]
    """The UIDs of the pods that were on its node at the last look."""
    free_since: float | None = None


@dataclass(frozen=True)
class Evict:
    service: ServiceRecord
    pod: PodRecord
    reason: str
    why: str
    successor: Body | None = None
    """The pod stays unless the API server would accept this one in its place."""
    vacancy: Vacancy | None = None
    fails_its_job: bool = False
    """Its Job has asked to fail when it loses a pod, so this one is to be counted."""


@dataclass(frozen=True)
class Probe:
    """An eviction as a dry run, to learn whether a real one would be refused."""

    pod: PodRecord


@dataclass(frozen=True)
class Preempt:
    """Carries out a Preemption. The requests are sent in order, and the first refusal ends them."""

    service: ServiceRecord
    waiting: Sequence[PodRecord]
    least_waiting: int
    """Nothing is sent unless this many of the claimant's pods still wait."""
    requests: Sequence[Probe | Evict]

    @property
    def evictions(self) -> list[Evict]:
        return [each for each in self.requests if isinstance(each, Evict)]


@dataclass(frozen=True)
class Recreate:
    """Removes a pod that waits for the wrong scheduler, so that its controller makes it again."""

    pod: PodRecord
    why: str


@dataclass(frozen=True)
class Tolerate:
    """Lets a waiting pod onto nodes that Preemptions have tainted with these values."""

    pod: PodRecord
    values: tuple[str, ...]


@dataclass(frozen=True)
class Scale:
    """Writes `spec.replicas`, or removes it."""

    service: ServiceRecord
    replicas: int | None


@dataclass(frozen=True)
class Classify:
    """Puts a sized pod behind the Service of one size class."""

    pod: PodRecord
    size_class: str


@dataclass(frozen=True)
class KeepObject:
    """Makes or updates an HTTPRoute or a Service of a FogService; without a body, removes it."""

    service: ServiceRecord
    kind: str
    key: str
    present: OwnedRecord | None
    body: Body | None


Action = (
    Create
    | ResizeInPlace
    | Annotate
    | Delete
    | Evict
    | Probe
    | Preempt
    | Recreate
    | Scale
    | Classify
    | KeepObject
)


@dataclass
class PodReport:
    """How one service's pods stand. It becomes the `Enforced` condition."""

    settled: ConditionState
    """What to say when there is no problem."""
    problems: dict[str, str] = field(default_factory=dict)
    """One message for each reason."""
    held_back: dict[str, dict[str, int]] = field(default_factory=dict)
    """By node and pod set."""
    running: int = 0
    waiting: int = 0
    awaiting_room: int = 0
    """Of those that wait, the ones that its budget would pay for."""
    notes: list[str] = field(default_factory=list)
    """Worth knowing, though nothing is wrong."""
    loan: Loan | None = None
    routed: ConditionState | None = None

    def add(self, reason: str, message: str) -> None:
        self.problems.setdefault(reason, message)

    @property
    def condition(self) -> ConditionState:
        if not self.problems:
            return self.settled._replace(message=" ".join([self.settled.message, *self.notes]))
        reasons = sorted(self.problems, key=_BY_URGENCY.index)
        messages = [self.problems[each] for each in reasons] + self.notes
        return ConditionState(False, reasons[0], " ".join(messages))


# What a person has to act on comes before what will pass by itself.
NEEDS_A_PERSON = (
    "PodRefused",
    "DisruptionBudget",
    "EvictionRefused",
    "PodFailed",
    "Unbindable",
    "OtherScheduler",
    "RolloutBlocked",
    "SharedPods",
    "PodsBypassMarket",
    "NotReclaimable",
)
_BY_URGENCY = (
    "SchedulerDown",
    *NEEDS_A_PERSON,
    "JobGrace",
    "WaitingForRoom",
    "Resizing",
    "RollingOut",
    "Starting",
)
