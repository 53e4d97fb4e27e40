"""Choosing a context from kubeconfig files, by kubectl's rules.

The client library merges files the other way round, and so may reach another cluster. It is
given only the context that is chosen here, and does the logging in.
"""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import quote

import yaml

from fogmarket.api.errors import describe, nearest, printable
from fogmarket.kube.errors import ClusterError

Entry = dict[str, Any]

_PATHS = ("certificate-authority", "client-certificate", "client-key", "tokenFile")


@dataclass(frozen=True)
class ChosenContext:
    name: str
    cluster: Entry
    user: Entry

    def as_kubeconfig(self) -> Entry:
        return {
            "current-context": "chosen",
            "contexts": [{"name": "chosen", "context": {"cluster": "its", "user": "its"}}],
            "clusters": [{"name": "its", "cluster": self.cluster}],
            "users": [{"name": "its", "user": self.user}],
        }

    def impersonation(self) -> list[tuple[str, str]]:
        """As request headers."""
        user = self.user
        headers = [("Impersonate-Uid", user["as-uid"])] if user.get("as-uid") else []
        headers += [("Impersonate-Group", group) for group in user.get("as-groups") or ()]
        for key, values in (user.get("as-user-extra") or {}).items():
            headers += [(f"Impersonate-Extra-{quote(key, safe='')}", each) for each in values]
        if headers and not user.get("as"):
            raise ValueError("as-uid, as-groups and as-user-extra need a user in `as`")
        return [("Impersonate-User", str(user["as"])), *headers] if user.get("as") else []


def kubeconfig_files(named: Path | None) -> list[Path]:
    """Those that kubectl would look for, whether they exist or not."""
    listed = [Path(each) for each in os.environ.get("KUBECONFIG", "").split(os.pathsep) if each]
    files = [named] if named else listed or [Path.home() / ".kube" / "config"]
    return [file.expanduser() for file in files]


def choose_context(files: Sequence[Path], name: str | None) -> ChosenContext:
    """The first file to set a name, or the current context, has the last word on it."""
    merged: dict[str, dict[str, Entry]] = {"cluster": {}, "user": {}, "context": {}}
    for file in files:
        config = _read(file)
        name = name or config.get("current-context")
        for kind, entries in merged.items():
            for own_name, entry in _entries(file, config, kind).items():
                entries.setdefault(own_name, _anchored(entry, file.absolute().parent))

    def named(kind: str, wanted: object) -> Entry:
        if (wanted := str(wanted or "")) in merged[kind]:
            return merged[kind][wanted]
        hint = (
            f"; did you mean {printable(meant)}?"
            if (meant := nearest(wanted, merged[kind]))
            else ""
        )
        raise ClusterError(f"{_listed(files)}: there is no {kind} {describe(wanted)}{hint}")

    if not name:
        raise ClusterError(f"{_listed(files)}: no current-context is set; choose with --context")
    context = named("context", name)
    cluster = named("cluster", context.get("cluster"))
    if not isinstance(cluster.get("server"), str) or not cluster["server"]:
        raise ClusterError(
            f"{_listed(files)}: cluster {describe(context['cluster'])} has no server"
        )
    return ChosenContext(str(name), cluster, merged["user"].get(str(context.get("user")), {}))


def _read(file: Path) -> Entry:
    try:
        config = yaml.safe_load(file.read_bytes()) or {}
    except OSError as error:
        raise ClusterError(f"cannot read {file}: {error.strerror}") from None
    except (yaml.YAMLError, ValueError, RecursionError) as error:
        # The parser's own message quotes the line, which may hold a key.
        mark = getattr(error, "problem_mark", None)
        where = f"line {mark.line + 1}: " if mark else ""
        raise ClusterError(f"{file}: {where}not valid YAML") from None
    if not isinstance(config, dict):
        raise ClusterError(f"{file}: not a kubeconfig")
    return config


def _entries(file: Path, config: Entry, kind: str) -> dict[str, Entry]:
    items, entries = config.get(f"{kind}s") or [], {}
    if not isinstance(items, list):
        raise ClusterError(f"{file}: {kind}s: must be a list")
    for index, item in enumerate(items):
        if not isinstance(item, dict) or not isinstance(item.get(kind) or {}, dict):
            raise ClusterError(f"{file}: {kind}s[{index}]: needs a name and a {kind}")
        if (name := str(item.get("name") or "")) in entries:
            raise ClusterError(f"{file}: {kind}s[{index}]: {describe(name)} appears twice")
        entries[name] = item.get(kind) or {}
    return entries


def _anchored(entry: Entry, folder: Path) -> Entry:
    """A path is relative to the file that names it. A bare command is looked up in PATH."""
    entry = {key: value for key, value in entry.items() if value not in (None, "")}
    entry |= {key: str(folder / str(entry[key])) for key in _PATHS if key in entry}
    if isinstance(plugin := entry.get("exec"), dict) and os.sep in str(plugin.get("command")):
        entry["exec"] = {**plugin, "command": str(folder / str(plugin["command"]))}
    return entry


def _listed(files: Sequence[Path]) -> str:
    return os.pathsep.join(map(str, files))
