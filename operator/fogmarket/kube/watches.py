"""kopf's watches, feeding a store.

kopf discovers, lists, watches, reconnects and lists again. But it tells handlers neither when a
listing is complete, nor what a fresh listing lacks, nor whether a watch is connected, and it
starts a worker for every object. So it gets our session, and objects go from there to the store.
"""

import asyncio
import time
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, cast

import aiohttp
import kopf
from yarl import URL

from fogmarket.kube.access import ClusterAccess
from fogmarket.kube.client import PAGE_SIZE, Client
from fogmarket.kube.errors import ApiError, ClusterError
from fogmarket.kube.kinds import Kind
from fogmarket.kube.store import Store
from fogmarket.kube.streams import EventStream
from fogmarket.records.bodies import Body, key_of

_RECONNECT_SECONDS = 1.0
"""A watch is renewed every few minutes; a gap this short is no outage."""


class Watches:
    def __init__(
        self,
        access: ClusterAccess,
        store: Store,
        kinds: Sequence[Kind],
        field_selectors: Mapping[Kind, str] | None = None,
    ) -> None:
        self._access, self._store, self._kinds = access, store, kinds
        self._field_selectors = field_selectors or {}
        prefix = URL(access.server).path.rstrip("/")
        self._by_path = {prefix + kind.collection(): kind for kind in kinds}
        self._listing: dict[Kind, set[str]] = {}
        self._streams: dict[Kind, aiohttp.ClientResponse] = {}
        self._lost_at = dict.fromkeys(kinds, time.monotonic())

    def outages(self) -> dict[str, float]:
        """For each kind whose records may be out of date, the seconds since its watch was lost."""
        now = time.monotonic()
        return {
            kind.plural: now - lost_at
            for kind, lost_at in self._lost_at.items()
            if kind in self._listing
            or not self._store[kind.name].listed
            or now - lost_at > _RECONNECT_SECONDS
        }

    async def until_current(self) -> None:
        while self.outages():  # noqa: ASYNC110 (an outage begins by the clock, not by an event)
            await asyncio.sleep(0.05)

    async def run(self) -> None:
        """Until SIGINT or SIGTERM, which kopf takes; it raises if a watch stays broken."""
        registry = kopf.OperatorRegistry()

        @kopf.on.login(registry=registry)
        async def login(**_: Any) -> kopf.AiohttpSession:
            session = self._access.session(self._observe)
            return kopf.AiohttpSession(server=self._access.server, aiohttp_session=session)

        for kind in self._kinds:
            watch = kopf.on.event(kind.api_version, kind.plural, id=kind.plural, registry=registry)
            watch(_nothing_left_to_do)
        await kopf.operator(
            registry=registry, settings=self._settings(), clusterwide=True, standalone=True
        )

    def _settings(self) -> kopf.OperatorSettings:
        settings = kopf.OperatorSettings()
        settings.posting.enabled = False
        settings.scanning.disabled = True
        settings.watching.server_timeout = 300
        settings.watching.client_timeout = 330
        settings.watching.connect_timeout = 10
        settings.watching.chunk_size = PAGE_SIZE
        settings.networking.error_backoffs = (0.2, 0.5, *[1.0] * 10, *[3.0] * 100)
        for kind, selector in self._field_selectors.items():
            settings.watching.field_selectors[kind.api_version, kind.plural] = selector
        return settings

    async def _observe(
        self, request: aiohttp.ClientRequest, send: aiohttp.ClientHandlerType
    ) -> aiohttp.ClientResponse:
        response = await send(request)
        kind = self._by_path.get(request.url.path)
        if kind and response.status == 200:
            if "watch" in request.url.query:
                self._connected(kind, response)
                events = EventStream(response.content, self._store[kind.name])
                response.content = cast(aiohttp.StreamReader, events)
            else:
                page = decode(await response.read())
                self._listed(kind, page, "continue" not in request.url.query)
                rest = {"metadata": page["metadata"], "items": []}
                response.json = partial(asyncio.sleep, 0, rest)  # type: ignore[method-assign]
        return response

    def _connected(self, kind: Kind, response: aiohttp.ClientResponse) -> None:
        def lost() -> None:
            if self._streams.get(kind) is response:
                del self._streams[kind]
                self._lost_at[kind] = time.monotonic()

        if response.connection is not None:
            self._streams[kind] = response
            self._lost_at.pop(kind, None)
            response.connection.add_callback(lost)

    def _listed(self, kind: Kind, page: Body, is_first_page: bool) -> None:
        table = self._store[kind.name]
        if is_first_page:
            self._listing[kind] = set()
        self._listing[kind].update(map(key_of, page["items"]))
        table.put_listed(page["items"])
        if not page["metadata"].get("continue"):
            table.finish_listing(self._listing.pop(kind), int(page["metadata"]["resourceVersion"]))


async def _nothing_left_to_do(**_: Any) -> None:
    """A handler is what makes kopf watch a kind."""


async def require_access(client: Client, kinds: Sequence[Kind]) -> None:
    """Fail at the start, and in plain words, where kopf would wait in silence."""
    for kind in kinds:
        try:
            await client.request("GET", f"{kind.collection()}?limit=1")
        except ApiError as error:
            if error.status != 404:
                raise
            raise ClusterError(
                f"the cluster has no {kind.name} resource; install it with: kubectl apply -f crds/"
            ) from None
