"""The latest record of every watched object.

The watch tells of every change, in order, but late. A round that did not know of the last round's
writes would repeat them, and evict a second pod for the same room. So the answer to one of our
own requests is *assumed*, as kube-scheduler assumes a pod that it is binding: it stands in for the
object, and hides the watch's older news, until the watch arrives at that same version.

Resource versions are only ever compared for equality. They go backwards when etcd is restored.
"""

import logging
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

from fogmarket.records.bodies import Body, key_of

logger = logging.getLogger(__name__)

Listener = Callable[[str, Any, Any], None]
"""Called with the kind, the old record and the new one. Either may be None."""


class _Assumed(NamedTuple):
    uid: str
    version: str | None
    """None for an object that is known to be gone."""


class Table:
    """The records of one kind, by key."""

    def __init__(self, kind: str, read: Callable[[Body], Any], listener: Listener) -> None:
        self.kind = kind
        self.records: dict[str, Any] = {}
        self._read, self._listener = read, listener
        self._watched: dict[str, str] = {}
        """The version that the watch has reached, for each object."""
        self._assumed: dict[str, _Assumed] = {}
        self._requests: dict[object, set[tuple[str, str | None]]] = {}
        """For each request under way, the versions that the watch has passed meanwhile."""

    def put(self, body: Body) -> None:
        """An object from the watch or from a listing."""
        key, uid, version = self._reach(body)
        assumed = self._assumed.get(key)
        if assumed and (assumed.version != version if assumed.version else assumed.uid == uid):
            return
        self._assumed.pop(key, None)
        self._set(key, body)

    def remove(self, body: Body) -> None:
        key, uid, _ = self._reach(body)
        del self._watched[key]
        if key not in self._assumed or self._assumed[key].uid == uid:
            self._assumed.pop(key, None)
            self._replace(key, None)

    def begin_listing(self) -> None:
        """A listing skips versions, so the watch may never arrive at those that were assumed."""
        self._assumed.clear()
        self._requests.clear()

    def finish_listing(self, listed: set[str]) -> None:
        """What a complete listing lacks was deleted while no watch was there to say so."""
        gone = self.records.keys() - listed - self._assumed.keys()
        if gone:
            logger.info("%d of kind %s went while the watch was away", len(gone), self.kind)
        for key in gone:
            self._replace(key, None)
        self._watched = {key: each for key, each in self._watched.items() if key in listed}

    @contextmanager
    def assuming(self) -> Iterator[Callable[[Body], None]]:
        """Surrounds a request, and gives the function that takes its answer."""
        request = object()

        def assume(body: Body) -> None:
            key, uid, version = _identity(body)
            passed = self._requests.get(request)
            if passed is None or (key, version) in passed or self._watched.get(key) == version:
                return
            self._assumed[key] = _Assumed(uid, version)
            self._set(key, body)

        self._requests[request] = set()
        try:
            yield assume
        finally:
            self._requests.pop(request, None)

    def assume_gone(self, key: str, uid: str) -> None:
        if key in self.records and self.records[key].uid == uid:
            self._assumed[key] = _Assumed(uid, None)
            self._replace(key, None)

    def _reach(self, body: Body) -> tuple[str, str, str]:
        key, uid, version = _identity(body)
        for passed in self._requests.values():
            passed.update([(key, self._watched.get(key)), (key, version)])
        self._watched[key] = version
        return key, uid, version

    def _set(self, key: str, body: Body) -> None:
        try:
            record = self._read(body)
        except Exception as error:  # One odd object must not end the listing for all.
            logger.warning("%s %s cannot be read, and is left out: %s", self.kind, key, error)
            record = None
        self._replace(key, record)

    def _replace(self, key: str, record: Any) -> None:
        old = self.records.pop(key, None)
        if record is not None:
            self.records[key] = record
        self._listener(self.kind, old, record)


def _identity(body: Body) -> tuple[str, str, str]:
    return key_of(body), body["metadata"].get("uid", ""), body["metadata"]["resourceVersion"]


class Store:
    def __init__(self, readers: Mapping[str, Callable[[Body], Any]], listener: Listener) -> None:
        self.tables = {kind: Table(kind, read, listener) for kind, read in readers.items()}

    def __getitem__(self, kind: str) -> Table:
        return self.tables[kind]

    def records(self) -> dict[str, dict[str, Any]]:
        """A copy, which later events leave alone."""
        return {kind: dict(table.records) for kind, table in self.tables.items()}
