"""From file names to a flat list of objects."""

import gc
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fogmarket.api.errors import FieldError, describe, nearest, printable, unknown_field
from fogmarket.manifests import limits
from fogmarket.manifests.documents import parse_documents
from fogmarket.manifests.doubts import mapping_at
from fogmarket.manifests.envelope import check_envelope
from fogmarket.manifests.errors import ContentError, ManifestError
from fogmarket.manifests.folders import files_in, path_text, refuse_unrendered
from fogmarket.manifests.text import read_text, too_large

_STANDARD_INPUT = "standard input"
_LIST_FIELDS = ("apiVersion", "kind", "metadata", "items")


@dataclass(frozen=True)
class Manifest:
    """One object and the file that it came from. `body["kind"]` is always a string.

    YAML aliases make bodies share parts, so copy one before changing it.
    """

    source: str
    body: dict[str, Any]


def read_manifests(
    sources: Sequence[str],
    *,
    recursive: bool = False,
    warn: Callable[[str], None] = lambda message: None,
) -> list[Manifest]:
    """Every object in the given files, directories and `-`, in order, with lists unpacked."""
    manifests: list[Manifest] = []
    with _collector_paused():
        for source in sources:
            for path in _paths(source, recursive, warn):
                _read_into(manifests, path)
    return manifests


def _paths(source: str, recursive: bool, warn: Callable[[str], None]) -> Sequence[Path | None]:
    if source == "-":
        return [None]
    if not source:
        raise ManifestError("a file name is empty")
    path = Path(source)
    try:
        if not path.is_dir():
            refuse_unrendered(path)
            return [path]
        files = files_in(path, recursive, warn)
    except OSError as error:
        raise ManifestError(f"{_name(Path(error.filename or path))}: {error.strerror}") from None
    if not files:
        raise ManifestError(f"{_name(path)}: the directory has no .yaml, .yml or .json file")
    return files


def _read_into(manifests: list[Manifest], path: Path | None) -> None:
    source = _name(path)
    try:
        for line, document in parse_documents(_text(path)):
            for body in _objects(document, {}, line, ""):
                if len(manifests) >= limits.MAX_OBJECTS:
                    raise ContentError(line, _too_many())
                manifests.append(Manifest(source, body))
    except ContentError as error:
        raise ManifestError(f"{source}: {error}") from None
    except OSError as error:
        raise ManifestError(f"{source}: {error.strerror}") from None
    except MemoryError:
        raise ManifestError(f"{source}: too large for this machine's memory") from None


def _text(path: Path | None) -> str:
    if path is None:
        return read_text(sys.stdin.buffer)
    if path.stat().st_size > limits.MAX_FILE_BYTES:
        raise ManifestError(f"{_name(path)}: {too_large()}")
    with path.open("rb") as stream:
        return read_text(stream)


def _objects(
    value: object, implied: dict[str, str], line: int, position: str
) -> Iterator[dict[str, Any]]:
    """The objects in a document or list item. `implied` is what a typed list says of its items."""
    if value is None:
        return
    if isinstance(value, list):
        if len(value) > limits.MAX_OBJECTS:
            raise ContentError(line, _too_many())
        for index, item in enumerate(value):
            yield from _objects(item, implied, line, f"{position}[{index}]")
        return
    if not isinstance(value, dict):
        problem = f"expected a Kubernetes object, got {describe(value)}"
        raise ContentError(line, f"{position}: {problem}" if position else problem)
    body = value | {field: text for field, text in implied.items() if not value.get(field)}
    try:
        _check_kind(body)
        if _is_list(body):
            inner = f"{position}.items".lstrip(".")
            yield from _objects(body.get("items"), _implied_by(body), line, inner)
        else:
            check_envelope(body)
            yield body
    except FieldError as error:
        parts = (position, _identity(body), str(error))
        raise ContentError(line, ": ".join(filter(None, parts))) from None


def _check_kind(body: dict[str, Any]) -> None:
    kind = body.get("kind")
    if kind in (None, ""):
        if (misspelt := nearest("kind", body, cutoff=0.7)) not in (None, "kind"):
            raise unknown_field(misspelt, ["kind"])
        if isinstance(items := body.get("items"), list):
            meant = f"{_kind_by_status(items)}List"
            advice = f"this looks like a {meant} without it, so add kind: {meant}"
            raise FieldError("kind", f"is required; {advice}")
        raise FieldError("kind", "is required; is this a Kubernetes object?")
    if not isinstance(kind, str):
        raise FieldError("kind", f"expected a string, got {describe(kind)}")


def _kind_by_status(items: list[object]) -> str:
    """Client libraries leave out the kind of a list and of its items."""
    first = items[0] if items and isinstance(items[0], dict) else {}
    fields = {*mapping_at(first, "status"), *mapping_at(first, "spec")}
    return "Node" if "allocatable" in fields else "Pod" if "containers" in fields else ""


def _is_list(body: dict[str, Any]) -> bool:
    # A custom resource such as IPAllowList has a spec and no items.
    if not body["kind"].endswith("List") or ("spec" in body and "items" not in body):
        return False
    if "items" not in body and (misspelt := nearest("items", body)):
        raise unknown_field(misspelt, _LIST_FIELDS)
    if not isinstance(items := body.get("items"), list | None):
        raise FieldError("items", f"expected a list, got {describe(items)}")
    return True


def _implied_by(typed_list: dict[str, Any]) -> dict[str, str]:
    if typed_list["kind"] == "List":
        return {}
    implied = {"apiVersion": typed_list.get("apiVersion"), "kind": typed_list["kind"][:-4]}
    return {field: text for field, text in implied.items() if text}


def _identity(body: dict[str, Any]) -> str:
    metadata = body.get("metadata")
    names = [metadata.get("namespace"), metadata.get("name")] if isinstance(metadata, dict) else []
    path = "/".join(printable(name) for name in names if isinstance(name, str) and name)
    kind = body.get("kind")
    return f"{printable(kind) if isinstance(kind, str) else ''} {path}".strip()


def _name(path: Path | None) -> str:
    return _STANDARD_INPUT if path is None else path_text(path)


def _too_many() -> str:
    return f"more than the limit of {limits.MAX_OBJECTS:,} objects"


@contextmanager
def _collector_paused() -> Iterator[None]:
    """Parsing makes millions of containers and no cycles; searching them for cycles is waste."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
