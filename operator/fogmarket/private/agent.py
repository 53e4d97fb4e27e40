"""A tenant's agent: dials the coordinator, and bids from a local file."""

import asyncio
import logging
import random
import time
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import aiohttp
from yarl import URL

from fogmarket.api.errors import printable
from fogmarket.private import protocol
from fogmarket.private.files import FileError, read_demand, read_token, write_json
from fogmarket.private.participant import Caution, NothingToBuy, Participant, TooFewPeers
from fogmarket.private.protocol import Frame, FrameKind, ProtocolError
from fogmarket.private.tls import client_context, is_loopback

_POLL_SECONDS = 0.5
_FIRST_PAUSE_SECONDS = 0.25
_LONGEST_PAUSE_SECONDS = 15.0
_DIAL_SECONDS = 20.0
_ABSTAINING_SECONDS = 60.0
_REFUSALS = {
    401: "the coordinator does not accept this token for this name",
    429: "the coordinator dropped this agent from several rounds, and makes it wait",
    503: "the coordinator cannot take this agent now",
}

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Settings:
    name: str
    demand: Path
    coordinator: URL
    token_file: Path
    ca_file: Path | None = None
    result: Path | None = None
    caution: Caution = field(default_factory=Caution)


def coordinator_url(text: str, allow_plain: bool) -> URL:
    """Raises ValueError for a URL that would expose the token, unless that is allowed."""
    url = URL(text)
    if url.scheme not in ("http", "https") or not url.host or url.user or url.password:
        raise ValueError("is not a URL such as https://market.example:8443")
    if url.scheme == "http" and not (allow_plain or is_loopback(url.host)):
        raise ValueError("would send the token unencrypted; use https, or --allow-plain-http")
    return url


class Agent:
    def __init__(self, settings: Settings) -> None:
        """Raises FileError or TlsError if a file is unusable from the start."""
        self._settings = settings
        self._stamp = _stamp(settings.demand)
        spec = read_demand(settings.demand)
        self._participant = Participant(spec, settings.caution, self._record)
        self._socket: aiohttp.ClientWebSocketResponse | None = None
        self._demand_changed = asyncio.Event()
        read_token(settings.token_file)
        if settings.ca_file:
            client_context(settings.ca_file)
        if settings.result and not settings.result.parent.is_dir():
            raise FileError(settings.result, "its directory does not exist")

    async def run(self) -> None:
        """Until cancelled."""
        async with asyncio.TaskGroup() as group:
            group.create_task(self._watch_demand())
            group.create_task(self._stay_connected())

    async def _stay_connected(self) -> None:
        pause = _FIRST_PAUSE_SECONDS
        while True:
            started = time.monotonic()
            try:
                problem = await self._attend()
            except NothingToBuy as cause:
                await self._abstain(str(cause))
                continue
            if time.monotonic() - started > 2 * _DIAL_SECONDS:
                pause = _FIRST_PAUSE_SECONDS
            log.warning("%s; dialling again within %g s", printable(problem, 400), pause)
            await asyncio.sleep(pause * random.uniform(0.5, 1))
            pause = min(2 * pause, _LONGEST_PAUSE_SECONDS)

    async def _abstain(self, cause: str) -> None:
        """Until the demand changes, or the nodes may have."""
        log.error("%s: %s This agent stays out of the rounds.", self._settings.demand, cause)
        self._save(
            {
                "units": 0.0,
                "unitPrice": None,
                "satiated": False,
                "nodes": {},
                "usableNodes": 0,
                "hidden": False,
            }
        )
        with suppress(TimeoutError):
            await asyncio.wait_for(self._demand_changed.wait(), _ABSTAINING_SECONDS)

    async def _attend(self) -> str:
        """One connection. Returns why it ended."""
        settings = self._settings
        self._demand_changed.clear()
        try:
            token = read_token(settings.token_file)
            is_plain = settings.coordinator.scheme == "http"
            async with (
                aiohttp.ClientSession(timeout=aiohttp.ClientTimeout(_DIAL_SECONDS)) as session,
                session.ws_connect(
                    settings.coordinator / protocol.PATH.lstrip("/"),
                    headers={
                        "Authorization": f"Bearer {token}",
                        protocol.NAME_HEADER: settings.name,
                    },
                    ssl=True if is_plain else client_context(settings.ca_file),
                    heartbeat=protocol.HEARTBEAT_SECONDS,
                    max_msg_size=protocol.MAX_REQUEST_BYTES,
                ) as self._socket,
            ):
                log.info("connected to %s as %s", settings.coordinator, settings.name)
                return await self._converse(self._socket)
        except aiohttp.WSServerHandshakeError as error:
            return _REFUSALS.get(error.status, f"the coordinator answered HTTP {error.status}")
        except FileError as error:
            return error.discreet
        except (aiohttp.ClientError, OSError) as error:
            return str(error) or "the coordinator did not answer in time"
        finally:
            self._socket = None

    async def _converse(self, socket: aiohttp.ClientWebSocketResponse) -> str:
        try:
            while (message := await socket.receive()).type is aiohttp.WSMsgType.BINARY:
                if reply := self._participant.answer(Frame.unpack(message.data)):
                    await socket.send_bytes(reply.pack())
        except TooFewPeers as refusal:
            await socket.close(code=protocol.TOO_FEW_PEERS)
            return f"refused to report: {refusal}"
        except NothingToBuy:
            await socket.close(code=protocol.NOTHING_TO_BUY)
            raise
        except ProtocolError as error:
            return f"the coordinator sent {error}"
        if message.type is aiohttp.WSMsgType.CLOSE and message.data == protocol.DROPPED:
            return f"the coordinator says that this agent {message.extra}"
        return "the connection ended"

    async def _watch_demand(self) -> None:
        while True:
            await asyncio.sleep(_POLL_SECONDS)
            if self._reread_demand() and self._socket is not None:
                with suppress(ConnectionError):  # Joining again starts a round anyway.
                    await self._socket.send_bytes(Frame(FrameKind.CHANGED).pack())

    def _reread_demand(self) -> bool:
        if (stamp := _stamp(self._settings.demand)) == self._stamp:
            return False
        self._stamp = stamp
        try:
            spec = read_demand(self._settings.demand)
        except FileError as error:
            log.error("%s; the last good demand stands", printable(error.discreet, 400))
            return False
        if spec == self._participant.spec:
            return False
        log.info("the demand file has changed")
        self._participant.spec = spec
        self._demand_changed.set()
        return True

    def _record(self, result: dict[str, Any]) -> None:
        log.info("a round has settled")
        self._save(result)

    def _save(self, result: dict[str, Any]) -> None:
        if self._settings.result:
            try:
                write_json(self._settings.result, {"name": self._settings.name} | result)
            except FileError as error:
                log.error("%s", error)


def _stamp(path: Path) -> tuple[int, ...]:
    """Follows links, as the kubelet updates a mounted Secret by swapping one."""
    try:
        status = path.stat()
    except OSError:
        return ()
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
