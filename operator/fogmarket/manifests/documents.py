"""From text to documents: JSON where it is JSON, and YAML otherwise."""

import json
import re
from collections import Counter
from collections.abc import Iterator
from typing import Any

from fogmarket.manifests import limits
from fogmarket.manifests.errors import ContentError, DuplicateKeyError
from fogmarket.manifests.yaml_documents import duplicate_key, yaml_documents

_JSON_START = re.compile(r'\s*(\[\s*)?\{\s*"')
_NOT_SPACE = re.compile(r"\S")
# YAML is far slower, so a large broken JSON file gets no second reading.
_MAX_SECOND_READING = 2**22


class _RepeatedKey(Exception):
    pass


def parse_documents(text: str) -> Iterator[tuple[int, Any]]:
    """Each document's first line and value."""
    if not _JSON_START.match(text):
        return yaml_documents(text)
    try:
        return iter(list(_json_documents(text)))
    except ContentError as json_error:
        if "\n---" in text:
            return yaml_documents(text)
        if len(text) > _MAX_SECOND_READING:
            raise
        try:
            return iter(list(yaml_documents(text)))
        except DuplicateKeyError:
            raise  # Only the YAML parser knows the key's own line.
        except ContentError:
            raise json_error from None


def _json_documents(text: str) -> Iterator[tuple[int, Any]]:
    decoder = json.JSONDecoder(object_pairs_hook=_without_duplicates)
    line, start, end = 1, 0, 0
    while found := _NOT_SPACE.search(text, end):
        line += text.count("\n", start, found.start())
        start = found.start()
        try:
            value, end = decoder.raw_decode(text, start)
        except json.JSONDecodeError as error:
            problem = f"not valid JSON: {error.msg.removesuffix(' at')} at column {error.colno}"
            raise ContentError(error.lineno, problem) from None
        except _RepeatedKey as key:
            problem = f"in the document that starts here, {duplicate_key(str(key))}"
            raise DuplicateKeyError(line, problem) from None
        except RecursionError:
            raise ContentError(line, limits.TOO_DEEP) from None
        except ValueError:
            raise ContentError(line, "a number has too many digits") from None
        if _is_too_deep(value):
            raise ContentError(line, limits.TOO_DEEP)
        yield line, value


def _without_duplicates(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    mapping = dict(pairs)
    if len(mapping) < len(pairs):
        raise _RepeatedKey(Counter(key for key, _ in pairs).most_common(1)[0][0])
    return mapping


def _is_too_deep(value: object) -> bool:
    level: list[Any] = [[value]]
    for _ in range(limits.MAX_DEPTH + 1):
        level = [
            child
            for parent in level
            for child in (parent.values() if type(parent) is dict else parent)
            if type(child) is dict or type(child) is list
        ]
        if not level:
            return False
    return True
