"""The spec of a FogService: what a team asks of the market."""

from typing import Annotated, Any, Literal, Self

from pydantic import ConfigDict, Field, WithJsonSchema, model_validator

from fogmarket.api.errors import FieldError
from fogmarket.api.fields import DNS_SUBDOMAIN, Budget, Demand, NamespaceName, NodeName, rule, rules
from fogmarket.api.model import ApiModel, parse_model
from fogmarket.api.selectors import NODE_NAME, LabelSelector, Requirement, Term, Toleration, selects

_NEEDS_NODES = "needs nodeSelector or nodeNames"
_SECRETS = ("baseDemand", "nodeDemands", "maxUnits", "minPodUnits")
_ONE_MODE = "set at most one of template and podSelector"

Port = Annotated[int, Field(strict=True, ge=1, le=65535)]
Name = Annotated[str, Field(max_length=253, pattern=f"^{DNS_SUBDOMAIN}$")]
Hostname = Annotated[str, Field(max_length=253, pattern=rf"^(\*\.)?{DNS_SUBDOMAIN}$")]

PodTemplate = Annotated[
    dict[str, Any], WithJsonSchema({"type": "object", "x-kubernetes-preserve-unknown-fields": True})
]


class NodeDemand(ApiModel):
    """What one unit needs on certain nodes."""

    model_config = ConfigDict(
        json_schema_extra=rules(rule("has(self.nodeSelector) || has(self.nodeNames)", _NEEDS_NODES))
    )

    node_selector: LabelSelector | None = None
    """The nodes that this entry is for, by label. With nodeNames, a node must match both."""
    node_names: Annotated[tuple[NodeName, ...], Field(min_length=1, max_length=5000)] = ()
    """The nodes that this entry is for, by name."""
    demand: Demand
    """Replaces the base demand for the resources that it names, and for no others."""

    @model_validator(mode="after")
    def _check_nodes(self) -> Self:
        if self.node_selector is None and not self.node_names:
            raise ValueError(_NEEDS_NODES)
        return self

    @property
    def term(self) -> Term:
        named = (Requirement(NODE_NAME, "In", self.node_names),) if self.node_names else ()
        return named + (self.node_selector.term if self.node_selector else ())

    def matches(self, name: str, labels: dict[str, str]) -> bool:
        return selects(self.term, labels | {NODE_NAME: name})


class PrivateClearing(ApiModel):
    """The service's own agent bids for it, and keeps its demand and cap to itself."""

    service_account_name: Annotated[str, Field(min_length=1, max_length=253)]
    """The ServiceAccount, in this namespace, that the agent runs as."""


class ParentReference(ApiModel):
    """A Gateway that the route attaches to. Its own allowedRoutes decide whether it may."""

    group: Literal["gateway.networking.k8s.io"] | None = None
    """May be left out."""
    kind: Literal["Gateway"] | None = None
    """May be left out. A Service is refused, since that would take over its traffic."""
    name: Name
    """The Gateway's name."""
    namespace: NamespaceName | None = None
    """The Gateway's namespace. Unset means the FogService's."""
    section_name: Name | None = None
    """The name of one listener."""
    port: Port | None = None
    """The port of the listeners to attach to."""


class Traffic(ApiModel):
    """An HTTPRoute that spreads requests over the sized pods in proportion to their units."""

    port: Port
    """The port that the pods serve on."""
    parent_refs: Annotated[tuple[ParentReference, ...], Field(min_length=1, max_length=32)]
    """The Gateways that take the requests."""
    hostnames: Annotated[tuple[Hostname, ...], Field(max_length=16)] = ()
    """The hosts that the route answers for. Unset means all those of the listener."""


class FogServiceSpec(ApiModel):
    """What the service needs, where it may run and what it may spend."""

    model_config = ConfigDict(
        json_schema_extra={
            # CEL cannot see a map of untyped quantities, so this rule is plain OpenAPI.
            "anyOf": [
                {"required": ["baseDemand"]},
                {"required": ["podSelector"]},
                {"required": ["private"]},
            ],
            # Refused before it is stored, since a stored demand is no longer private.
            "not": {"required": ["private"], "anyOf": [{"required": [name]} for name in _SECRETS]},
            **rules(
                rule("!(has(self.template) && has(self.podSelector))", _ONE_MODE),
            ),
        }
    )

    budget: Budget = 1.0
    """The service's weight in credits, not money. 0 pauses the service."""
    max_units: Annotated[float, Field(strict=True, ge=0, le=1e15)] | None = None
    """The most units that the service can use. Unset means no cap."""
    base_demand: Demand | None = None
    """What one unit needs, such as {cpu: 200m, memory: 512Mi, bandwidth: 20M}. Any resource name
    works, such as nvidia.com/gpu. Values are quantities or plain numbers, without a unit: bandwidth
    is in bit/s, so write 100M for 100 Mbit/s. Required without podSelector or private."""
    node_demands: Annotated[tuple[NodeDemand, ...], Field(max_length=5000)] = ()
    """Different demands on certain nodes. The first entry that matches a node wins."""
    node_selector: LabelSelector | None = None
    """The nodes that the service may use. Unset means all traded nodes."""
    tolerations: Annotated[tuple[Toleration, ...], Field(max_length=64)] = ()
    """The node taints that the service tolerates."""
    template: PodTemplate | None = None
    """A pod template, for one pod per node that is sized to the service's grant there.
    Excludes podSelector. With neither, the quota is advisory."""
    sized_container: Annotated[str, Field(max_length=63)] | None = None
    """The container of the template that is sized. Unset means the first. The other
    containers are a fixed cost per pod."""
    min_pod_units: Annotated[float, Field(strict=True, ge=1e-9, le=1e15)] | None = None
    """With a template: the fewest units for which a pod is worth running. Unset means 1."""
    traffic: Traffic | None = None
    """With a template: routes requests to the pods by their size. Needs the Gateway API."""
    replicas: Annotated[int, Field(strict=True, ge=0, le=2**31 - 1)] | None = None
    """Leave this out. The operator keeps the number of sized pods here while a
    PodDisruptionBudget needs it. It has no effect on the pods."""
    pod_selector: LabelSelector | None = None
    """Selects pods of this namespace, of any number of workloads, which are granted whole. {} takes
    every pod that no other FogService selects. Without baseDemand, one pod is one unit.
    Excludes template."""
    private: PrivateClearing | None = None
    """Clears through the tenant's own agent. Excludes baseDemand, nodeDemands, maxUnits and
    minPodUnits. Only resources are published, not units."""

    @model_validator(mode="after")
    def _check_mode(self) -> Self:
        needs_template = {
            "sizedContainer": self.sized_container,
            "minPodUnits": self.min_pod_units,
            "traffic": self.traffic,
        }
        for name, value in needs_template.items():
            if value is not None and self.template is None:
                raise FieldError(name, "has no effect without template")
        stated = self.base_demand, self.node_demands or None, self.max_units, self.min_pod_units
        for name, secret in zip(_SECRETS, stated, strict=True):
            if self.private and secret is not None:
                raise FieldError(
                    name, "is not for a private service; only its agent counts in units"
                )
        if self.pod_selector is None:
            if self.base_demand is None and self.private is None:
                raise FieldError("baseDemand", "is required unless podSelector or private is set")
        elif self.template is not None:
            raise FieldError("podSelector", _ONE_MODE)
        return self

    @model_validator(mode="after")
    def _check_demand_is_positive(self) -> Self:
        if self.base_demand is None:
            return self
        if not any(self.base_demand.values()):
            raise FieldError("baseDemand", "is all zero; a unit must need some resource")
        for index, entry in enumerate(self.node_demands):
            if not any((self.base_demand | entry.demand).values()):
                raise FieldError(
                    f"nodeDemands[{index}].demand",
                    "makes the demand all zero; a unit must need some resource",
                )
        return self


def parse_service_spec(raw: object) -> FogServiceSpec:
    """Read the `spec` of a FogService, or raise a `FieldError`."""
    return parse_model(FogServiceSpec, raw, "spec")
