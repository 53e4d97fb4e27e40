"""JSON from the API server, which stores nesting far deeper than a parser will follow."""

import re
from typing import Any

import orjson

_DEEPEST = 200
_TOKENS = re.compile(rb'"(?:[^"\\]+|\\.)*+"|[\[\]{}]')


def decode(text: bytes) -> Any:
    """One tenant's absurd pod template must not make a whole listing unreadable."""
    try:
        return orjson.loads(text)
    except orjson.JSONDecodeError:
        return orjson.loads(_without_depths(text))


def _without_depths(text: bytes) -> bytes:
    kept, start, depth = [], 0, 0
    for token in _TOKENS.finditer(text):
        if token[0] in (b"[", b"{"):
            depth += 1
            if depth == _DEEPEST:
                kept += [text[start : token.start()], b"null"]
        elif token[0] in (b"]", b"}"):
            if depth == _DEEPEST:
                start = token.end()
            depth -= 1
    return b"".join([*kept, text[start:]])
