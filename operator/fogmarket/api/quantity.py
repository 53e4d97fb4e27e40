"""Kubernetes quantities: reading them, doubting unlikely ones, and writing them."""

import math
import re
from decimal import Decimal
from functools import lru_cache

from fogmarket.api.errors import describe
from fogmarket.api.names import BANDWIDTH, BANDWIDTH_KEY

MAX_LENGTH = 64
MAX_AMOUNT = 1e16
MAX_CORES = 1e6

_DECIMAL = ("", "k", "M", "G", "T", "P", "E")
_BINARY = ("", "Ki", "Mi", "Gi", "Ti", "Pi", "Ei")
_FACTORS = {
    **{suffix: Decimal(1000) ** -power for power, suffix in enumerate("mun", start=1)},
    **{suffix: Decimal(1000) ** power for power, suffix in enumerate(_DECIMAL)},
    **{suffix: Decimal(1024) ** power for power, suffix in enumerate(_BINARY)},
}
_NUMBER = r"([0-9]+\.?[0-9]*|\.[0-9]+)"
_SUFFIX = r"([KMGTPE]i|[numkMGTPE]|[eE][+-]?[0-9]+)?"
_QUANTITY = re.compile(f"([+-]?){_NUMBER}{_SUFFIX}")
_WITH_UNIT = re.compile(rf"\+?{_NUMBER} *([A-Za-z/ ]+)")
_UNIT = re.compile(r"([kmgtp]?)(i?)(b|bits?|bytes?)?(ps|/s)?", re.IGNORECASE)

# The same grammar for the API server, less the minus sign.
PATTERN = rf"^\+?{_NUMBER}{_SUFFIX}$"


class QuantityError(ValueError):
    """A value that is not a quantity, or not a believable one."""


def parse_quantity(value: object) -> float:
    """The value of a quantity or a plain number, in cores, bytes, bit/s or pieces."""
    if isinstance(value, str):
        return _parse_text(value)
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise QuantityError(f"expected a quantity such as 500m or 2Gi, got {describe(value)}")
    if value < 0:
        raise QuantityError(f"{describe(value)} is negative; a quantity is 0 or more")
    if not value < 1e300:
        raise QuantityError(f"{describe(value)} is not a finite number")
    return _at_least_nano(abs(float(value)))


def parse_amount(resource: str, value: object) -> float:
    """Like `parse_quantity`, but refuses valid quantities that nobody means for the resource."""
    amount = parse_quantity(value)
    parts = _QUANTITY.fullmatch(value.strip()) if isinstance(value, str) else None
    number, suffix = (parts[2], parts[3]) if parts else (f"{amount:g}", None)
    shown = describe(value)
    if suffix == "E" and amount > MAX_AMOUNT:
        raise QuantityError(
            f"{shown} means {amount:g}, as E is exa; did you mean {number}G, "
            f"or an exponent such as {number}E3?"
        )
    if resource == "cpu" and amount >= MAX_CORES:
        hint = f"did you mean {number}m?" if suffix else "write cores (2) or millicores (500m)"
        raise QuantityError(f"{shown} means {amount:g} cores; {hint}")
    if amount > MAX_AMOUNT:
        raise QuantityError(f"{shown} is more than any node has; the limit is {MAX_AMOUNT:g}")
    # The API server writes 1.2Gi as 1288490188800m, so only a small amount in milli is a slip.
    if 0 < amount < (1000 if suffix == "m" else 1):
        if is_bytes(resource):
            meant = f"{number}Mi" if suffix else f"{number}Gi"
            raise QuantityError(f"{shown} means {amount:g} bytes; did you mean {meant}?")
        if resource in (BANDWIDTH, BANDWIDTH_KEY):
            meant = f"{number}M" if suffix else f"{number}G"
            raise QuantityError(f"{shown} means {amount:g} bit/s; did you mean {meant}?")
    return amount


def format_quantity(resource: str, amount: float) -> str:
    """The amount rounded down, spelt so that the API server stores it unchanged."""
    if is_bytes(resource):
        count = _floor(amount)
        decimal = _with_suffix(count, 1000, _DECIMAL)
        if count % 1024:
            return decimal
        return min(_with_suffix(count, 1024, _BINARY), decimal, key=len)
    if resource in (BANDWIDTH, BANDWIDTH_KEY):
        return _with_suffix(_floor(amount), 1000, _DECIMAL)
    thousandths = _floor(amount * 1000)
    return _with_suffix(thousandths, 1000, ("m", *_DECIMAL))


@lru_cache(maxsize=16384)
def _parse_text(text: str) -> float:
    parts = _QUANTITY.fullmatch(text.strip()) if len(text) <= MAX_LENGTH else None
    if parts is None:
        raise QuantityError(f"{describe(text)} is not a quantity; {_advice(text.strip())}")
    sign, number, suffix = parts.groups("")
    factor = _FACTORS.get(suffix)
    amount = float(number + suffix) if factor is None else float(Decimal(number) * factor)
    if sign == "-" and amount:
        raise QuantityError(f"{describe(text)} is negative; a quantity is 0 or more")
    if math.isinf(amount):
        raise QuantityError(f"{describe(text)} is not a finite number")
    return _at_least_nano(amount)


def _advice(text: str) -> str:
    general = "write a number with an optional suffix, such as 500m, 512Mi or 20M"
    if len(text) > MAX_LENGTH:
        return general
    if text.lower().lstrip("+-.") in ("nan", "inf", "infinity"):
        return "write a finite number"
    if re.search(r",[0-9]{3}(?![0-9])", text) and not text.startswith("0"):
        readings = [text.replace(",", ""), text.replace(",", ".")]
    else:
        readings = [text.replace(",", ".")]
    meant = [found for reading in readings if (found := _respell(reading))]
    return f"did you mean {' or '.join(meant)}?" if meant else general


def _respell(text: str) -> str | None:
    """The quantity that a person writing `100 Mbps` or `1GiB` had in mind."""
    text = re.sub(r"[\s_']", "", text)
    if _QUANTITY.fullmatch(text):
        return text
    if not (parts := _WITH_UNIT.fullmatch(text)):
        return None
    number, word = parts.groups()
    if word.lower() in ("core", "cores", "cpu", "cpus", "vcpu", "vcpus"):
        return number
    if word.lower() in ("mcpu", "millicore", "millicores"):
        return f"{number}m"
    if not (unit := _UNIT.fullmatch(word)):
        return None
    prefix, binary, base, rate = unit.groups("")
    suffix = f"{prefix.upper()}i" if prefix and binary else prefix.upper().replace("K", "k")
    if rate and (base == "B" or base.lower().startswith("byte")):
        return f"{float(number) * 8:g}{suffix} (bandwidth is in bit/s)"
    if prefix and not binary and not rate and not base.lower().startswith("bit"):
        return f"{number}{suffix} or {number}{prefix.upper()}i"
    return number + suffix


def _at_least_nano(amount: float) -> float:
    return max(amount, 1e-9) if amount else 0.0


def is_bytes(resource: str) -> bool:
    return resource in ("memory", "ephemeral-storage") or resource.startswith("hugepages-")


def _floor(amount: float) -> int:
    whole = round(amount)
    is_noise = abs(amount - whole) <= max(1e-6, abs(amount) * 1e-13)
    return max(0, whole if is_noise else math.floor(amount))


def _with_suffix(count: int, base: int, suffixes: tuple[str, ...]) -> str:
    if count == 0:
        return "0"
    step = 0
    while count % base == 0 and step + 1 < len(suffixes):
        count //= base
        step += 1
    return f"{count}{suffixes[step]}"
