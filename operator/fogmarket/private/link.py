"""The coordinator's end of one agent's connection."""

import asyncio
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

from aiohttp import WebSocketError, WSCloseCode, WSMessage, WSMsgType, web

from fogmarket.private.protocol import (
    DROPPED,
    NOTHING_TO_BUY,
    TOO_FEW_PEERS,
    Frame,
    FrameKind,
    ProtocolError,
)

DISCONNECTED = "disconnected"
STALLED = "did not answer in time"
MALFORMED = "sent a malformed message"
REPLAYED = "sent a replayed or unrequested message"
OVERSIZED = "sent an oversized message"
REFUSED = "refused to report with so few peers"
ABSTAINED = "found no node that can serve its demand"

_CLOSING_SECONDS = 1.0


class _Awaited(NamedTuple):
    header: tuple[FrameKind, bytes, int]
    size: int
    answer: asyncio.Future[bytes | None]


class Link:
    """Takes only the answers that were asked for, in order. Anything else ends it."""

    def __init__(self, name: str, socket: web.WebSocketResponse) -> None:
        self.name = name
        self.reason = ""
        """Why it ended; empty while it lives."""
        self._socket = socket
        # A cancelled question stays here, so that its honest answer is not taken for a replay.
        self._awaited: deque[_Awaited] = deque()
        self._ended = asyncio.Event()

    def end(self, reason: str) -> None:
        self.reason = self.reason or reason
        self._ended.set()
        for awaited in self._awaited:
            if not awaited.answer.done():
                awaited.answer.set_result(None)

    async def tell(self, frame: Frame, patience: float) -> None:
        if self.reason:
            return
        try:
            async with asyncio.timeout(patience):
                await self._socket.send_bytes(frame.pack())
        except TimeoutError:
            self.end(STALLED)
        except ConnectionError:
            self.end(DISCONNECTED)

    async def ask(self, frame: Frame, kind: FrameKind, size: int, patience: float) -> bytes | None:
        """The answer's payload, or None if the link has ended."""
        if self.reason:
            return None
        answer: asyncio.Future[bytes | None] = asyncio.get_running_loop().create_future()
        self._awaited.append(_Awaited((kind, frame.round_id, frame.step), size, answer))
        try:
            async with asyncio.timeout(patience):
                await self.tell(frame, patience)
                return await answer
        except TimeoutError:
            self.end(STALLED)
            return None

    async def serve(self, on_change: Callable[[], None]) -> None:
        """Returns once the link has ended."""
        reading = asyncio.create_task(self._read(on_change))
        try:
            await self._ended.wait()
        finally:
            self.end(DISCONNECTED)
            reading.cancel()
            await asyncio.gather(reading, return_exceptions=True)

    async def hang_up(self) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(_CLOSING_SECONDS):
                await self._socket.close(code=DROPPED, message=self.reason.encode()[:120])

    async def _read(self, on_change: Callable[[], None]) -> None:
        try:
            while (message := await self._socket.receive()).type is WSMsgType.BINARY:
                frame = Frame.unpack(message.data)
                if frame == Frame(FrameKind.CHANGED):
                    on_change()
                elif fault := self._take(frame):
                    return self.end(fault)
            is_invited = bool(self._awaited) and self._awaited[0].header[0] is FrameKind.KEY
            self.end(_why_ended(message, is_invited))
        except ProtocolError:
            self.end(MALFORMED)
        finally:
            self.end(DISCONNECTED)

    def _take(self, frame: Frame) -> str:
        if not self._awaited or frame[:3] != self._awaited[0].header:
            return REPLAYED
        if (excess := len(frame.payload) - self._awaited[0].size) != 0:
            return OVERSIZED if excess > 0 else MALFORMED
        answer = self._awaited.popleft().answer
        if not answer.done():
            answer.set_result(frame.payload)
        return ""


def _why_ended(message: WSMessage, is_invited: bool) -> str:
    if isinstance(message.data, WebSocketError):
        return OVERSIZED if message.data.code == WSCloseCode.MESSAGE_TOO_BIG else MALFORMED
    if message.type is WSMsgType.CLOSE and message.data == TOO_FEW_PEERS:
        return REFUSED
    if message.type is WSMsgType.CLOSE and message.data == NOTHING_TO_BUY and is_invited:
        return ABSTAINED
    return MALFORMED if message.type is WSMsgType.TEXT else DISCONNECTED
