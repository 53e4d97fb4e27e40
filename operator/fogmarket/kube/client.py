"""Plain JSON requests, a bounded number at a time."""

import asyncio
import re
import time
from collections.abc import AsyncIterator, Callable, Iterator, Mapping
from contextlib import asynccontextmanager, contextmanager
from typing import Any, Self
from urllib.parse import urlencode

import aiohttp
import orjson

from fogmarket.kube.access import ClusterAccess
from fogmarket.kube.errors import ApiError, ClusterError
from fogmarket.kube.kinds import Kind

JSON = "application/json"
MERGE_PATCH = "application/merge-patch+json"
JSON_PATCH = "application/json-patch+json"
STRATEGIC_PATCH = "application/strategic-merge-patch+json"

PAGE_SIZE = 500
_TIMEOUT = aiohttp.ClientTimeout(total=30, sock_connect=10)
_ATTEMPTS = 4
_LONGEST_PAUSE = 30.0
_DEEPEST = 200
_TOKENS = re.compile(rb'"(?:[^"\\]+|\\.)*+"|[\[\]{}]')

Object = dict[str, Any]


class Client:
    """Sends raw JSON, since the client library's models refuse fields that they do not know."""

    def __init__(self, access: ClusterAccess, concurrency: int = 16) -> None:
        self.may_write: Callable[[], bool] = lambda: True
        """Asked at the last moment, as a process may have been frozen since it decided."""
        self.access = access
        self._slots = asyncio.Semaphore(concurrency)
        self._paused_until = 0.0

    async def __aenter__(self) -> Self:
        self._session = self.access.session()
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self._session.close()

    async def request(
        self, method: str, path: str, body: object = None, content_type: str = JSON
    ) -> Object:
        """Raises ApiError if refused. A 429 pauses every request for as long as the server asks."""
        async with self._slots:
            for _ in range(_ATTEMPTS):
                while (pause := self._paused_until - time.monotonic()) > 0:  # noqa: ASYNC110
                    await asyncio.sleep(pause)
                if method != "GET" and not self.may_write():
                    raise ClusterError("this replica no longer leads")
                status, retry_after, answer = await self._send(method, path, body, content_type)
                if status < 300:
                    return answer
                error = _refusal(status, answer)
                # A disruption budget also answers 429, and that is no call to slow down.
                if status != 429 or (is_eviction(path) and error.causes):
                    break
                self._paused_until = time.monotonic() + min(retry_after, _LONGEST_PAUSE)
            raise error

    async def find(self, kind: Kind, key: str) -> Object | None:
        """None if the object, or its whole kind, is not there."""
        try:
            return await self.request("GET", kind.path(key))
        except ApiError as error:
            if error.status != 404:
                raise
            return None

    async def edit(
        self, kind: Kind, key: str, patch_for: Callable[[Object], Object | None]
    ) -> Object | None:
        """A merge patch that is made from the object as it is now, so that a list can be changed.

        `patch_for` gives None if nothing is to change. Returns the object, or None if it is gone.
        """
        attempts = _ATTEMPTS
        while (body := await self.find(kind, key)) and (patch := patch_for(body)):
            version = {"resourceVersion": body["metadata"]["resourceVersion"]}
            patch = patch | {"metadata": patch.get("metadata", {}) | version}
            try:
                return await self.request("PATCH", kind.path(key), patch, MERGE_PATCH)
            except ApiError as error:
                if error.status not in (404, 409) or not (attempts := attempts - 1):
                    raise
        return body

    async def pages(self, kind: Kind, namespace: str = "", **query: str) -> AsyncIterator[Object]:
        while True:
            parameters = urlencode({"limit": PAGE_SIZE, **query})
            yield (page := await self.request("GET", f"{kind.collection(namespace)}?{parameters}"))
            query["continue"] = page["metadata"].get("continue")
            if not query["continue"]:
                return

    async def items(self, kind: Kind, namespace: str = "", **query: str) -> list[Object]:
        pages = self.pages(kind, namespace, **query)
        return [item async for page in pages for item in page["items"]]

    @asynccontextmanager
    async def watch(
        self, kind: Kind, seconds: float, query: Mapping[str, str]
    ) -> AsyncIterator[AsyncIterator[Object]]:
        """Entered once the server has accepted the watch. Fails if still open after `seconds`."""
        parameters = urlencode({"watch": "true", "allowWatchBookmarks": "true", **query})
        url = f"{self.access.server}{kind.collection()}?{parameters}"
        timeout = aiohttp.ClientTimeout(total=seconds, sock_connect=_TIMEOUT.sock_connect)
        with self._reaching():
            async with self._session.get(url, timeout=timeout) as response:
                if response.status != 200:
                    raise ApiError(response.status, response.reason or "")
                yield read_events(response.content.iter_any())

    @contextmanager
    def _reaching(self) -> Iterator[None]:
        try:
            yield
        except (aiohttp.ClientError, TimeoutError, orjson.JSONDecodeError) as error:
            cause = str(error) or "no answer in time"
            raise ClusterError(f"cannot reach {self.access.server}: {cause}") from error

    async def _send(
        self, method: str, path: str, body: object, content_type: str
    ) -> tuple[int, float, Object]:
        with self._reaching():
            async with self._session.request(
                method,
                self.access.server + path,
                data=None if body is None else orjson.dumps(body),
                headers={"Content-Type": content_type, "Accept": JSON},
                timeout=_TIMEOUT,
            ) as response:
                text = await response.read()
        delay = response.headers.get("Retry-After", "")
        try:
            answer = _decode(text)
        except orjson.JSONDecodeError:
            answer = {"message": text[:200].decode(errors="replace").strip()}
            if response.status < 300:
                raise ClusterError(f"{self.access.server} is no Kubernetes API") from None
        return response.status, float(delay) if delay.isdecimal() else 1.0, answer


def is_eviction(path: str) -> bool:
    return path.partition("?")[0].endswith("/eviction")


async def read_events(chunks: AsyncIterator[bytes]) -> AsyncIterator[Object]:
    """A watch sends one event a line. aiohttp's own line reader refuses long lines."""
    unfinished = b""
    async for chunk in chunks:
        *lines, unfinished = (unfinished + chunk).split(b"\n")
        for event in map(_decode, filter(None, lines)):
            if event["type"] == "ERROR":
                raise _refusal(event["object"].get("code", 500), event["object"])
            yield event


def _refusal(status: int, answer: Object) -> ApiError:
    causes = (answer.get("details") or {}).get("causes") or ()
    return ApiError(status, answer.get("message", ""), tuple(c.get("message", "") for c in causes))


def _decode(text: bytes) -> Any:
    """The API server stores deeper nesting than a parser follows. That part is cut off, so that
    one tenant's absurd pod template cannot make a whole listing unreadable."""
    try:
        return orjson.loads(text)
    except orjson.JSONDecodeError:
        return orjson.loads(_without_depths(text))


def _without_depths(text: bytes) -> bytes:
    kept, start, depth = [], 0, 0
    for token in _TOKENS.finditer(text):
        if token[0] in (b"[", b"{"):
            depth += 1
            if depth == _DEEPEST:
                kept += [text[start : token.start()], b"null"]
        elif token[0] in (b"]", b"}"):
            if depth == _DEEPEST:
                start = token.end()
            depth -= 1
    return b"".join([*kept, text[start:]])
