"""Finding the cluster as kubectl does, or from inside a pod."""

import asyncio
import os
import ssl
import time
from pathlib import Path
from typing import Any

import aiohttp
from yarl import URL

from fogmarket.api.errors import printable
from fogmarket.kube.errors import ClusterError
from fogmarket.kube.kubeconfig import choose_context, kubeconfig_files
from fogmarket.kube.proxies import proxy_for

_TOKEN_SECONDS = 30.0


class ClusterAccess:
    """A kubeconfig comes first; the pod's ServiceAccount is used only where there is none."""

    def __init__(self, kubeconfig: Path | None = None, context: str | None = None) -> None:
        wanted = kubeconfig_files(kubeconfig)
        self._files = [file for file in wanted if file.exists()]
        if not self._files and (
            kubeconfig or context or "KUBERNETES_SERVICE_HOST" not in os.environ
        ):
            looked_at = os.pathsep.join(map(str, wanted))
            raise ClusterError(f"no cluster is configured: there is no kubeconfig at {looked_at}")
        # Kept by name, since the current context may be switched while this process runs.
        self._context = choose_context(self._files, context).name if self._files else None
        self._configuration, self._impersonation = self._load()
        self._tls = _tls_context(self._configuration)
        self._authorization: str | None = None
        self._read_at = -_TOKEN_SECONDS
        self._reloading = asyncio.Lock()
        self.server: str = self._configuration.host.rstrip("/")
        self._proxy = _proxy(self.server, self._configuration.proxy)

    def __str__(self) -> str:
        """Which cluster this is, for a person about to change it."""
        server = URL(self.server).with_user(None)
        where = (
            f"context {self._context} ({server})"
            if self._context
            else f"this pod's cluster ({server})"
        )
        who = "".join(f" as {name}" for _, name in self._impersonation[:1])
        return printable(where + who, 1000)

    def _load(self) -> tuple[Any, list[tuple[str, str]]]:
        from kubernetes import client, config

        configuration = client.Configuration()
        configuration.proxy = None  # It would read the proxy variables by rules of its own.
        chosen = choose_context(self._files, self._context) if self._context else None
        try:
            if chosen is None:
                config.load_incluster_config(configuration)
                return configuration, []
            config.load_kube_config_from_dict(
                chosen.as_kubeconfig(), client_configuration=configuration, persist_config=False
            )
            return configuration, chosen.impersonation()
        except Exception as error:  # The loader lets type and OS errors through as they come.
            source = f"context {printable(chosen.name)}" if chosen else "the pod's ServiceAccount"
            raise ClusterError(f"cannot use {source}: {error}") from error

    def session(self) -> aiohttp.ClientSession:
        return aiohttp.ClientSession(
            connector=aiohttp.TCPConnector(limit=0, ssl=self._tls),
            proxy=self._proxy,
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
        for name, value in self._impersonation:
            request.headers.add(name, value)
        if self._configuration.tls_server_name:
            request.server_hostname = self._configuration.tls_server_name
        response = await send(request)
        if response.status == 401:
            async with self._reloading:
                reloaded, _ = await asyncio.to_thread(self._load)
                # Another cluster's credentials must not be shown to this one.
                if reloaded.host == self._configuration.host:
                    self._configuration, self._read_at = reloaded, -_TOKEN_SECONDS
        return response

    def _read_token(self) -> str | None:
        token: str | None = self._configuration.auth_settings().get("BearerToken", {}).get("value")
        return token


def _proxy(server: str, stated: str | None) -> str | None:
    try:
        if (url := URL(server)).scheme not in ("http", "https") or not url.host:
            raise ValueError("it must start with https://")
        proxy = stated or proxy_for(url)
        if proxy and (scheme := URL(proxy).scheme) not in ("http", "https"):
            raise ValueError(f"its proxy must be http or https, not {scheme}")
    except ValueError as error:
        raise ClusterError(f"cannot use the server {printable(server)}: {error}") from None
    return proxy


def _tls_context(configuration: Any) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=configuration.ssl_ca_cert)
        if configuration.cert_file:
            context.load_cert_chain(configuration.cert_file, configuration.key_file)
    except OSError as error:
        raise ClusterError(f"cannot read the cluster's certificates: {error}") from error
    # Many clusters' authorities predate the extensions that Python 3.13 insists on.
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    # The authority in a kubeconfig is trusted as it stands, even if another one issued it.
    context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
    if not configuration.verify_ssl:
        context.check_hostname = False
        context.verify_mode = ssl.CERT_NONE
    return context
