"""How each resource is counted, priced and written for people."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from fogmarket.api.names import BANDWIDTH
from fogmarket.api.quantity import format_quantity

SLOTS = "pods"
GIB = 2.0**30


def is_bytes(resource: str) -> bool:
    return resource in ("memory", "ephemeral-storage") or resource.startswith("hugepages-")


def comes_in_pieces(resource: str) -> bool:
    return resource not in ("cpu", BANDWIDTH) and not is_bytes(resource)


def price_unit(resource: str) -> tuple[str, float]:
    """The unit that prices are quoted in, and its size in cores, bytes, bit/s or pieces."""
    if resource == "cpu":
        return "core", 1.0
    if resource == BANDWIDTH:
        return "Mbit/s", 1e6
    return ("GiB", GIB) if is_bytes(resource) else ("piece", 1.0)


def floor_amounts(resource: str, amounts: NDArray[np.float64]) -> NDArray[np.float64]:
    """Down to whole millicores, bytes, bit/s or pieces, forgiving float noise."""
    scale = 1000.0 if resource == "cpu" else 1.0
    floored: NDArray[np.float64] = np.floor(amounts * scale * (1 + 1e-14) + 1e-6) / scale
    return floored


def floor_amount(resource: str, amount: float) -> float:
    return float(floor_amounts(resource, np.array(amount)))


def quantities(amounts: Mapping[str, float]) -> dict[str, str]:
    return {name: format_quantity(name, amount) for name, amount in sorted(amounts.items())}


def significant(value: float, digits: int = 6) -> float | int:
    """Rounded for publishing. Whole numbers become ints: the API server sees 600.0 as a change."""
    rounded = float(f"{value:.{digits}g}")
    return int(rounded) if rounded.is_integer() and abs(rounded) < 2**53 else rounded


def number(value: float, digits: int = 4) -> str:
    if 10**digits <= abs(value) < 1e12:
        return f"{value:,.0f}"
    return f"{significant(value, digits):g}"


def amount_text(resource: str, amount: float) -> str:
    if resource == "cpu":
        return f"{number(amount)} {'core' if amount == 1 else 'cores'}"
    if is_bytes(resource) and 0 < amount < GIB:
        return f"{number(amount / 2**20)} MiB"
    unit, size = price_unit(resource)
    return number(amount) if unit == "piece" else f"{number(amount / size)} {unit}"


def plural(count: float, noun: str) -> str:
    return f"{number(count, 6)} {noun}{'' if count == 1 else 's'}"


def some(names: list[str], most: int = 3) -> str:
    """The first few names, and how many more there are."""
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more
