"""Field types that several resources share, each with its checks and its schema."""

import re
from functools import partial
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field, WithJsonSchema

from fogmarket.api import quantity
from fogmarket.api.errors import FieldError, describe, printable
from fogmarket.api.names import BANDWIDTH, BANDWIDTH_KEY

MAX_RESOURCES = 32
MIN_BUDGET = 1e-12
MAX_BUDGET = 1e12

DNS_LABEL = r"[a-z0-9]([-a-z0-9]*[a-z0-9])?"
DNS_SUBDOMAIN = rf"{DNS_LABEL}(\.{DNS_LABEL})*"
_WORD = r"[A-Za-z0-9]([-A-Za-z0-9_.]{0,61}[A-Za-z0-9])?"
_QUALIFIED_NAME = rf"({DNS_SUBDOMAIN}/)?{_WORD}"
_MAX_QUALIFIED_NAME = 317

LabelKey = Annotated[str, Field(max_length=_MAX_QUALIFIED_NAME, pattern=f"^{_QUALIFIED_NAME}$")]
LabelValue = Annotated[str, Field(max_length=63, pattern=f"^({_WORD})?$")]
TaintKey = Annotated[str, Field(max_length=_MAX_QUALIFIED_NAME, pattern=f"^({_QUALIFIED_NAME})?$")]
NodeName = Annotated[str, Field(max_length=253, pattern=f"^{DNS_SUBDOMAIN}$")]
NamespaceName = Annotated[str, Field(max_length=63, pattern=f"^{DNS_LABEL}$")]

# x-kubernetes-int-or-string would refuse an unquoted 0.5, so a quantity has no type. The API
# server applies the pattern to strings and the minimum to numbers.
_QUANTITY_SCHEMA = {
    "x-kubernetes-preserve-unknown-fields": True,
    "pattern": quantity.PATTERN,
    "maxLength": quantity.MAX_LENGTH,
    "minimum": 0,
}


def rule(expression: str, message: str) -> dict[str, Any]:
    """One CEL rule for the API server."""
    return {"rule": expression, "message": message}


def rules(*cel_rules: dict[str, Any]) -> dict[str, Any]:
    """The schema extension that holds CEL rules."""
    return {"x-kubernetes-validations": list(cel_rules)}


def _check_budget(budget: float) -> float:
    if 0 < budget < MIN_BUDGET:
        raise ValueError(f"must be 0 or at least {MIN_BUDGET:g}, got {budget:g}")
    return budget


def _parse_demand(raw: object, *, is_a_total: bool = False) -> dict[str, float]:
    """A total is over many pods and nodes. It may be empty, and may count pods."""
    if not isinstance(raw, dict):
        raise ValueError(f"expected a mapping such as {{cpu: 500m}}, got {describe(raw)}")
    if len(raw) > MAX_RESOURCES or not (raw or is_a_total):
        raise ValueError(f"must name between 1 and {MAX_RESOURCES} resources")
    demand: dict[str, float] = {}
    for key, value in raw.items():
        name = str(key)
        if len(name) > _MAX_QUALIFIED_NAME or not re.fullmatch(_QUALIFIED_NAME, name):
            raise FieldError(printable(name), "is not a resource name, like cpu or nvidia.com/gpu")
        if name == "pods" and not is_a_total:
            raise FieldError(name, "is not a demand; pod slots are counted for you")
        resource = BANDWIDTH if name == BANDWIDTH_KEY else name
        if resource in demand:
            raise FieldError(name, f"{BANDWIDTH} and {BANDWIDTH_KEY} are the same; keep one")
        try:
            is_cores = is_a_total and resource == "cpu"
            demand[resource] = (
                quantity.parse_quantity(value)
                if is_cores
                else quantity.parse_amount(resource, value)
            )
        except quantity.QuantityError as error:
            raise FieldError(printable(name), str(error)) from None
    return demand


def _parse_bandwidth(raw: object) -> float:
    return quantity.parse_amount(BANDWIDTH, raw)


Budget = Annotated[
    float,
    Field(
        strict=True,
        ge=0,
        le=MAX_BUDGET,
        json_schema_extra=rules(
            rule(f"self == 0.0 || self >= {MIN_BUDGET:g}", f"must be 0 or at least {MIN_BUDGET:g}")
        ),
    ),
    AfterValidator(_check_budget),
]
Bandwidth = Annotated[float, BeforeValidator(_parse_bandwidth), WithJsonSchema(_QUANTITY_SCHEMA)]
Demand = Annotated[
    dict[str, float],
    BeforeValidator(_parse_demand),
    WithJsonSchema(
        {
            "type": "object",
            "minProperties": 1,
            "maxProperties": MAX_RESOURCES,
            "additionalProperties": _QUANTITY_SCHEMA,
        }
    ),
]
Amounts = Annotated[
    dict[str, float],
    BeforeValidator(partial(_parse_demand, is_a_total=True)),
    WithJsonSchema(
        {"type": "object", "maxProperties": MAX_RESOURCES, "additionalProperties": _QUANTITY_SCHEMA}
    ),
]
