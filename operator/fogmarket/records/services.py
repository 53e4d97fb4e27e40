"""What the market keeps of its own two resources."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from typing import NamedTuple

from fogmarket.api.errors import FieldError
from fogmarket.api.fogmarket import FogMarketSpec, parse_market_spec
from fogmarket.api.fogservice import FogServiceSpec, parse_service_spec
from fogmarket.api.model import parse_model
from fogmarket.api.names import MANAGED_BY_LABEL, QUOTA_ANNOTATION
from fogmarket.api.selectors import Term
from fogmarket.api.status import FogMarketStatus, FogServiceStatus
from fogmarket.records.bodies import Body, Resources, dig, key_of, read_resources, read_time
from fogmarket.records.resources import SLOTS
from fogmarket.records.sized.templates import check_template

logger = logging.getLogger(__name__)


STRAYS = "(stray pods)"


class Mode(StrEnum):
    """How a service uses its quota.

    Each mode has its own way to bid, in `bidding/collecting.py`, and to look after pods, in
    `enforcement/passes.py`. Everything else that differs between modes is here.
    """

    ADVISORY = "Advisory"
    SIZED_PODS = "SizedPods"
    WHOLE_PODS = "WholePods"

    @classmethod
    def of(cls, spec: object) -> "Mode":
        """From the raw spec, since a service that cannot be read still has a mode."""
        stated = spec if isinstance(spec, dict) else {}
        if stated.get("template") is not None:
            return cls.SIZED_PODS
        return cls.ADVISORY if stated.get("podSelector") is None else cls.WHOLE_PODS

    @property
    def has_pods(self) -> bool:
        return self is not Mode.ADVISORY

    @property
    def selects_pods(self) -> bool:
        return self is Mode.WHOLE_PODS

    @property
    def piece(self) -> str:
        """What a share is rounded to."""
        return "pod" if self.has_pods else "whole device"

    @property
    def eviction_reasons(self) -> tuple[str, ...]:
        if self is Mode.SIZED_PODS:
            return "ShareEnded", "ResizeImpossible", "TemplateChanged"
        return ("OverQuota", "Loan", "Companion") if self.selects_pods else ()


class Places(NamedTuple):
    pods: int
    held_back: int = 0


_NO_PLACES = Places(0)


@dataclass(frozen=True, slots=True)
class Grant:
    """What a service may use of one node. An entry of `status.allocations` publishes it."""

    node: str
    units: float | None
    """None for a private service."""
    pods: int
    resources: Resources
    """Empty if the status had no room for them."""
    held_back: int = 0
    """How many of the pods may not be bound yet, because other pods still take up their room."""
    pod_sets: Mapping[str, Places] | None = None
    """Which pods the places are for, by pod set. None if they are for any of the service's."""

    @property
    def one_place(self) -> Resources:
        """On average, where the places are for unequal pods."""
        return {name: amount / self.pods for name, amount in self.resources.items()} | {SLOTS: 1.0}

    def places_for(self, pod_set: str) -> Places:
        if self.pod_sets is None:
            return Places(self.pods, self.held_back)
        return self.pod_sets.get(pod_set, _NO_PLACES)


@dataclass(frozen=True, slots=True)
class ServiceRecord:
    namespace: str
    name: str
    uid: str
    generation: int
    created: float
    mode: Mode
    spec: FogServiceSpec | None
    """None when the spec cannot be read; `problem` then says why."""
    problem: FieldError | None = field(compare=False)
    pod_selector: Term | None
    terminating: bool
    made_by_us: bool
    """The operator keeps it for an enrolled namespace."""
    # We write this ourselves, so a change to it must not start a round.
    status: FogServiceStatus = field(compare=False)
    grants: Sequence[Grant] = field(compare=False)
    """As the status publishes them."""
    published_quota: str | None = field(compare=False)
    replicas: int | None = None
    """`spec.replicas`. It is ours, and so is left out of `spec`."""

    @property
    def key(self) -> str:
        return f"{self.namespace}/{self.name}"

    @property
    def edition(self) -> tuple[str, str]:
        """Changes when its tenant edits the spec. The generation follows our edits too."""
        return self.uid, repr(self.spec)

    @property
    def is_stray(self) -> bool:
        """No FogService, but a stand-in for a namespace's pods that none selects any more."""
        return self.name == STRAYS

    @property
    def takes_the_rest(self) -> bool:
        """Its selector is empty, so it has the pods that no other service selects."""
        return self.pod_selector == ()

    @property
    def has_status(self) -> bool:
        return bool(self.status.model_fields_set)

    @property
    def is_private(self) -> bool:
        return self.spec is not None and self.spec.private is not None


@dataclass(frozen=True, slots=True)
class MarketRecord:
    uid: str
    generation: int
    spec: FogMarketSpec | None
    problem: FieldError | None = field(compare=False)
    status: FogMarketStatus = field(compare=False)


def read_service(body: Body) -> ServiceRecord:
    metadata, raw, problem = body["metadata"], body.get("spec") or {}, None
    try:
        spec = parse_service_spec(raw)
        if spec.template is not None:
            check_template(spec)
    except FieldError as error:
        spec, problem = None, error
    status = parse_model(FogServiceStatus, body.get("status"), "status")
    return ServiceRecord(
        namespace=metadata["namespace"],
        name=metadata["name"],
        uid=metadata.get("uid") or "",
        generation=metadata.get("generation") or 0,
        created=read_time(metadata.get("creationTimestamp")),
        mode=Mode.of(raw),
        spec=spec and spec.model_copy(update={"replicas": None}),
        replicas=spec.replicas if spec else None,
        problem=problem,
        pod_selector=spec.pod_selector.term if spec and spec.pod_selector else None,
        terminating=bool(metadata.get("deletionTimestamp")),
        made_by_us=dig(metadata, "labels", MANAGED_BY_LABEL) == "fogmarket",
        status=status,
        grants=list(_read_grants(status, key_of(body))),
        published_quota=dig(metadata, "annotations", QUOTA_ANNOTATION),
    )


def _read_grants(status: FogServiceStatus, key: str) -> Iterator[Grant]:
    for index, each in enumerate(status.allocations):
        try:
            resources = read_resources(each.resources, f"status.allocations[{index}].resources")
        except FieldError as error:
            logger.warning("FogService %s: %s; that grant is left out", key, error)
            continue
        sets = each.pod_sets and {
            s.id: Places(s.pods, max(s.held_back or 0, 0)) for s in each.pod_sets
        }
        held_back = max(each.held_back or 0, 0)
        yield Grant(each.node, each.units, each.pods or 0, resources, held_back, sets or None)


def read_market(body: Body) -> MarketRecord:
    spec, problem = None, None
    try:
        spec = parse_market_spec(body.get("spec") or {})
    except FieldError as error:
        problem = error
    return MarketRecord(
        uid=body["metadata"].get("uid") or "",
        generation=body["metadata"].get("generation") or 0,
        spec=spec,
        problem=problem,
        status=parse_model(FogMarketStatus, body.get("status"), "status"),
    )


OUTSIDE = read_service({"metadata": {"namespace": "", "name": "(outside the market)"}})
"""Stands for the FogService of a victim that has none."""
