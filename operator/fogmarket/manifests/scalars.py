"""Unquoted YAML scalars, resolved as kubectl resolves them.

PyYAML differs: it reads `1e9` as a string, `1:30` as 90 and `2024-01-01` as a date, leaves `y` a
string and fails on `=`.
"""

import math
import re
from functools import lru_cache

Scalar = str | int | float | bool | None

_WORDS: dict[str, Scalar] = {
    spelling: value
    for value, words in (
        (True, ("y", "yes", "true", "on")),
        (False, ("n", "no", "false", "off")),
        (None, ("", "~", "null")),
        (math.inf, (".inf", "+.inf")),
        (-math.inf, ("-.inf",)),
    )
    for word in words
    for spelling in (word, word.title(), word.upper())
}
_WORDS.update({".nan": math.nan, ".NaN": math.nan, ".NAN": math.nan})

_RADIX_INTEGER = re.compile(r"[-+]?0([xX][0-9a-fA-F]+|[oO][0-7]+|[bB][01]+)")
_OCTAL = re.compile(r"[-+]?0[0-7]+")
_DECIMAL_INTEGER = re.compile(r"[-+]?[0-9]{1,20}")
_FLOAT = re.compile(r"[-+]?(\.[0-9]+|[0-9]+(\.[0-9]*)?)([eE][-+]?[0-9]+)?")


@lru_cache(maxsize=65536)
def resolve(text: str) -> Scalar:
    """The value of a scalar without quotes. The cache also makes repeated strings share memory."""
    if text in _WORDS:
        return _WORDS[text]
    if text[0] not in "+-.0123456789":
        return text
    digits = text.replace("_", "")
    if (whole := _integer(digits)) is not None and -(2**63) <= whole < 2**64:
        return whole
    if _FLOAT.fullmatch(digits) and math.isfinite(number := float(digits)):
        # kubectl passes YAML through JSON, where 1e3 and 2.0 come out as integers.
        return int(number) if number.is_integer() and abs(number) < 2**63 else number
    return text


def _integer(digits: str) -> int | None:
    if _RADIX_INTEGER.fullmatch(digits):
        return int(digits, 0)
    if _OCTAL.fullmatch(digits):
        return int(digits, 8)
    return int(digits) if _DECIMAL_INTEGER.fullmatch(digits) else None
