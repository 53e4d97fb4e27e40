"""Everything that one round may look at, frozen at one moment, and how large that may be."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from fogmarket.api.fogmarket import FogMarketSpec, parse_market_spec
from fogmarket.api.names import MARKET_NAME
from fogmarket.records.applications.ownership import with_applications
from fogmarket.records.bodies import Body, Resources
from fogmarket.records.disruption_budgets import DisruptionBudgetRecord, read_disruption_budget
from fogmarket.records.dra.device_goods import DeviceGoods
from fogmarket.records.dra.devices import (
    read_claim_template,
    read_device_claim,
    read_device_class,
    read_slice,
    read_taint_rule,
)
from fogmarket.records.enrolment import (
    DEFAULT_OPERATOR_NAMESPACE,
    WebhookAnswer,
    may_enroll,
    read_namespace,
)
from fogmarket.records.jobs import JobRecord, read_job, read_pod_group
from fogmarket.records.nodes import NodeRecord, read_node
from fogmarket.records.phrases import ConditionState
from fogmarket.records.pods import (
    ClaimRecord,
    PodRecord,
    VolumeRecord,
    read_claim,
    read_pod,
    read_pod_with_parts,
    read_volume,
)
from fogmarket.records.resource_quotas import (
    LimitRangeRecord,
    QuotaRecord,
    read_limit_range,
    read_quota,
)
from fogmarket.records.revisions import (
    ReplicaSetRecord,
    StatefulSetRecord,
    read_replica_set,
    read_stateful_set,
)
from fogmarket.records.services import MarketRecord, ServiceRecord, read_market, read_service
from fogmarket.records.sized.routes import Routing
from fogmarket.records.sized.sizing import DryRun

Bundle = Mapping[str, Resources]
"""The resources won on each node."""

_AS_PUBLISHED = ConditionState(
    True, "Private", "Its published quota is taken as it stands; only its agent knows its demand."
)


@dataclass(frozen=True)
class PrivateShare:
    bundle: Bundle
    condition: ConditionState


@dataclass(frozen=True)
class PrivateShares:
    shares: Mapping[str, PrivateShare] = field(default_factory=dict)
    prices: Mapping[str, Resources] = field(default_factory=dict)
    """By node, from the clearing in which public and private services bid together."""

    def of(self, service: ServiceRecord) -> PrivateShare:
        return self.shares.get(service.key) or PrivateShare(
            published_bundle(service), _AS_PUBLISHED
        )


def published_bundle(service: ServiceRecord) -> Bundle:
    return {grant.node: grant.resources for grant in service.grants}


READERS: dict[str, Callable[[Body], Any]] = {
    "FogMarket": read_market,
    "FogService": read_service,
    "Namespace": read_namespace,
    "Node": read_node,
    "Pod": read_pod,
    "PersistentVolumeClaim": read_claim,
    "PersistentVolume": read_volume,
    "ReplicaSet": read_replica_set,
    "StatefulSet": read_stateful_set,
    "Job": read_job,
    "PodGroup": read_pod_group,
    "ResourceSlice": read_slice,
    "DeviceClass": read_device_class,
    "DeviceTaintRule": read_taint_rule,
    "ResourceClaim": read_device_claim,
    "ResourceClaimTemplate": read_claim_template,
    "ResourceQuota": read_quota,
    "LimitRange": read_limit_range,
    "PodDisruptionBudget": read_disruption_budget,
}

ONE_LOOK_READERS = {**READERS, "Pod": read_pod_with_parts}
"""For commands that read once. A watch does without the extra work and memory."""

Clock = Callable[[], float]
"""Gives seconds since the epoch."""

Records = Mapping[str, Mapping[str, Any]]
"""Records by kind, then by key."""


@dataclass(frozen=True)
class Snapshot:
    now: float
    market: MarketRecord | None
    services: list[ServiceRecord]
    nodes: list[NodeRecord]
    pods: list[PodRecord]
    claims: Mapping[str, ClaimRecord]
    volumes: Mapping[str, VolumeRecord]
    replica_sets: Mapping[str, ReplicaSetRecord] = field(default_factory=dict)
    stateful_sets: Mapping[str, StatefulSetRecord] = field(default_factory=dict)
    jobs: Mapping[str, JobRecord] = field(default_factory=dict)
    pod_groups: Mapping[str, int] = field(default_factory=dict)
    devices: DeviceGoods = field(default_factory=lambda: DeviceGoods({}, ()))
    """They are in the nodes' allocatable and the pods' requests already."""
    quotas: Mapping[str, Sequence[QuotaRecord]] = field(default_factory=dict)
    limit_ranges: Mapping[str, Sequence[LimitRangeRecord]] = field(default_factory=dict)
    disruption_budgets: Mapping[str, Sequence[DisruptionBudgetRecord]] = field(default_factory=dict)
    """All three by namespace."""
    dry_runs: Mapping[str, DryRun] = field(default_factory=dict)
    """By service. Only the operator makes them."""
    routing: Routing = field(default_factory=Routing)
    namespaces: frozenset[str] = frozenset()
    labelled: frozenset[str] = frozenset()
    """Those that ask to be enrolled."""
    is_all_enrolled: bool = False
    """In a preview that asks what enrolling every namespace would do."""
    operator_namespace: str = DEFAULT_OPERATOR_NAMESPACE
    has_enroll_policy: bool = True
    """Whether the webhook or the admission policy is installed."""
    webhook: WebhookAnswer | None = None
    """None where there is none, or it has not been asked."""
    scheme: str | None = None
    """In place of the FogMarket's."""
    tried_budgets: Mapping[str, float] = field(default_factory=dict)
    """By namespace, in a what-if."""
    private: PrivateShares = field(default_factory=PrivateShares)
    near_misses: Mapping[str, str] = field(default_factory=dict)
    """By service, what the files have that its selector was probably meant for."""
    input_warnings: tuple[str, ...] = ()

    @classmethod
    def of(cls, records: Records, now: float) -> "Snapshot":
        """Sorted by name, so that the order of the input decides nothing."""

        def ordered(kind: str) -> list[Any]:
            table = records.get(kind, {})
            return [table[key] for key in sorted(table)]

        def by_namespace(kind: str) -> dict[str, list[Any]]:
            found = defaultdict(list)
            for each in ordered(kind):
                found[each.namespace].append(each)
            return dict(found)

        market = records.get("FogMarket", {}).get(MARKET_NAME)
        ours = market and market.status.operator_namespace
        devices = DeviceGoods(records, pods := ordered("Pod"))
        return cls(
            now=now,
            market=market,
            namespaces=frozenset(records.get("Namespace", ())),
            labelled=frozenset(each.name for each in ordered("Namespace") if each.labelled),
            operator_namespace=ours or DEFAULT_OPERATOR_NAMESPACE,
            has_enroll_policy=not market or market.status.enroll_policy is not False,
            services=[service for service in ordered("FogService") if not service.terminating],
            nodes=list(map(devices.node_with_devices, ordered("Node"))),
            pods=with_applications([devices.charged(p, one_bids=True) for p in pods], records),
            devices=devices,
            jobs=dict(records.get("Job", {})),
            pod_groups=dict(records.get("PodGroup", {})),
            claims=dict(records.get("PersistentVolumeClaim", {})),
            volumes=dict(records.get("PersistentVolume", {})),
            replica_sets=dict(records.get("ReplicaSet", {})),
            stateful_sets=dict(records.get("StatefulSet", {})),
            quotas=by_namespace("ResourceQuota"),
            limit_ranges=by_namespace("LimitRange"),
            disruption_budgets=by_namespace("PodDisruptionBudget"),
        )

    @cached_property
    def enrolled(self) -> frozenset[str]:
        return frozenset(
            name for name in self.labelled if may_enroll(name, self.operator_namespace)
        )

    @cached_property
    def pods_of_grouped_jobs(self) -> Mapping[tuple[str, str], float]:
        """By namespace and group, the pods that its Jobs want at once, made yet or not."""
        wanted = defaultdict[tuple[str, str], float](float)
        for key, job in self.jobs.items():
            wanted[key.partition("/")[0], job.group] += job.pods_at_once
        return dict(wanted)

    def eviction_fails_job(self, pod: PodRecord) -> bool:
        """As a rule a Job does not count a pod that we evict; see `controller/removals.py`."""
        return pod.job in self.jobs and self.jobs[pod.job].fails_on_eviction

    def gives_our_scheduler(self, namespace: str) -> bool:
        """To a pod that is made there now."""
        is_working = self.has_enroll_policy and self.webhook in (None, WebhookAnswer.ADMITTING)
        return is_working and namespace in self.enrolled

    @cached_property
    def settings(self) -> FogMarketSpec:
        """The admin's settings, or the defaults. Raises FieldError when they cannot be read."""
        if self.market and self.market.problem:
            raise self.market.problem
        spec = (self.market and self.market.spec) or parse_market_spec({})
        return spec.model_copy(update={"scheme": self.scheme}) if self.scheme else spec


MAX_NODES = 50_000
MAX_PODS = 1_000_000
MAX_SERVICES = 10_000
MAX_PAIRS = 25_000_000
"""Services times nodes."""


def max_services(nodes: int) -> int:
    return min(MAX_SERVICES, MAX_PAIRS // max(nodes, 1))
