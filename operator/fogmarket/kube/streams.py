"""A watch's events, taken straight from the response to the store."""

import logging
from collections.abc import AsyncIterator
from typing import Any

import aiohttp
import orjson

from fogmarket.kube.store import Table

logger = logging.getLogger(__name__)


class EventStream:
    """Stands in for a response's content, since kopf spends more on an event than we do.

    In place of each run of changes kopf reads a bookmark, which tells it where to resume. It still
    reads the errors, and so still decides when to reconnect and when to list again.
    """

    def __init__(self, content: aiohttp.StreamReader, table: Table) -> None:
        self._content = content
        self._table = table

    def __getattr__(self, name: str) -> Any:
        return getattr(self._content, name)

    async def iter_chunked(self, size: int) -> AsyncIterator[bytes]:
        unfinished = b""
        async for chunk in self._content.iter_chunked(size):
            *lines, unfinished = (unfinished + chunk).split(b"\n")
            yield self._digest(lines)

    def _digest(self, lines: list[bytes]) -> bytes:
        bookmark = b""
        for line in filter(None, lines):
            event = decode(line)
            if event["type"] == "ERROR":
                return bookmark + line + b"\n"
            if event["type"] != "BOOKMARK":
                self._store(event)
            reached = {"resourceVersion": event["object"]["metadata"]["resourceVersion"]}
            bookmark = orjson.dumps({"type": "BOOKMARK", "object": {"metadata": reached}}) + b"\n"
        return bookmark

    def _store(self, event: dict[str, Any]) -> None:
        try:
            (self._table.remove if event["type"] == "DELETED" else self._table.put)(event["object"])
        except Exception:  # One odd object must not end the watch for all.
            logger.exception("a change of a %s is left out", self._table.kind)
