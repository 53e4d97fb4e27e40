"""Errors that name the field at fault, and safe ways to repeat users' text in them."""

import difflib
from collections.abc import Iterable


class FieldError(ValueError):
    """A problem with one field, such as `spec.nodeDemands[0].demand.cpu`."""

    def __init__(self, field: str, problem: str) -> None:
        super().__init__(field, problem)
        self.field = field
        self.problem = problem

    def __str__(self) -> str:
        return f"{self.field}: {self.problem}"


def printable(text: str, limit: int = 80) -> str:
    """The text clipped to about `limit` characters, with control characters spelt out."""
    spelt = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text[: limit + 1])
    return spelt if len(spelt) <= limit else spelt[:limit] + "..."


def describe(value: object) -> str:
    """A short description of a value from a manifest, in YAML's words."""
    match value:
        case None:
            return "null"
        case bool():
            return str(value).lower()
        case str():
            return f'"{printable(value)}"'
        case int() if value.bit_length() > 128:
            return "a huge number"
        case int() | float():
            return str(value)
        case dict():
            return "a mapping"
        case _:
            return "a list"


def nearest(word: str, known: Iterable[str], cutoff: float = 0.6) -> str | None:
    """The known name that `word` most likely misspells, if any is close."""
    by_lower_case = {name.lower(): name for name in known}
    close = difflib.get_close_matches(word[:80].lower(), by_lower_case, n=1, cutoff=cutoff)
    return by_lower_case[close[0]] if close else None


def unknown_field(name: object, known: Iterable[str], parent: str = "") -> FieldError:
    """The error for a field that is not among the known ones."""
    names = list(known)
    meant = nearest(str(name), names)
    hint = f'did you mean "{meant}"?' if meant else f"expected one of {', '.join(names)}"
    field = printable(str(name))
    return FieldError(f"{parent}.{field}" if parent else field, f"unknown field; {hint}")
