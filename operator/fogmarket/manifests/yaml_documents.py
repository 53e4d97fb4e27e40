"""YAML documents as plain JSON values, built straight from the parser's events.

PyYAML's own loaders recurse in C without a depth limit, keep the last of two equal keys, and build
a tree of nodes first that costs several times the time and memory of the result.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import yaml
from yaml import events

from fogmarket.api.errors import describe, printable
from fogmarket.manifests import limits, scalars
from fogmarket.manifests.errors import ContentError, DuplicateKeyError

_PARSER: Any = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_RESOLVED_TAGS = {f"tag:yaml.org,2002:{name}" for name in ("null", "bool", "int", "float")}


def yaml_documents(text: str) -> Iterator[tuple[int, Any]]:
    """Each document's first line and value."""
    try:
        yield from _ValueBuilder(text).documents()
    except yaml.MarkedYAMLError as error:
        raise _syntax_error(text, error) from None
    except yaml.reader.ReaderError as error:
        character = chr(error.character)
        line = text.count("\n", 0, max(0, text.find(character))) + 1
        raise ContentError(line, f"YAML does not allow the character {character!a}") from None


@dataclass(frozen=True)
class _Anchored:
    value: Any
    size: int
    height: int


class _ValueBuilder:
    def __init__(self, text: str) -> None:
        self._next = _PARSER(text).get_event
        self._anchors: dict[str, _Anchored] = {}
        self._written = 0
        self._aliased = 0
        self._deepest = 0

    def documents(self) -> Iterator[tuple[int, Any]]:
        while not isinstance(event := self._next(), events.StreamEndEvent):
            if isinstance(event, events.NodeEvent):
                self._anchors.clear()
                yield _line(event), self._value(event, 0)

    def _value(self, event: Any, depth: int) -> Any:
        if event.anchor is None:
            return self._literal(event, depth)
        if type(event) is events.AliasEvent:
            return self._alias(event, depth)
        before, deepest = self._written + self._aliased, self._deepest
        self._deepest = depth
        self._anchors.pop(event.anchor, None)
        value = self._literal(event, depth)
        size = self._written + self._aliased - before
        self._anchors[event.anchor] = _Anchored(value, size, self._deepest - depth)
        self._deepest = max(deepest, self._deepest)
        return value

    def _literal(self, event: Any, depth: int) -> Any:
        self._written += 1
        if type(event) is events.ScalarEvent:
            is_plain = event.tag is None and not event.style
            if is_plain or event.tag in _RESOLVED_TAGS:
                return scalars.resolve(event.value)
            return event.value
        if depth >= self._deepest:
            self._descend(event, depth + 1)
        if type(event) is events.MappingStartEvent:
            return self._mapping(depth + 1)
        items = []
        while type(event := self._next()) is not events.SequenceEndEvent:
            items.append(self._value(event, depth + 1))
        return items

    def _mapping(self, depth: int) -> dict[str, Any]:
        mapping: dict[str, Any] = {}
        inherited: set[str] = set()
        while type(event := self._next()) is not events.MappingEndEvent:
            key = self._value(event, depth)
            if type(key) is not str:
                key = _key_text(event, key)
            value = self._value(self._next(), depth)
            if key == "<<" and not getattr(event, "style", None):
                # As in kubectl, a merge also replaces the keys written above it.
                merged = _merged(event, value)
                inherited |= merged.keys() - mapping.keys()
                mapping |= merged
                continue
            if key in mapping:
                if key not in inherited:
                    raise DuplicateKeyError(_line(event), duplicate_key(key))
                inherited.remove(key)
            mapping[key] = value
        return mapping

    def _alias(self, event: Any, depth: int) -> Any:
        anchored = self._anchors.get(event.anchor)
        if anchored is None:
            problem = f"the alias *{printable(event.anchor)} has no finished anchor before it"
            raise ContentError(_line(event), problem)
        self._aliased += anchored.size
        allowed = limits.ALIAS_ALLOWANCE + limits.ALIAS_RATIO * self._written
        if self._aliased > allowed:
            raise ContentError(_line(event), f"aliases expand to more than {allowed:,} values")
        self._descend(event, depth + anchored.height)
        return anchored.value

    def _descend(self, event: Any, depth: int) -> None:
        if depth > limits.MAX_DEPTH:
            raise ContentError(_line(event), limits.TOO_DEEP)
        self._deepest = max(self._deepest, depth)


def duplicate_key(key: str) -> str:
    hint = "; is a --- missing between two objects?" if key in ("apiVersion", "kind") else ""
    return f"the key {describe(key)} appears twice{hint}"


def _key_text(event: Any, key: object) -> str:
    if isinstance(key, int | float):
        return str(key).lower()
    hint = "; is this a template that has not been rendered?" if isinstance(key, dict) else ""
    raise ContentError(_line(event), f"a key must be a string, got {describe(key)}{hint}")


def _merged(event: Any, value: object) -> dict[str, Any]:
    merged: dict[str, Any] = {}
    for mapping in reversed(value) if isinstance(value, list) else [value]:
        if not isinstance(mapping, dict):
            raise ContentError(_line(event), f"<< merges mappings, got {describe(mapping)}")
        merged |= mapping
    return merged


def _line(event: Any) -> int:
    return int(event.start_mark.line) + 1


def _syntax_error(text: str, error: yaml.MarkedYAMLError) -> ContentError:
    mark, context = error.problem_mark, error.context_mark
    problem = f"not valid YAML: {printable(error.problem or '', 200)}"
    if mark and context and context.line != mark.line:
        problem += f" ({error.context} from line {context.line + 1})"
    rest = text[mark.index : mark.index + 3] if mark else ""
    if rest.startswith("\t"):
        problem += "; indent with spaces, not tabs"
    elif rest == "```":
        problem += "; remove the Markdown fence"
    elif "nesting depth" in problem:  # Newer builds of libyaml have a limit of their own.
        problem = limits.TOO_DEEP
    return ContentError(mark.line + 1 if mark else 1, problem)
