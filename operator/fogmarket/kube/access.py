"""Finding the cluster as kubectl does, or from inside a pod."""

import asyncio
import os
import ssl
import time
from pathlib import Path
from typing import Any

import aiohttp

from fogmarket.kube.errors import ClusterError

_TOKEN_SECONDS = 30.0


class ClusterAccess:
    """A kubeconfig comes first; the pod's ServiceAccount is used only where there is none."""

    def __init__(self, kubeconfig: Path | None = None, context: str | None = None) -> None:
        self._source = kubeconfig, context
        self._configuration = _load(kubeconfig, context)
        self._tls = _tls_context(self._configuration)
        self._authorization: str | None = None
        self._read_at = -_TOKEN_SECONDS
        self._reloading = asyncio.Lock()
        self.server: str = self._configuration.host.rstrip("/")

    def session(self) -> aiohttp.ClientSession:
        return aiohttp.ClientSession(
            connector=aiohttp.TCPConnector(limit=0, ssl=self._tls),
            proxy=self._configuration.proxy or None,
            trust_env=True,
            headers={"User-Agent": "fogmarket"},
            middlewares=(self._sign,),
        )

    async def _sign(
        self, request: aiohttp.ClientRequest, send: aiohttp.ClientHandlerType
    ) -> aiohttp.ClientResponse:
        if time.monotonic() - self._read_at > _TOKEN_SECONDS:
            async with self._reloading:
                # A token may come from a plugin, which takes its time.
                self._authorization = await asyncio.to_thread(self._read_token)
                self._read_at = time.monotonic()
        if self._authorization:
            request.headers["Authorization"] = self._authorization
        if self._configuration.tls_server_name:
            request.server_hostname = self._configuration.tls_server_name
        response = await send(request)
        if response.status == 401:
            async with self._reloading:
                self._configuration = await asyncio.to_thread(_load, *self._source)
                self._read_at = -_TOKEN_SECONDS
        return response

    def _read_token(self) -> str | None:
        token: str | None = self._configuration.auth_settings().get("BearerToken", {}).get("value")
        return token


def _load(kubeconfig: Path | None, context: str | None) -> Any:
    from kubernetes import client, config

    configuration = client.Configuration()
    # aiohttp reads the proxy variables itself, and honours NO_PROXY.
    configuration.proxy = None
    files = str(kubeconfig or os.environ.get("KUBECONFIG") or Path.home() / ".kube" / "config")
    exists = any(Path(file).expanduser().is_file() for file in files.split(os.pathsep) if file)
    in_a_pod = "KUBERNETES_SERVICE_HOST" in os.environ
    if not exists and (kubeconfig or not in_a_pod):
        raise ClusterError(f"no cluster is configured: there is no kubeconfig at {files}")
    try:
        if exists:
            config.load_kube_config(files, context, configuration, persist_config=False)
        else:
            config.load_incluster_config(configuration)
    except Exception as error:  # The loader lets YAML, type and OS errors through as they come.
        source = files if exists else "the pod's ServiceAccount"
        raise ClusterError(f"cannot use {source}: {error}") from error
    return configuration


def _tls_context(configuration: Any) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=configuration.ssl_ca_cert)
        if configuration.cert_file:
            context.load_cert_chain(configuration.cert_file, configuration.key_file)
    except OSError as error:
        raise ClusterError(f"cannot read the cluster's certificates: {error}") from error
    # Many clusters' authorities predate the extensions that Python 3.13 insists on.
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    if not configuration.verify_ssl:
        context.check_hostname = False
        context.verify_mode = ssl.CERT_NONE
    return context
