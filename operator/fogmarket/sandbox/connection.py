"""JSON over kept-alive HTTPS connections to the sandbox's API server."""

import collections
import http.client
import ssl
import time
from typing import Any

import orjson

from fogmarket.sandbox.credentials import Credentials
from fogmarket.sandbox.errors import ApiRefusal, SandboxError
from fogmarket.sandbox.processes import LOOPBACK

Object = dict[str, Any]

JSON = "application/json"
MERGE_PATCH = "application/merge-patch+json"
APPLY_PATCH = "application/apply-patch+yaml"


class Connection:
    """Safe to share between threads: each request borrows a connection of its own."""

    def __init__(self, port: int, credentials: Credentials) -> None:
        self._port = port
        self._token = credentials.token
        self._tls = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        self._tls.load_verify_locations(credentials.authority)
        self._tls.verify_flags |= ssl.VERIFY_X509_STRICT
        self._idle: collections.deque[http.client.HTTPSConnection] = collections.deque()

    def request(self, method: str, path: str, body: object, content_type: str) -> Object:
        """The decoded answer. One that is not JSON comes back as `{"text": ...}`."""
        payload = None if body is None else orjson.dumps(body)
        headers = {"Authorization": f"Bearer {self._token}", "Content-Type": content_type}
        status, answer = self._exchange(method, path, payload, headers)
        # Reads are put off while the server fills its cache of a new kind.
        deadline = time.monotonic() + 10
        while status == 429 and method == "GET" and time.monotonic() < deadline:
            time.sleep(0.05)
            status, answer = self._exchange(method, path, payload, headers)
        if status >= 400:
            raise ApiRefusal(status, str(answer.get("message") or answer.get("text", "")).strip())
        return answer

    def close(self) -> None:
        while connection := self._borrow():
            connection.close()

    def _borrow(self) -> http.client.HTTPSConnection | None:
        try:
            return self._idle.pop()
        except IndexError:
            return None

    def _exchange(
        self, method: str, path: str, payload: bytes | None, headers: dict[str, str]
    ) -> tuple[int, Object]:
        while True:
            reused = self._borrow()
            connection = reused or http.client.HTTPSConnection(
                LOOPBACK, self._port, context=self._tls, timeout=120
            )
            try:
                connection.request(method, path, payload, headers)
                response = connection.getresponse()
                content = response.read()
            except (OSError, http.client.HTTPException) as error:
                connection.close()
                if reused and isinstance(error, ConnectionError | ssl.SSLError):
                    continue  # The server closed it while it lay idle.
                raise SandboxError(f"The API server did not answer {path}: {error}") from error
            self._idle.append(connection)
            if response.headers.get_content_type() == JSON:
                return response.status, orjson.loads(content)
            return response.status, {"text": content.decode(errors="replace")}
