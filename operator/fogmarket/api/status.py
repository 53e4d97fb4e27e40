"""What the operator reports on FogServices and on the FogMarket."""

from datetime import UTC, datetime
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, ConfigDict, Field, PlainSerializer, WithJsonSchema

from fogmarket.api.model import ApiModel, as_stored

MAX_ALLOCATIONS = 5000
MAX_POD_SETS = 5000
MAX_WORKLOADS = 250
MAX_TEAMS = 2000
MAX_PREEMPTIONS = 1000
MAX_PREEMPTION_ENTRIES = 4000
"""Places and victims, of all Preemptions together. etcd stores at most 1.5 MiB."""
MAX_RIVALS = 3
MAX_WARNINGS = 50
MAX_WARNING_LENGTH = 1024

Word = Annotated[str, Field(max_length=64)]
Time = Annotated[str, Field(max_length=64, json_schema_extra={"format": "date-time"})]
Quantities = Annotated[dict[str, Word], Field(max_length=256)]
ObjectName = Annotated[str, Field(max_length=253)]
ObjectKey = Annotated[str, Field(max_length=320)]


def _as_seconds(time: object) -> object:
    return datetime.fromisoformat(time).timestamp() if isinstance(time, str) else time


def _as_time(seconds: float) -> str:
    text = datetime.fromtimestamp(seconds, UTC).isoformat(timespec="milliseconds")
    return text.replace("+00:00", "Z")


Moment = Annotated[
    float,
    BeforeValidator(_as_seconds),
    PlainSerializer(_as_time),
    WithJsonSchema({"type": "string", "format": "date-time", "maxLength": 64}),
]
"""Seconds since 1970 in Python, and a time on the wire."""
Outcome = Literal["Started", "Refused", "Withdrawn", "RoomTaken", "StillWaiting", "Cancelled"]


class StatusModel(ApiModel):
    """Unknown fields are passed over, since during an upgrade a newer operator may write them."""

    model_config = ConfigDict(extra="ignore", coerce_numbers_to_str=True)

    def body(self) -> dict[str, Any]:
        return dict(as_stored(self.model_dump(by_alias=True, exclude_unset=True)))


class Condition(StatusModel):
    """One aspect of the object's state."""

    type: Annotated[str, Field(max_length=316)]
    """The aspect, such as Allocated or Enforced."""
    status: Literal["True", "False", "Unknown"]
    """Whether it holds."""
    reason: Annotated[str, Field(min_length=1, max_length=1024)]
    """The cause, as one CamelCase word."""
    message: Annotated[str, Field(max_length=32768)]
    """The cause, and what to do about it."""
    last_transition_time: Time
    """When status last changed."""
    observed_generation: int | None = None
    """The metadata.generation that this condition describes."""


Conditions = Annotated[
    tuple[Condition, ...],
    Field(
        max_length=16,
        json_schema_extra={"x-kubernetes-list-type": "map", "x-kubernetes-list-map-keys": ["type"]},
    ),
]


class PodSetAllocation(StatusModel):
    """The places on one node for pods of one kind."""

    id: Word
    """Stands for the pods' workload, request, priority and constraints."""
    pods: int
    """The pods granted."""
    held_back: int | None = None
    """How many of those may not be bound, because other pods take up their room."""


class WorkloadStatus(StatusModel):
    """The pods of one controller, or like bare pods."""

    kind: Annotated[str, Field(max_length=253)]
    """Such as Deployment; Pod for bare pods."""
    name: Annotated[str, Field(max_length=253)]
    """The controller's name, or that of the first bare pod."""
    wanted: int
    """Its live pods."""
    running: int
    """Those that have a node."""
    granted: int
    """The pods that it is granted."""
    reason: Word
    """Why it is granted no more, in one word."""
    message: Annotated[str, Field(max_length=MAX_WARNING_LENGTH)] | None = None
    """The same in a sentence, if it is short of pods."""


class TeamStatus(StatusModel):
    """A root of the tree of budgets."""

    kind: Literal["Group", "Namespace", "FogService"]
    """What the team is."""
    name: Annotated[str, Field(max_length=320)]
    """The name of the group or namespace, or the FogService's namespace/name."""
    budget: float
    """Its credits."""
    spent: float | None = None
    """What its share costs. Absent without prices, and if it has a private service."""
    balance: float | None = None
    """With halfLifeSeconds: its savings in credit-seconds, or its debt if below 0. A team that has
    gone stays listed, with a budget of 0, until its debt has faded."""
    spending: float | None = None
    """With halfLifeSeconds: what its running pods cost, in credits."""
    turn_began_at: Moment | None = None
    """With halfLifeSeconds: since when its running pods have cost more than its budget."""


class TeamReference(StatusModel):
    """The team that a FogService belongs to."""

    kind: Literal["Group", "Namespace", "FogService"]
    """What the team is."""
    name: Annotated[str, Field(max_length=320)]
    """The name of the group or namespace, or the FogService's namespace/name."""
    budget: float
    """The whole team's credits."""


class BoundStatus(StatusModel):
    """The guarantee and the limit of one namespace or group."""

    kind: Literal["Group", "Namespace"]
    """What it is."""
    name: Word
    """The name of the group or namespace."""
    guarantee: Quantities | None = None
    """The guarantee in force, which is less than was stated if the guarantees exceed the supply."""
    limit: Quantities | None = None
    """The limit."""
    shortfall: Quantities | None = None
    """On the FogMarket: what it wants of its stated guarantee, and does not hold."""


Bounds = Annotated[tuple[BoundStatus, ...], Field(max_length=MAX_TEAMS)]


class Allocation(StatusModel):
    """What the service is granted on one node."""

    node: Annotated[str, Field(max_length=253)]
    """The node's name."""
    units: float | None = None
    """The units served on this node. Absent for a private service."""
    pods: int | None = None
    """The pods granted on this node."""
    held_back: int | None = None
    """How many of those pods may not be bound yet, because other pods still take up their room."""
    resources: Quantities | None = None
    """The amount granted of each resource, as quantities."""
    pod_sets: Annotated[tuple[PodSetAllocation, ...], Field(max_length=MAX_POD_SETS)] | None = None
    """Which pods the places are for. Absent means any that the service selects."""


class Loan(StatusModel):
    """One pod's room beyond the grants, lent so that a Deployment can surge."""

    deployment: Annotated[str, Field(max_length=253)]
    """The Deployment's name."""
    since: Time
    """When the loan began."""
    node: Annotated[str, Field(max_length=253)] | None = None
    """Where the next new pod may bind. Absent while none may."""
    pod_set: Word | None = None
    """The new pods' id."""
    pods: int | None = None
    """How many of them that node may then run."""


class FogServiceStatus(StatusModel):
    """What the service got at the last clearing."""

    units: float | None = None
    """The units that the service gets at equilibrium, before rounding."""
    granted_units: float | None = None
    """The units granted after rounding."""
    spent: float | None = None
    """The credits that the share costs."""
    unit_price: float | None = None
    """The credits that one unit costs on the service's cheapest nodes."""
    satiated: bool | None = None
    """Whether the service has reached its cap."""
    cap: float | None = None
    """The cap in force, from maxUnits and the matching pods. Absent if there is none."""
    effective_budget: float | None = None
    """Its own part of its team's budget. It spends more if others in the team leave credits."""
    team: TeamReference | None = None
    """Whose budget it spends."""
    bounds: Bounds | None = None
    """The guarantees and limits of its namespace, and of that namespace's groups."""
    nodes: int | None = None
    """The number of nodes on which the service has a grant."""
    mode: Literal["Advisory", "SizedPods", "WholePods"] | None = None
    """How the quota is used: SizedPods with a template, WholePods with a podSelector."""
    state: Word | None = None
    """The outcome in one word. The conditions say more."""
    share: Quantities | None = None
    """What it is due at equilibrium, before rounding, as quantities."""
    quota: Quantities | None = None
    """The sum of its grants over all nodes, as quantities."""
    allocations: Annotated[tuple[Allocation, ...], Field(max_length=MAX_ALLOCATIONS)] = ()
    """The grant on each node."""
    workloads: Annotated[tuple[WorkloadStatus, ...], Field(max_length=MAX_WORKLOADS)] | None = None
    """With a podSelector: how each workload stands. Of very many, those short of pods."""
    pod_sets: Annotated[tuple[Word, ...], Field(max_length=MAX_POD_SETS)] | None = None
    """The kinds of pods that the clearing told apart, for the scheduler."""
    loan: Loan | None = None
    """Present while a rollout runs on borrowed room."""
    wanted_pods: int | None = None
    """With a podSelector: the live pods that the clearing saw."""
    running_pods: int | None = None
    """The service's live pods that have a node."""
    waiting_pods: int | None = None
    """The service's pods that wait for quota, for room or for the scheduler."""
    observed_generation: int | None = None
    """The metadata.generation that this status describes."""
    conditions: Conditions = ()
    """Allocated says whether the service has a quota, Enforced whether pods are held to it, and
    Routed whether requests follow their sizes."""


class FairnessIndices(StatusModel):
    """Each is 1 or more where its guarantee holds for every service."""

    envy_free: float
    """The least ratio of a service's own share to another's, budget for budget."""
    proportionality: float
    """The least ratio of a service's share to its budget's part of the whole cluster."""
    sharing_incentive: float
    """The least ratio of a service's share to what splitting every node by budget would give."""


class PreemptionPlace(StatusModel):
    """The room that a Preemption makes on one node, for pods of one kind."""

    service: ObjectKey
    """The FogService that gets it, as namespace/name."""
    pod_set: Word | None = None
    """The id of the pods. Absent for a sized pod."""
    node: ObjectName
    """The node's name."""
    pods: int
    """How many pods the room is for."""
    started: int = 0
    """How many of those have started."""
    running: int = 0
    """How many such pods ran on the node at the last look. When it rises, pods have started."""
    taint: Word | None = None
    """The value of the taint that keeps other schedulers' pods off the node meanwhile."""


class PreemptionVictim(StatusModel):
    """A pod that a Preemption evicts."""

    namespace: Word
    """The pod's namespace."""
    name: ObjectName
    """The pod's name."""
    uid: Word
    """The pod's UID."""
    node: ObjectName
    """Where it runs or ran."""
    service: ObjectKey = ""
    """Its FogService, as namespace/name."""
    pod_set: Word = ""
    """The id of its kind of pod."""
    companion: bool | None = None
    """True if it goes only because it is in a victim's gang, or shares a victim's device."""


class Swing(StatusModel):
    """What tells whether a service gives this room up and soon takes it back."""

    queued: bool
    """Whether the pod is counted with the service's queue, and not with replicas of its shape."""
    shape: Word
    """The id of all pods with the same request, priority and constraints."""
    resources: Quantities
    """What the pod requests."""
    pods: int
    """How many such pods the service runs with this room."""
    given_up_at: Moment | None = None
    """Since when it has wanted fewer."""
    flaps: bool = False
    """It had just given up room for as many pods. This room is therefore kept for it."""


class Preemption(StatusModel):
    """Evictions that make room for waiting pods. It is stored before the first of them."""

    reason: Word
    """OverQuota, or Loan for a rollout."""
    claimant: ObjectName | None = None
    """The name of a pod that waited for the first place."""
    places: Annotated[tuple[PreemptionPlace, ...], Field(max_length=MAX_PREEMPTION_ENTRIES)] = ()
    """The claimant's places, and then those of victims that move."""
    victims: Annotated[tuple[PreemptionVictim, ...], Field(max_length=MAX_PREEMPTION_ENTRIES)] = ()
    """In the order of eviction."""
    created_at: Moment
    """When it was decided."""
    freed_at: Moment | None = None
    """When its last victim had gone."""
    opened_at: Moment | None = None
    """When its room was free and its first place was no longer held back."""
    finished_at: Moment | None = None
    """When it got its outcome."""
    outcome: Outcome | None = None
    """Absent while it is under way."""
    paused_until: Moment | None = None
    """Until then, nobody is evicted for the same kind of pod. After a loan, the team gets none."""
    message: Annotated[str, Field(max_length=MAX_WARNING_LENGTH)] | None = None
    """The cause of that pause."""
    situation: Word | None = None
    """A digest of the specs, the supply and the demand. While it holds, the victims' workloads
    evict nobody on the nodes that they lost."""
    rivals: Annotated[tuple[ObjectKey, ...], Field(max_length=MAX_RIVALS)] | None = None
    """Some waiting pods of other schedulers that tolerate the taint, and could take the room."""
    swing: Swing | None = None
    """Present while room that was taken from another team is in use, and for 30 s more."""


class FogMarketStatus(StatusModel):
    """The last clearing of the market."""

    last_clearing_time: Time | None = None
    """When the market last cleared."""
    duration_seconds: float | None = None
    """How long that clearing took."""
    solver: Word | None = None
    """The solver whose answer was used."""
    residual: float | None = None
    """The largest violation of an equilibrium condition, by an independent check. 0 is exact."""
    utilisation: Annotated[dict[str, float], Field(max_length=1024)] | None = None
    """The granted part of each resource's supply, from 0 to 1."""
    scheme: Word | None = None
    """The scheme of the last clearing."""
    fairness: FairnessIndices | None = None
    """The fairness of the exact shares."""
    granted_fairness: FairnessIndices | None = None
    """The fairness of the grants, which are the shares after rounding."""
    teams: Annotated[tuple[TeamStatus, ...], Field(max_length=MAX_TEAMS)] | None = None
    """Each team's budget and spending. Of very many, the largest."""
    bounds: Bounds | None = None
    """Each namespace and group that has a guarantee or a limit."""
    balances_at: float | None = None
    """The moment that the teams' balances are for, in seconds since 1970."""
    preemptions: Annotated[tuple[Preemption, ...], Field(max_length=MAX_PREEMPTIONS)] | None = None
    """Those under way, and the latest that have finished. The oldest comes first."""
    operator_namespace: Word | None = None
    """The namespace that the operator runs in, which is never enrolled."""
    enroll_policy: bool | None = None
    """Whether a webhook or policy is there to give enrolled namespaces' new pods our scheduler."""
    services: int | None = None
    """The number of FogServices."""
    nodes: int | None = None
    """The number of traded nodes."""
    warnings: Annotated[
        tuple[Annotated[str, Field(max_length=MAX_WARNING_LENGTH)], ...],
        Field(max_length=MAX_WARNINGS),
    ] = ()
    """Problems that did not stop the clearing, such as an unreadable bandwidth annotation."""
    observed_generation: int | None = None
    """The metadata.generation that this status describes."""
    conditions: Conditions = ()
    """Whether the market cleared, and if not, why."""
