"""Instant queries to Prometheus's HTTP API."""

from typing import Any, Self

import aiohttp
import orjson
from yarl import URL

from fogmarket.api.errors import printable
from fogmarket.kube.proxies import proxy_for

Series = dict[str, Any]
_TIMEOUT = aiohttp.ClientTimeout(total=300, sock_connect=10)


class PrometheusError(Exception):
    pass


class PrometheusClient:
    def __init__(self, address: str, token: str | None) -> None:
        try:
            url = URL(address if "://" in address else f"http://{address}")
            if url.scheme not in ("http", "https") or not url.host:
                raise ValueError("it must start with http:// or https://")
        except ValueError as error:
            raise PrometheusError(f"--prometheus is no URL: {error}") from None
        self._url, self._name = url / "api/v1/query", printable(str(url.with_user(None)), 300)
        self._headers = {"Authorization": f"Bearer {token}"} if token else {}

    async def __aenter__(self) -> Self:
        self._session = aiohttp.ClientSession(
            timeout=_TIMEOUT, headers=self._headers, proxy=proxy_for(self._url)
        )
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self._session.close()

    async def query(self, promql: str, at: float) -> list[Series]:
        parameters = {"query": promql, "time": f"{at:.3f}"}
        try:
            async with self._session.get(self._url, params=parameters) as response:
                status, text = response.status, await response.read()
        except (aiohttp.ClientError, TimeoutError, ValueError) as error:
            cause = str(error) or "no answer in time"
            raise PrometheusError(f"cannot reach Prometheus at {self._name}: {cause}") from None
        try:
            answer = orjson.loads(text)
            if answer["status"] == "success":
                return list(answer["data"]["result"])
            problem = f"refuses the query: {printable(str(answer['error']), 300)}"
        except (orjson.JSONDecodeError, KeyError, TypeError):
            problem = f"answers with HTTP {status}, and not as Prometheus does"
            problem += "; set PROMETHEUS_TOKEN to a bearer token" * (status in (401, 403))
        raise PrometheusError(f"{self._name} {problem}")
