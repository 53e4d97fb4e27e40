"""The spec of the FogMarket: the administrator's settings for the whole cluster."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Literal, Self

from pydantic import Field, StrictBool, model_validator

from fogmarket.api.errors import FieldError, nearest
from fogmarket.api.fields import Amounts, Bandwidth, Budget, NamespaceName
from fogmarket.api.model import ApiModel, parse_model
from fogmarket.api.quantity import format_quantity
from fogmarket.api.selectors import LabelSelector

MAX_GROUP_DEPTH = 16
_YEAR = 366 * 86400


class Group(ApiModel):
    """Namespaces, and other groups, that share one budget."""

    name: NamespaceName
    """The group's name."""
    parent: NamespaceName | None = None
    """The group that this one is part of. Without one, this group is a team."""
    budget: Budget = 1.0
    """Its weight among its siblings; its credits, if it has no parent."""
    namespaces: Annotated[tuple[NamespaceName, ...], Field(max_length=10000)] = ()
    """Each has the weight of its namespaceBudgets entry, or else 1."""
    guarantee: Amounts | None = None
    """What its namespaces together get whenever they want it, as quantities."""
    limit: Amounts | None = None
    """The most that its namespaces together may hold, as quantities."""


ByNamespace = Annotated[dict[NamespaceName, Amounts], Field(max_length=10000)]


@dataclass(frozen=True, eq=False)
class Bound:
    """The guarantee and the limit of one namespace or group. Either may be empty."""

    kind: Literal["Namespace", "Group"]
    name: str
    guarantee: Mapping[str, float]
    limit: Mapping[str, float]
    namespaces: frozenset[str]

    def __str__(self) -> str:
        return f"{self.kind.lower()} {self.name}"


class FogMarketSpec(ApiModel):
    """Which nodes are traded, and on what terms."""

    node_selector: LabelSelector | None = None
    """The nodes that are traded. Unset means all."""
    headroom_percent: Annotated[float, Field(strict=True, ge=0, le=100)] = 0.0
    """The part of each node's allocatable resources that is kept out of the market. Devices,
    such as GPUs, are all for sale."""
    default_bandwidth: Bandwidth | None = None
    """The bandwidth, in bit/s, of a node that states none, such as 1G. Unset leaves bandwidth
    unconstrained on such a node."""
    namespace_budgets: Annotated[dict[NamespaceName, Budget], Field(max_length=10000)] | None = None
    """Credits per namespace. Once this, defaultNamespaceBudget or groups is set, a namespace's
    services split its credits in proportion to their own budgets, and get what the others cannot
    spend."""
    default_namespace_budget: Budget | None = None
    """Credits for a namespace that namespaceBudgets does not list. Unset means 1 for an
    enrolled namespace, and 0 for others once namespaceBudgets or groups is set."""
    namespace_guarantees: ByNamespace | None = None
    """What a namespace gets whenever it wants it, at any price, such as prod: {cpu: 16}. It gets
    the larger of this and what its budget buys. What it does not use is lent, and taken back."""
    namespace_limits: ByNamespace | None = None
    """The most that a namespace may hold, in free room too, such as intern: {cpu: 4}."""
    groups: Annotated[tuple[Group, ...], Field(max_length=1000)] | None = None
    """Teams of several namespaces, which may be nested. What a member cannot spend goes to its
    siblings, and only then upward."""
    scheme: Literal["geg", "eg", "prop", "swm", "mm", "drf"] = "geg"
    """How shares are decided. geg is the market equilibrium with caps on demand, and eg the
    same without regard to caps. The others have no prices: prop splits every node by budget, swm
    maximises total units, mm the fewest units, and drf equalises dominant shares."""
    interval_seconds: Annotated[int, Field(strict=True, ge=1, le=86400)] = 30
    """The time between clearings while nothing changes."""
    deadband_percent: Annotated[float, Field(strict=True, ge=0, le=50)] = 1.0
    """Grants stay as they are unless some service would gain more than this part of its own."""
    max_disruptions_per_round: Annotated[int, Field(strict=True, ge=0, le=10000)] = 10
    """The most pods that are evicted or replaced in one round, and in any 2 seconds."""
    # Unlike a default, a factory stays out of the CRD, where it would add to stored objects.
    job_grace_seconds: Annotated[int, Field(strict=True, ge=0, le=_YEAR)] = Field(
        default_factory=lambda: 600
    )
    """How long an eviction that would fail a Job is put off, from its claimant's first wait.
    Unset means 600."""
    max_services_per_namespace: Annotated[int, Field(strict=True, ge=1, le=10000)] = Field(
        default_factory=lambda: 200
    )
    """A namespace's newer FogServices get `NamespaceFull`, so that no tenant slows the others.
    Unset means 200."""
    half_life_seconds: Annotated[int, Field(strict=True, ge=0, le=_YEAR)] = Field(
        default_factory=int
    )
    """Above 0, teams save what they do not spend and owe what they overspend, and take turns with
    what cannot be divided. Savings and debts fade at this half-life. Unset means 0."""
    min_turn_seconds: Annotated[int, Field(strict=True, ge=0, le=_YEAR)] | None = None
    """No pod is evicted on account of savings before it has run this long. Unset means a tenth
    of the half-life."""
    resource_quotas: StrictBool = False
    """Also keep one ResourceQuota per namespace."""
    dry_run: StrictBool = False
    """Publish prices and quotas, but touch no pod."""

    @property
    def turn_seconds(self) -> float:
        stated = self.min_turn_seconds
        return self.half_life_seconds / 10 if stated is None else stated

    @cached_property
    def group_of(self) -> dict[str, str]:
        """The group of each namespace that is in one."""
        return {name: group.name for group in self.groups or () for name in group.namespaces}

    def budget_of(self, namespace: str, is_enrolled: bool) -> float | None:
        """The namespace's weight among its siblings; None where each FogService is a team."""
        if (listed := (self.namespace_budgets or {}).get(namespace)) is not None:
            return listed
        if namespace in self.group_of:
            return 1.0
        if self.default_namespace_budget is not None:
            return self.default_namespace_budget
        if is_enrolled:
            return 1.0
        return None if self.namespace_budgets is None and self.groups is None else 0.0

    def groups_above(self, namespace: str) -> list[Group]:
        """The outermost first."""
        return self._from_the_root_to(self.group_of.get(namespace))

    def _from_the_root_to(self, name: str | None) -> list[Group]:
        groups, line = {group.name: group for group in self.groups or ()}, list[Group]()
        while name is not None:
            line.insert(0, groups[name])
            name = groups[name].parent
        return line

    @cached_property
    def bounds(self) -> tuple[Bound, ...]:
        """Each comes before the groups that contain it."""
        guarantees, limits = self.namespace_guarantees or {}, self.namespace_limits or {}
        found = [
            Bound("Namespace", n, guarantees.get(n, {}), limits.get(n, {}), frozenset([n]))
            for n in sorted(guarantees.keys() | limits.keys())
        ]
        groups = [group for group in self.groups or () if group.guarantee or group.limit]
        members, depths = defaultdict[str, set[str]](set), {}
        for group in (self.groups or ()) if groups else ():
            depths[group.name] = len(line := self._from_the_root_to(group.name))
            for above in line:
                members[above.name].update(group.namespaces)
        found += [
            Bound("Group", g.name, g.guarantee or {}, g.limit or {}, frozenset(members[g.name]))
            for g in sorted(groups, key=lambda group: -depths[group.name])
        ]
        return tuple(each for each in found if each.guarantee or each.limit)

    @cached_property
    def bounds_over(self) -> Mapping[str, list[Bound]]:
        """By namespace, its own and then those of its groups."""
        found = defaultdict(list)
        for bound in self.bounds:
            for namespace in bound.namespaces:
                found[namespace].append(bound)
        return dict(found)

    @model_validator(mode="after")
    def _check_groups(self) -> Self:
        groups = self.groups or ()
        parents, homes = {group.name: group.parent for group in groups}, dict[str, str]()
        for index, group in enumerate(groups):
            field = f"groups[{index}]"
            if any(other.name == group.name for other in groups[:index]):
                raise FieldError(f"{field}.name", f"there are two groups named {group.name}")
            if group.parent is not None and group.parent not in parents:
                meant = nearest(group.parent, parents.keys() - {group.name})
                hint = f"; did you mean {meant}?" if meant else ""
                raise FieldError(
                    f"{field}.parent",
                    f"group {group.name} has the unknown parent {group.parent}{hint}",
                )
            _check_ancestors(group.name, parents, f"{field}.parent")
            for namespace in group.namespaces:
                if (home := homes.setdefault(namespace, group.name)) != group.name:
                    problem = f"namespace {namespace} is in two groups, {home} and {group.name}"
                    raise FieldError(f"{field}.namespaces", problem)
        return self

    @model_validator(mode="after")
    def _check_limits(self) -> Self:
        fields = {g.name: f"groups[{index}].limit" for index, g in enumerate(self.groups or ())}
        for bound in self.bounds:
            for name, most in bound.limit.items():
                if most < (least := bound.guarantee.get(name, 0.0)):
                    is_a_group = bound.kind == "Group"
                    field = fields[bound.name] if is_a_group else f"namespaceLimits.{bound.name}"
                    raise FieldError(
                        f"{field}.{name}",
                        f"the limit of {bound}, {format_quantity(name, most)}, is below its "
                        f"guarantee of {format_quantity(name, least)}",
                    )
        return self


def _check_ancestors(name: str, parents: dict[str, str | None], field: str) -> None:
    line = [name]
    while (parent := parents.get(line[-1])) is not None:
        if parent in line:
            cycle = " -> ".join([*line[line.index(parent) :], parent])
            raise FieldError(field, f"the groups form a cycle: {cycle}")
        if len(line) == MAX_GROUP_DEPTH:
            raise FieldError(field, f"group {name} is nested more than {MAX_GROUP_DEPTH} deep")
        line.append(parent)


def parse_market_spec(raw: object) -> FogMarketSpec:
    """Read the `spec` of a FogMarket, which may be absent, or raise a `FieldError`."""
    return parse_model(FogMarketSpec, raw, "spec")
