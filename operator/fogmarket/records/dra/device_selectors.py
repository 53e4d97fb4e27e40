"""The CEL expressions with which DeviceClasses and claims select devices."""

import re
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import orjson

from fogmarket.api.quantity import parse_quantity
from fogmarket.records.bodies import NOTHING, Body

_TOKENS = re.compile(r"""cel\s*\.\s*bind\s*\(|"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'|[\[\](){},]""")
_DOMAINS = re.compile(r"""(attributes|capacity)\s*\[\s*["']([^"']*)["']""")


class SelectorError(Exception):
    """The expression uses something that only Kubernetes' own CEL has, or fails there too."""


def device_facts(driver: str, device: Body) -> bytes:
    """The variable `device`, as JSON. A name without a domain is in the driver's."""
    facts: dict[str, Any] = {
        "driver": driver,
        "allowMultipleAllocations": bool(device.get("allowMultipleAllocations")),
    }
    for group in ("attributes", "capacity"):
        domains: dict[str, dict[str, object]] = {}
        for key, typed in (device.get(group) or NOTHING).items():
            domain, _, name = key.rpartition("/")
            domains.setdefault(domain or driver, {})[name] = _value(typed)
        facts[group] = domains
    return orjson.dumps(facts, option=orjson.OPT_SORT_KEYS)


def has_capacity(key: str, least: float) -> str:
    """The expression for one entry of a claim's `capacity.requests`."""
    domain, _, name = (orjson.dumps(each).decode() for each in key.rpartition("/"))
    domain = domain if "/" in key else "device.driver"
    own = f"device.capacity[{domain}]"
    return f"{domain} in device.capacity && {name} in {own} && {own}[{name}] >= {least:f}"


def _value(typed: Body) -> object:
    if "value" in typed:
        return parse_quantity(typed["value"])
    return _semver(typed["version"]) if "version" in typed else next(iter(typed.values()), None)


def _semver(text: str) -> list[object]:
    """A list that sorts as the version does."""
    release, _, early = str(text).partition("+")[0].partition("-")
    numbers = [int(each) if each.isdecimal() else 0 for each in release.split(".")]
    parts = [[0, int(each)] if each.isdecimal() else [1, each] for each in early.split(".")]
    return [*numbers, not early, parts]


# Those that Kubernetes adds to CEL. A method takes its receiver first.
_FUNCTIONS: dict[str, Callable[..., object]] = {
    "quantity": parse_quantity,
    "semver": _semver,
    "compareTo": lambda one, other: (one > other) - (one < other),
    "isGreaterThan": lambda one, other: one > other,
    "isLessThan": lambda one, other: one < other,
    "asInteger": int,
    "asApproximateFloat": float,
    "major": lambda version: version[0],
    "minor": lambda version: version[1],
    "patch": lambda version: version[2],
    "lowerAscii": str.lower,
    "upperAscii": str.upper,
}


@lru_cache(maxsize=200_000)
def selects_device(expression: str, facts: bytes) -> bool:
    """Raises SelectorError."""
    import cel  # Most clusters have no devices, and need not load it.

    device = orjson.loads(facts)
    # In Kubernetes, a domain that a device does not have is an empty map.
    for group, domain in _DOMAINS.findall(expression):
        device[group].setdefault(domain, {})
    try:
        return _program(expression).execute(cel.Context({"device": device}, _FUNCTIONS)) is True
    except Exception as error:  # The library raises whichever built-in error is nearest.
        raise SelectorError(str(error)) from None


@lru_cache(maxsize=1024)
def _program(expression: str) -> Any:
    import cel

    return cel.compile(_without_bind(expression))


def _without_bind(expression: str) -> str:
    """The library lacks `cel.bind(name, value, body)`, which is `[value].map(name, body)[0]`."""
    open_calls: list[list[int]] = []
    for token in _TOKENS.finditer(expression):
        if token[0][0] == "c" or token[0] in "[({":
            open_calls.append([token.start(), token.end()])
        elif token[0] == "," and open_calls:
            open_calls[-1].append(token.end())
        elif token[0] in "])}" and open_calls:
            start, *cuts = open_calls.pop()
            if expression[start] == "c" and len(cuts) == 3:
                ends = *cuts[1:], token.end()
                name, value, body = (expression[a : b - 1] for a, b in zip(cuts, ends, strict=True))
                bound = f"[{value}].map({name}, {body})[0]"
                return _without_bind(expression[:start] + bound + expression[token.end() :])
    return expression
