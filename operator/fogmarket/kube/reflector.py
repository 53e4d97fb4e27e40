"""List and watch, to keep a store complete. The operator and the extender share this loop.

kopf's watches cannot do that: they tell a handler neither when a listing is complete, nor what a
fresh listing lacks, nor whether they are connected.

A watch is resumed only after it has run its full time. After any other end the kind is listed
again, because the API server may have come back from a restored etcd, and a watch from a version
that lies in its future would be accepted and then stay silent.
"""

import asyncio
import logging
import time
from collections.abc import Iterable, Mapping
from contextlib import suppress

from fogmarket.kube.access import ClusterAccess
from fogmarket.kube.client import Client
from fogmarket.kube.errors import ApiError, ClusterError
from fogmarket.kube.kinds import (
    CLAIM,
    FOG_MARKET,
    FOG_SERVICE,
    NODE,
    POD,
    SNAPSHOT_KINDS,
    VOLUME,
    Kind,
)
from fogmarket.kube.serving import until_one_ends
from fogmarket.kube.store import Store, Table
from fogmarket.records.bodies import key_of
from fogmarket.records.snapshot import ONE_LOOK_READERS, Records

logger = logging.getLogger(__name__)

FATAL_OUTAGE_SECONDS = 120.0
_WATCH_SECONDS = 60
_SLACK_SECONDS = 10.0
_BACKOFF_SECONDS = (0.2, 0.5, *[1.0] * 10, 3.0)


class Reflector:
    def __init__(self, client: Client, kind: Kind, table: Table, labels: str = "") -> None:
        self.kind, self._client, self._table = kind, client, table
        self._query = {"labelSelector": labels} if labels else {}
        self.absence: ApiError | None = None
        """Why an optional kind cannot be listed. Its table is then empty, and current."""
        self.ask_again = asyncio.Event()
        self.lost_at: float | None = time.monotonic()
        """Since when the table may be out of date; None while it is current."""

    async def run(self) -> None:
        failures = 0
        while True:
            try:
                version: str | None = await self.list()
                while version:
                    version = await self._watch(version)
            except ClusterError as error:
                if isinstance(error, ApiError) and self._is_absent(error):
                    await self._do_without(error)
                    continue
                if not failures or self.lost_at is None:
                    logger.warning("the watch on %s is down: %s", self.kind.plural, error)
            failures = 1 if self.lost_at is None else min(failures + 1, len(_BACKOFF_SECONDS))
            self.lost_at = self.lost_at or time.monotonic()
            await asyncio.sleep(_BACKOFF_SECONDS[failures - 1])

    def _is_absent(self, error: ApiError) -> bool:
        """A kind that is being installed fails in other ways too, and must not stop the rounds."""
        return self.kind.is_optional and (error.status in (403, 404) or self.absence is not None)

    async def _do_without(self, error: ApiError) -> None:
        self.absence, self.lost_at = error, None
        self._table.begin_listing()
        self._table.finish_listing(set())
        await asyncio.sleep(1.0)
        self.ask_again.clear()
        with suppress(TimeoutError):
            await asyncio.wait_for(self.ask_again.wait(), _WATCH_SECONDS)

    async def list(self) -> str:
        """Returns the version to watch from."""
        listed: set[str] = set()
        async for page in self._client.pages(self.kind, **self._query):
            # The first page fixes the moment that all pages describe.
            if not listed:
                self._table.begin_listing()
            for body in page["items"]:
                listed.add(key_of(body))
                self._table.put(body)
        self._table.finish_listing(listed)
        self.absence = None
        return str(page["metadata"]["resourceVersion"])

    async def _watch(self, version: str) -> str | None:
        """Returns the version to resume from, or None if that is not safe."""
        query = self._query | {"resourceVersion": version, "timeoutSeconds": str(_WATCH_SECONDS)}
        due = time.monotonic() + _WATCH_SECONDS
        async with self._client.watch(self.kind, _WATCH_SECONDS + _SLACK_SECONDS, query) as events:
            self.lost_at = None
            async for event in events:
                if event["type"] == "DELETED":
                    self._table.remove(event["object"])
                elif event["type"] != "BOOKMARK":
                    self._table.put(event["object"])
                version = event["object"]["metadata"]["resourceVersion"]
        return version if -1 < time.monotonic() - due < _SLACK_SECONDS else None


class Reflectors:
    def __init__(self, access: ClusterAccess, store: Store, kinds: Mapping[Kind, str]) -> None:
        """`kinds` gives each kind's label selector, which may be empty."""
        # A client of their own, so that a queue of writes cannot delay a listing.
        self._client = Client(access)
        self._all = [Reflector(self._client, k, store[k.name], kinds[k]) for k in kinds]

    async def run(self) -> None:
        async with self._client:
            await until_one_ends(*(each.run() for each in self._all))

    def absence(self, kind: Kind) -> ApiError | None:
        """Why an optional kind cannot be listed. Asking this has it tried again soon."""
        reflector = next(each for each in self._all if each.kind == kind)
        reflector.ask_again.set()
        return reflector.absence

    def problems(self, longer_than: float = -1.0) -> list[str]:
        return [
            f"the watch on {each.kind.plural} has been down or filling for {seconds:.0f} s"
            for each in self._all
            if each.lost_at and (seconds := time.monotonic() - each.lost_at) > longer_than
        ]

    async def until_current(self) -> None:
        while self.problems():  # noqa: ASYNC110 (no one event says that all are current)
            await asyncio.sleep(0.05)


async def require_access(client: Client, kinds: Iterable[Kind]) -> None:
    """Fail at the start, and in plain words, where a reflector would try for ever."""
    for kind in (each for each in kinds if not each.is_optional):
        try:
            await client.request("GET", f"{kind.collection()}?limit=1")
        except ApiError as error:
            if error.status != 404:
                raise
            raise ClusterError(
                f"the cluster has no {kind.name} resource; install it with: kubectl apply -f crds/"
            ) from None


async def read_cluster(access: ClusterAccess) -> Records:
    """One look. A cluster without our CRDs reads as one without services, to try things out."""
    store = Store(ONE_LOOK_READERS, lambda *change: None)

    async def read(client: Client, kind: Kind) -> None:
        try:
            await Reflector(client, kind, store[kind.name]).list()
        except ApiError as error:
            # Not every reader of pods may list who is enrolled, and what is rolling out.
            ours = kind in (FOG_MARKET, FOG_SERVICE)
            is_unserved = error.status == 404 and (ours or kind.is_optional)
            is_hidden = error.status == 403 and not (ours or kind in (NODE, POD, CLAIM, VOLUME))
            if not (is_unserved or is_hidden):
                raise

    async with Client(access) as client:
        await asyncio.gather(*(read(client, kind) for kind in SNAPSHOT_KINDS))
    return store.records()
