"""The latest record of every watched object."""

import logging
from collections import OrderedDict
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from fogmarket.records.bodies import Body, key_of

logger = logging.getLogger(__name__)

Listener = Callable[[str, Any, Any], None]
"""Called with the kind, the old record and the new one. Either may be None."""

_TOMBSTONES = 20_000


class Table:
    """One kind. News arrives by watch, by listing and as the answer to our own writes.

    These overtake one another, so the resource version decides what is newest.
    """

    def __init__(self, kind: str, read: Callable[[Body], Any], listener: Listener) -> None:
        self.kind = kind
        self.records: dict[str, Any] = {}
        self.listed = False
        self._read, self._listener = read, listener
        self._versions: dict[str, int] = {}
        self._deleted: OrderedDict[str, int] = OrderedDict()
        self._listed_at = 0

    def put(self, body: Body) -> None:
        key, version = key_of(body), _version(body)
        if version > self._newest(key):
            self._set(key, version, body)

    def remove(self, body: Body) -> None:
        key, version = key_of(body), _version(body)
        if version >= self._newest(key):
            self._drop(key, version)

    def forget(self, key: str) -> None:
        """For an object known to be gone, though not at which version."""
        self._drop(key, self._newest(key))

    def put_listed(self, bodies: Iterable[Body]) -> None:
        for body in bodies:
            key, version = key_of(body), _version(body)
            if version > self._versions.get(key, self._deleted.get(key, 0)):
                self._set(key, version, body)

    def finish_listing(self, keys: set[str], version: int) -> None:
        """What a complete listing lacks was deleted while no watch was there to say so."""
        gone = [key for key, seen in self._versions.items() if key not in keys and seen <= version]
        if gone:
            logger.info("%d of kind %s went while the watch was away", len(gone), self.kind)
        for key in gone:
            self._drop(key, version)
        self._listed_at, self.listed = version, True

    def _newest(self, key: str) -> int:
        return self._versions.get(key) or max(self._deleted.get(key, 0), self._listed_at)

    def _set(self, key: str, version: int, body: Body) -> None:
        try:
            record = self._read(body)
        except Exception as error:  # One odd object must not end the listing for all.
            logger.warning("%s %s cannot be read, and is left out: %s", self.kind, key, error)
            record = None
        self._versions[key] = version
        self._deleted.pop(key, None)
        self._replace(key, record)

    def _drop(self, key: str, version: int) -> None:
        self._versions.pop(key, None)
        self._deleted[key] = version
        if len(self._deleted) > _TOMBSTONES:
            self._deleted.popitem(last=False)
        self._replace(key, None)

    def _replace(self, key: str, record: Any) -> None:
        old = self.records.pop(key, None)
        if record is not None:
            self.records[key] = record
        self._listener(self.kind, old, record)


def _version(body: Body) -> int:
    return int(body["metadata"]["resourceVersion"])


class Store:
    def __init__(self, readers: Mapping[str, Callable[[Body], Any]], listener: Listener) -> None:
        self.tables = {kind: Table(kind, read, listener) for kind, read in readers.items()}

    def __getitem__(self, kind: str) -> Table:
        return self.tables[kind]

    def records(self) -> dict[str, dict[str, Any]]:
        """A copy, which later events leave alone."""
        return {kind: dict(table.records) for kind, table in self.tables.items()}
