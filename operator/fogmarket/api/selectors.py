"""Label selectors and tolerations, with Kubernetes' meaning."""

from collections.abc import Mapping
from typing import Annotated, Literal, NamedTuple, Self

from pydantic import ConfigDict, Field, model_validator

from fogmarket.api.errors import FieldError, nearest, printable, unknown_field
from fogmarket.api.fields import LabelKey, LabelValue, TaintKey, rule, rules
from fogmarket.api.model import ApiModel

NODE_NAME = "metadata.name"


class Requirement(NamedTuple):
    """One test of a label, from any kind of selector. A `Term` passes where all of its tests do."""

    key: str
    operator: str
    values: tuple[str, ...] = ()

    def admits(self, value: str | None) -> bool:
        match self.operator:
            case "In":
                return value in self.values
            case "NotIn":
                return value not in self.values
            case "Exists":
                return value is not None
            case "DoesNotExist":
                return value is None
        return len(self.values) == 1 and compares(value, self.operator, self.values[0])


Term = tuple[Requirement, ...]


def compares(value: str | None, operator: str, bound: str) -> bool:
    try:
        difference = int(value or "") - int(bound)
    except ValueError:
        return False
    return difference > 0 if operator == "Gt" else operator == "Lt" and difference < 0


def selects(term: Term, labels: Mapping[str, str]) -> bool:
    return all(requirement.admits(labels.get(requirement.key)) for requirement in term)


class LabelRequirement(ApiModel):
    """A test of one label."""

    model_config = ConfigDict(
        json_schema_extra=rules(
            rule(
                "(self.operator in ['In', 'NotIn']) == (has(self.values) && size(self.values) > 0)",
                "In and NotIn need values; Exists and DoesNotExist take none",
            )
        )
    )

    key: LabelKey
    """The label's key."""
    operator: Literal["In", "NotIn", "Exists", "DoesNotExist"]
    """How the label relates to the values. NotIn also matches where the label is absent."""
    values: Annotated[tuple[LabelValue, ...], Field(max_length=5000)] = ()
    """The values for In and NotIn."""

    @model_validator(mode="after")
    def _check_values(self) -> Self:
        if (self.operator in ("In", "NotIn")) != bool(self.values):
            need = "takes no values" if self.values else "needs at least one value"
            raise FieldError("values", f"operator {self.operator} {need}")
        return self

    def matches(self, labels: Mapping[str, str]) -> bool:
        return Requirement(self.key, self.operator, self.values).admits(labels.get(self.key))


class LabelSelector(ApiModel):
    """Selects the objects that pass all of its tests. An empty selector selects everything."""

    match_labels: dict[LabelKey, LabelValue] = Field(default_factory=dict, max_length=64)
    """Labels that must have exactly these values."""
    match_expressions: Annotated[tuple[LabelRequirement, ...], Field(max_length=64)] = ()
    """Further tests of labels, all of which must pass."""

    @classmethod
    def _unknown_field(cls, name: object, known: list[str]) -> FieldError:
        if nearest(str(name), known):
            return unknown_field(name, known)
        # A pod's nodeSelector is a bare map of labels, and gets copied here.
        return FieldError(printable(str(name)), "unknown field; put labels under matchLabels")

    def __hash__(self) -> int:
        return hash((frozenset(self.match_labels.items()), self.match_expressions))

    @property
    def is_empty(self) -> bool:
        return not self.match_labels and not self.match_expressions

    @property
    def term(self) -> Term:
        equal = (Requirement(key, "In", (each,)) for key, each in sorted(self.match_labels.items()))
        return *equal, *(Requirement(r.key, r.operator, r.values) for r in self.match_expressions)

    def matches(self, labels: Mapping[str, str]) -> bool:
        return selects(self.term, labels)


class Toleration(ApiModel):
    """Lets the service use nodes that have a matching taint, as in a pod."""

    model_config = ConfigDict(
        json_schema_extra=rules(
            rule(
                "self.operator == 'Exists' || (has(self.key) && size(self.key) > 0)",
                "a toleration without a key needs operator Exists",
            ),
            rule(
                "self.operator != 'Exists' || !has(self.value) || size(self.value) == 0",
                "operator Exists takes no value",
            ),
            rule(
                "!has(self.tolerationSeconds) || (has(self.effect) && self.effect == 'NoExecute')",
                "tolerationSeconds needs effect NoExecute",
            ),
        )
    )

    key: TaintKey = ""
    """The taint's key. Empty, with operator Exists, matches every taint."""
    operator: Literal["Equal", "Exists"] = "Equal"
    """Equal compares the taint's value; Exists accepts any value."""
    value: LabelValue = ""
    """The taint's value, for operator Equal."""
    effect: Literal["", "NoSchedule", "PreferNoSchedule", "NoExecute"] = ""
    """The taint's effect. Empty matches every effect."""
    toleration_seconds: Annotated[int, Field(strict=True)] | None = None
    """How long a pod stays on a node after a NoExecute taint appears. Unset means for ever."""

    @model_validator(mode="after")
    def _check_combination(self) -> Self:
        if self.operator == "Exists" and self.value:
            raise FieldError("value", "operator Exists takes no value")
        if self.operator != "Exists" and not self.key:
            raise FieldError("key", "a toleration without a key needs operator Exists")
        if self.toleration_seconds is not None and self.effect != "NoExecute":
            raise FieldError("tolerationSeconds", "needs effect NoExecute")
        return self
