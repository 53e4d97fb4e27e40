"""Conditions, numbers, amounts and lists, as statuses, messages and tables put them."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from fogmarket.api.errors import nearest, printable
from fogmarket.api.quantity import is_bytes
from fogmarket.records.resources import GIB, price_unit


class ConditionState(NamedTuple):
    """A condition without its type and its time. Events and `plan` show these too."""

    ok: bool
    reason: str
    message: str


def significant(value: float, digits: int = 6) -> float | int:
    """Rounded for publishing. Whole numbers become ints, which JSON prints without a point."""
    rounded = float(f"{value:.{digits}g}")
    return int(rounded) if rounded.is_integer() and abs(rounded) < 2**53 else rounded


def number(value: float | None, digits: int = 4) -> str:
    if value is None:
        return "-"
    if 10**digits <= abs(value) < 1e12:
        return f"{value:,.0f}"
    if 1e-9 <= abs(value) < 1e-4:
        return f"{significant(value, min(digits, 2)):.10f}".rstrip("0")
    return f"{significant(value, digits):g}"


def amount_text(resource: str, amount: float) -> str:
    if resource == "cpu":
        return f"{number(amount)} {'core' if number(amount) == '1' else 'cores'}"
    if is_bytes(resource) and 0 < amount < GIB:
        return f"{number(amount / 2**20)} MiB"
    unit, size = price_unit(resource)
    return number(amount) if unit == "piece" else f"{number(amount / size)} {unit}"


def amount_of(resource: str, amount: float) -> str:
    text = amount_text(resource, amount)
    return text if resource == "cpu" else f"{text} of {printable(resource, 320)}"


def amounts_text(amounts: Mapping[str, float]) -> str:
    return " and ".join(amount_of(name, amount) for name, amount in amounts.items())


def bound_sentence(whose: str, guarantee: Mapping[str, float], limit: Mapping[str, float]) -> str:
    parts = ("guaranteed", guarantee), ("limited to", limit)
    said = ", and ".join(f"{verb} {amounts_text(amounts)}" for verb, amounts in parts if amounts)
    return f"{whose[0].upper()}{whose[1:]} is {said}."


def no_node_has(resource: str, known: Iterable[str]) -> str:
    said, is_gpu = f"No node has {printable(resource)}", "gpu" in resource.lower()
    # One letter tells a GPU from a CPU.
    alike = [name for name in known if name != "cpu" or not is_gpu]
    if meant := next((r for r in alike if r.endswith(f"/{resource}")), nearest(resource, alike)):
        return f"{said}; did you mean {printable(meant, 320)}?"
    if is_gpu and "/" not in resource:
        return f"{said}. GPUs are named by their vendor, like nvidia.com/gpu."
    return f"{said}."


def plural(count: float, noun: str) -> str:
    return f"{number(count, 6)} {noun}{'' if count == 1 else 's'}"


def some(names: list[str], most: int = 3) -> str:
    """The first few names, and how many more there are."""
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def figure(value: float | None, digits: int = 6) -> float | None:
    return None if value is None else significant(value, digits)
