"""Writes whose answers go straight into the store, so that the next round knows of them."""

import logging
from collections import Counter
from collections.abc import Awaitable

from fogmarket.api.status import StatusModel
from fogmarket.kube.client import JSON, JSON_PATCH, MERGE_PATCH, Client, Object, is_eviction
from fogmarket.kube.errors import ApiError, ClusterError
from fogmarket.kube.kinds import Kind
from fogmarket.kube.store import Store

logger = logging.getLogger(__name__)


class Writer:
    """Each write names the object's UID, so that none lands on a namesake made meanwhile."""

    def __init__(self, client: Client, store: Store) -> None:
        self.client, self.store = client, store
        self.failures: Counter[str] = Counter()
        """Refused writes by HTTP status; `none` where no answer came."""

    async def write(
        self, kind: Kind, method: str, path: str, body: object, content_type: str = JSON
    ) -> ClusterError | None:
        """Returns the error rather than raising it: one refusal must not stop the others."""
        try:
            with self.store[kind.name].assuming() as assume:
                answer = await self.client.request(method, path, body, content_type)
                if answer.get("kind") == kind.name and method != "DELETE":
                    assume(answer)
        except ClusterError as error:
            status = error.status if isinstance(error, ApiError) else "none"
            # An object that has gone, or a disruption budget doing its job, is no failure.
            if status != 404 and not (status == 429 and is_eviction(path)):
                self.note_failure(f"{method} {path}", error)
            return error
        return None

    async def edit(
        self, kind: Kind, key: str, editing: Awaitable[Object | None]
    ) -> ClusterError | None:
        """As `write`, for a change by `Client.edit`."""
        try:
            with self.store[kind.name].assuming() as assume:
                if answer := await editing:
                    assume(answer)
        except ClusterError as error:
            self.note_failure(f"editing {kind.name} {key}", error)
            return error
        return None

    def note_failure(self, what: str, error: ClusterError) -> None:
        self.failures[str(error.status) if isinstance(error, ApiError) else "none"] += 1
        logger.warning("%s failed: %s", what, error)

    async def refresh(self, kind: Kind, key: str, uid: str) -> None:
        """Learn what became of an object that was told to go, without waiting for the watch."""
        table = self.store[kind.name]
        try:
            with table.assuming() as assume:
                assume(await self.client.request("GET", kind.path(key)))
        except ClusterError as error:
            if isinstance(error, ApiError) and error.status == 404:
                table.assume_gone(key, uid)

    async def set_status(
        self, kind: Kind, key: str, uid: str, status: StatusModel
    ) -> ClusterError | None:
        patch = [
            {"op": "test", "path": "/metadata/uid", "value": uid},
            {"op": "add", "path": "/status", "value": status.body()},
        ]
        return await self.write(kind, "PATCH", kind.path(key, "status"), patch, JSON_PATCH)

    async def annotate(
        self, kind: Kind, key: str, uid: str, name: str, value: str | None
    ) -> ClusterError | None:
        patch = {"metadata": {"uid": uid, "annotations": {name: value}}}
        return await self.write(kind, "PATCH", kind.path(key), patch, MERGE_PATCH)
