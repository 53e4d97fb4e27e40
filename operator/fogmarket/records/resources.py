"""How each resource is counted and priced, and arithmetic on amounts of them."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from fogmarket.api.names import BANDWIDTH
from fogmarket.api.quantity import QuantityError, format_quantity, is_bytes, parse_quantity
from fogmarket.records.bodies import Resources

Floats = NDArray[np.float64]

SLOTS = "pods"
GIB = 2.0**30


def comes_in_pieces(resource: str) -> bool:
    return resource not in ("cpu", BANDWIDTH) and not is_bytes(resource)


@lru_cache(maxsize=256)
def piece_size(resource: str) -> float:
    """One device or one huge page; 0 for what can be divided."""
    if resource.startswith("hugepages-"):
        with suppress(QuantityError):
            return parse_quantity(resource.removeprefix("hugepages-"))
    return float(resource != SLOTS and comes_in_pieces(resource))


def price_unit(resource: str) -> tuple[str, float]:
    """The unit that prices are quoted in, and its size in cores, bytes, bit/s or pieces."""
    if resource == "cpu":
        return "core", 1.0
    if resource == BANDWIDTH:
        return "Mbit/s", 1e6
    return ("GiB", GIB) if is_bytes(resource) else ("piece", 1.0)


def floor_amounts(resource: str, amounts: NDArray[np.float64]) -> NDArray[np.float64]:
    """Down to whole millicores, bytes, bit/s, pages or pieces, forgiving float noise."""
    if (page := piece_size(resource)) > 1:
        return np.floor(amounts / page + 1e-9) * page
    scale = 1000.0 if resource == "cpu" else 1.0
    floored: NDArray[np.float64] = np.floor(amounts * scale * (1 + 1e-14) + 1e-6) / scale
    return floored


def floor_amount(resource: str, amount: float) -> float:
    return float(floor_amounts(resource, np.array(amount)))


def quantities(amounts: Mapping[str, float]) -> dict[str, str]:
    return {name: format_quantity(name, amount) for name, amount in sorted(amounts.items())}


def total(parts: Iterable[Resources]) -> dict[str, float]:
    result: dict[str, float] = {}
    for part in parts:
        for name, amount in part.items():
            result[name] = result.get(name, 0.0) + amount
    return result


def largest(parts: Iterable[Resources]) -> dict[str, float]:
    result: dict[str, float] = {}
    for part in parts:
        for name, amount in part.items():
            result[name] = max(result.get(name, 0.0), amount)
    return result


def less(amounts: Resources, taken: Resources, times: float = 1.0) -> dict[str, float]:
    return {
        name: amounts.get(name, 0.0) - times * taken.get(name, 0.0)
        for name in amounts.keys() | taken.keys()
    }


def shortages(need: Resources, room: Resources) -> list[str]:
    return [
        name
        for name, amount in need.items()
        if amount > 0 and amount * (1 - 1e-9) > room.get(name, 0.0) + 1e-6
    ]


def is_cpu_memory_or_extended(name: str) -> bool:
    """The resources by which people size a node."""
    return name in ("cpu", "memory") or "/" in name
