"""The small files of agents and coordinators."""

import json
import os
import re
import tempfile
from pathlib import Path

from fogmarket.manifests.documents import parse_documents
from fogmarket.manifests.errors import ContentError
from fogmarket.manifests.text import read_text

_TOKEN = re.compile(r"[!-~]{1,8000}")


class FileError(Exception):
    """Names the file and the fault. `discreet` says the same without any of the file's values."""

    def __init__(self, path: Path, problem: str, discreet: str | None = None) -> None:
        super().__init__(f"{path}: {problem}")
        self.discreet = f"{path}: {discreet or problem}"


def read_mapping(path: Path) -> dict[str, object]:
    """The one YAML or JSON document in a file."""
    try:
        found = [value for _, value in parse_documents(_text(path)) if value is not None]
    except ContentError as error:
        raise FileError(path, str(error)) from None
    if not found:
        raise FileError(path, "is empty")
    if len(found) > 1 or not isinstance(found[0], dict):
        raise FileError(path, "must hold one mapping, in YAML or JSON")
    return found[0]


def read_token(path: Path) -> str:
    if not _TOKEN.fullmatch(token := _text(path).strip()):
        raise FileError(path, "must hold one token: a line of ASCII without spaces")
    return token


def write_json(path: Path, document: object) -> None:
    """A reader sees the old document or the new one, never a part."""
    try:
        descriptor, name = tempfile.mkstemp(dir=path.parent, prefix=f".{path.name}.")
        draft = Path(name)
        try:
            with os.fdopen(descriptor, "w", encoding="utf-8") as stream:
                stream.write(json.dumps(document, indent=2, allow_nan=False) + "\n")
            draft.chmod(0o640)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise FileError(path, f"cannot be written: {error.strerror}") from None


def _text(path: Path) -> str:
    try:
        with path.open("rb") as stream:
            return read_text(stream)
    except ContentError as error:
        raise FileError(path, str(error)) from None
    except OSError as error:
        raise FileError(path, str(error.strerror)) from None
