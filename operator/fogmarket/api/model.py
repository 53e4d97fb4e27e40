"""The base of the API types, and the step from pydantic's errors to one `FieldError`."""

from collections.abc import Mapping
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError, ValidationInfo, model_validator
from pydantic.alias_generators import to_camel

from fogmarket.api.errors import FieldError, describe, nearest, printable, unknown_field

_FROM_MANIFEST = "manifest"
_EXPECTED = {
    "bool_type": "true or false",
    "dict_type": "a mapping",
    "finite_number": "a finite number",
    "float_type": "a number",
    "int_type": "a whole number",
    "list_type": "a list",
    "model_type": "a mapping",
    "string_type": "a string",
    "tuple_type": "a list",
}


class ApiModel(BaseModel):
    """Frozen, snake_case in Python and camelCase on the wire; a field's docstring describes it."""

    model_config = ConfigDict(
        alias_generator=to_camel,
        allow_inf_nan=False,
        extra="forbid",
        frozen=True,
        populate_by_name=True,
        use_attribute_docstrings=True,
    )

    @model_validator(mode="before")
    @classmethod
    def _check_field_names(cls, raw: object, info: ValidationInfo) -> object:
        if not isinstance(raw, dict):
            return raw
        if info.context == _FROM_MANIFEST and cls.model_config["extra"] == "forbid":
            known = [field.alias or name for name, field in cls.model_fields.items()]
            for name in raw:
                if name not in known:
                    raise cls._unknown_field(name, known)
        # The API server drops a null field, too.
        return {name: value for name, value in raw.items() if value is not None}

    @classmethod
    def _unknown_field(cls, name: object, known: list[str]) -> FieldError:
        return unknown_field(name, known)


Model = TypeVar("Model", bound=ApiModel)


def parse_model(model: type[Model], raw: object, field: str) -> Model:
    """Read the value at `field` of a manifest, or raise a `FieldError` for its first fault."""
    try:
        return model.model_validate({} if raw is None else raw, context=_FROM_MANIFEST)
    except ValidationError as invalid:
        raise _field_error(field, invalid.errors()[0]) from None


def _field_error(field: str, error: Mapping[str, Any]) -> FieldError:
    for step in error["loc"]:
        if step != "[key]":
            field += f"[{step}]" if isinstance(step, int) else f".{printable(step)}"
    cause = error.get("ctx", {}).get("error")
    if isinstance(cause, FieldError):
        return FieldError(f"{field}.{cause.field}", cause.problem)
    return FieldError(field, str(cause) if cause else _problem(error))


def _problem(error: Mapping[str, Any]) -> str:
    value, limits = error["input"], error.get("ctx", {})
    got = describe(value)
    match error["type"]:
        case "missing":
            return "is required"
        case "string_type" if isinstance(value, int | float):
            return f"expected a string, got {got}; put it in quotes"
        case kind if kind in _EXPECTED:
            return f"expected {_EXPECTED[kind]}, got {got}"
        case "greater_than_equal":
            return f"must be {limits['ge']:g} or more, got {got}"
        case "less_than_equal":
            return f"must be {limits['le']:g} or less, got {got}"
        case "too_short" | "string_too_short":
            return "must not be empty"
        case "too_long":
            return f"has more than {limits['max_length']} entries"
        case "string_too_long":
            return f"is longer than {limits['max_length']} characters"
        case "string_pattern_mismatch":
            return f"{got} is not a name or label that Kubernetes allows here"
        case "literal_error":
            meant = nearest(value, limits["expected"].split("'")[1::2]) if got[0] == '"' else None
            hint = f'; did you mean "{meant}"?' if meant else ""
            return f"expected {limits['expected']}, got {got}{hint}"
        case _:
            return printable(error["msg"], 200)


def as_stored(value: Any) -> Any:
    """A copy with whole floats as integers. The API server takes 600.0 for a change from 600."""
    if isinstance(value, dict):
        return {key: as_stored(child) for key, child in value.items()}
    if isinstance(value, list | tuple):
        return [as_stored(child) for child in value]
    return int(value) if isinstance(value, float) and value % 1 == 0 and value < 2**53 else value
