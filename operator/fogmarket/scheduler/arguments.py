"""Reading the scheduler's requests (k8s.io/kube-scheduler/extender/v1)."""

import re
from typing import Any, NamedTuple

import orjson

from fogmarket.api.errors import FieldError, describe
from fogmarket.records.bodies import Body
from fogmarket.records.pods import PodRecord, read_pod

_NAME = re.compile(r"[a-z0-9]([-a-z0-9.]{0,251}[a-z0-9])?")
_WORDS: dict[type, str] = {dict: "a mapping", list: "a list", str: "a string"}


class Candidates(NamedTuple):
    pod: PodRecord
    names: list[str]
    nodes: list[Body] | None
    """The whole objects, from a scheduler without nodeCacheCapable."""


class BindRequest(NamedTuple):
    namespace: str
    name: str
    uid: str
    node: str

    @property
    def key(self) -> str:
        return f"{self.namespace}/{self.name}"


def read_candidates(text: bytes) -> Candidates:
    arguments = _arguments(text)
    pod = _pod(_expect(arguments.get("pod"), dict, "Pod"))
    if arguments.get("nodenames") is None and arguments.get("nodes") is not None:
        items = _expect(arguments["nodes"], dict, "Nodes").get("items")
        nodes = [] if items is None else _expect(items, list, "Nodes.items")
        names = [_name_of(node, f"Nodes.items[{index}]") for index, node in enumerate(nodes)]
        return Candidates(pod, names, nodes)
    names = _expect(arguments.get("nodenames"), list, "NodeNames")
    if set(map(type, names)) - {str}:
        for index, name in enumerate(names):
            _expect(name, str, f"NodeNames[{index}]")
    return Candidates(pod, names, None)


def read_bind(text: bytes) -> BindRequest:
    arguments = _arguments(text)
    values = []
    for field in ("PodNamespace", "PodName", "PodUID", "Node"):
        value = _expect(arguments.get(field.lower()), str, field)
        if not (value if field == "PodUID" else _NAME.fullmatch(value)):
            raise FieldError(field, f"{describe(value)} is not valid")
        values.append(value)
    return BindRequest(*values)


def _arguments(text: bytes) -> dict[str, Any]:
    try:
        parsed = orjson.loads(text)
    except orjson.JSONDecodeError as error:
        raise FieldError("body", f"not JSON: {error}") from None
    # Go reads keys in any case.
    return {key.lower(): value for key, value in _expect(parsed, dict, "body").items()}


def _expect(value: Any, kind: type, field: str) -> Any:
    if not isinstance(value, kind):
        found = "nothing" if value is None else describe(value)
        raise FieldError(field, f"expected {_WORDS[kind]} but got {found}")
    return value


def _name_of(body: Any, field: str) -> str:
    metadata = _expect(_expect(body, dict, field).get("metadata"), dict, f"{field}.metadata")
    return str(_expect(metadata.get("name"), str, f"{field}.metadata.name"))


def _pod(body: dict[str, Any]) -> PodRecord:
    name, metadata = _name_of(body, "Pod"), body["metadata"]
    metadata.setdefault("namespace", "default")
    metadata["uid"] = metadata.get("uid") or name
    for field in ("namespace", "uid"):
        _expect(metadata[field], str, f"Pod.metadata.{field}")
    for key, value in _expect(metadata.get("labels") or {}, dict, "Pod.metadata.labels").items():
        _expect(value, str, f"Pod.metadata.labels[{describe(key)}]")
    _expect(body.get("spec"), dict, "Pod.spec")
    try:
        return read_pod(body)
    except FieldError as error:
        raise FieldError(f"Pod.{error.field}", error.problem) from None
    except (AttributeError, LookupError, TypeError, ValueError) as error:
        raise FieldError("Pod", f"not shaped like a pod: {error}") from None
