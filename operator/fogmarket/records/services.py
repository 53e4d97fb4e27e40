"""What the market keeps of its own two resources."""

from dataclasses import dataclass, field
from enum import StrEnum

from fogmarket.api.errors import FieldError
from fogmarket.api.fogmarket import FogMarketSpec, parse_market_spec
from fogmarket.api.fogservice import FogServiceSpec, parse_service_spec
from fogmarket.api.names import QUOTA_ANNOTATION
from fogmarket.records.bodies import NOTHING, Body, dig, read_time
from fogmarket.records.constraints import Term, read_selector
from fogmarket.records.templates import check_template


class Mode(StrEnum):
    ADVISORY = "Advisory"
    SIZED_PODS = "SizedPods"
    WHOLE_PODS = "WholePods"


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
    # Our own output: a change to it is no news for the market.
    status: Body = field(compare=False)
    published_quota: str | None = field(compare=False)

    @property
    def key(self) -> str:
        return f"{self.namespace}/{self.name}"

    @property
    def is_private(self) -> bool:
        return self.spec is not None and self.spec.private is not None

    @property
    def allocations(self) -> list[Body]:
        return self.status.get("allocations") or []


@dataclass(frozen=True, slots=True)
class MarketRecord:
    uid: str
    generation: int
    spec: FogMarketSpec | None
    problem: FieldError | None = field(compare=False)
    status: Body = field(compare=False)


def read_service(body: Body) -> ServiceRecord:
    metadata, raw = body["metadata"], body.get("spec") or {}
    spec, problem = None, None
    try:
        spec = _checked(parse_service_spec(raw))
    except FieldError as error:
        problem = error
    mode = _mode(raw)
    return ServiceRecord(
        namespace=metadata["namespace"],
        name=metadata["name"],
        uid=metadata.get("uid") or "",
        generation=metadata.get("generation") or 0,
        created=read_time(metadata.get("creationTimestamp")),
        mode=mode,
        spec=spec,
        problem=problem,
        pod_selector=read_selector(raw["podSelector"])
        if spec and mode is Mode.WHOLE_PODS
        else None,
        terminating=bool(metadata.get("deletionTimestamp")),
        status=body.get("status") or NOTHING,
        published_quota=dig(metadata, "annotations", QUOTA_ANNOTATION),
    )


def _checked(spec: FogServiceSpec) -> FogServiceSpec:
    if spec.template is not None:
        check_template(spec)
    return spec


def _mode(raw: object) -> Mode:
    if isinstance(raw, dict) and raw.get("template") is not None:
        return Mode.SIZED_PODS
    if isinstance(raw, dict) and raw.get("podSelector") is not None:
        return Mode.WHOLE_PODS
    return Mode.ADVISORY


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
        status=body.get("status") or NOTHING,
    )
