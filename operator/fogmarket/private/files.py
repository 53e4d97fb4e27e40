"""The small files of agents and coordinators: tokens, demands and results."""

import json
import re
from pathlib import Path

from fogmarket.api.errors import FieldError, unknown_field
from fogmarket.api.fogservice import FogServiceSpec, parse_service_spec
from fogmarket.manifests.documents import parse_documents
from fogmarket.manifests.errors import ContentError
from fogmarket.manifests.saving import saving
from fogmarket.manifests.text import read_text

_TOKEN = re.compile(r"[!-~]{1,8000}")
_DEMAND_FIELDS = ("baseDemand", "maxUnits", "nodeDemands")
_WITHHELD = "is not valid; to keep values out of logs, the reason is only shown at a terminal"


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
    try:
        with saving(path, mode=0o640) as file:
            file.write(json.dumps(document, indent=2, allow_nan=False).encode() + b"\n")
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


def read_demand(path: Path) -> FogServiceSpec:
    document = read_mapping(path)
    try:
        for name in document:
            if name not in _DEMAND_FIELDS:
                raise unknown_field(name, _DEMAND_FIELDS)
        if document.get("baseDemand") is None:
            raise FieldError("baseDemand", "is required")
        return parse_service_spec(document)
    except FieldError as error:
        field = error.field.removeprefix("spec.")
        has_values = any(character.isdigit() for character in error.problem)
        discreet = f"{field}: {_WITHHELD}" if has_values else None
        raise FileError(path, f"{field}: {error.problem}", discreet) from None
