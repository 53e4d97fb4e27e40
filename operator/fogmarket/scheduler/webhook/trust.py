"""The webhook's certificate, which each replica makes and renews for itself.

It is self-signed, and is added to the configuration's `caBundle` beside the other replicas'. So no
key is stored anywhere, and the chart needs to render nothing that is random.
"""

import base64
import ipaddress
import ssl
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple
from urllib.parse import urlsplit

from cryptography import x509
from cryptography.hazmat.primitives.serialization import Encoding

from fogmarket.api.names import ENROLL_WEBHOOK
from fogmarket.kube.certificates import certificate_pem, key_pem, new_key
from fogmarket.kube.client import Client, Object
from fogmarket.kube.kinds import WEBHOOK_CONFIGURATION

VALID_DAYS = 90
_RENEWED_AFTER_SECONDS = VALID_DAYS * 86400 / 3
MOST_CERTIFICATES = 16
"""The oldest are dropped. A replica that still uses one of those adds it again."""


class _Issued(NamedTuple):
    host: str
    certificate: bytes
    key: bytes
    renew_at: float


class Trust:
    def __init__(self, client: Client, clock: Callable[[], float] = time.time) -> None:
        self.context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
        self._client, self._clock = client, clock
        self._newest: _Issued | None = None
        self._served: _Issued | None = None

    @property
    def has_a_certificate(self) -> bool:
        return self._served is not None

    async def look(self) -> None:
        """A renewed certificate is served from the look after, when the API server trusts it."""
        earlier = self._newest
        if await self._client.edit(WEBHOOK_CONFIGURATION, ENROLL_WEBHOOK, self._patch_for):
            is_due = self._served is None or self._newest is earlier
            if self._newest and self._newest is not self._served and is_due:
                self._serve(self._newest)

    def _patch_for(self, configuration: Object) -> Object | None:
        if not (webhooks := configuration.get("webhooks")):
            return None
        reaching = webhooks[0]["clientConfig"]
        host, now = _host_of(reaching), self._clock()
        if self._newest is None or self._newest.host != host or now >= self._newest.renew_at:
            self._newest = _issue(host, now)
        trusted = _certificates(reaching.get("caBundle") or "")
        if self._newest.certificate in trusted:
            return None
        bundle = b"".join([*trusted, self._newest.certificate][-MOST_CERTIFICATES:])
        reaching["caBundle"] = base64.b64encode(bundle).decode()
        return {"webhooks": webhooks}

    def _serve(self, issued: _Issued) -> None:
        with tempfile.NamedTemporaryFile() as file:  # OpenSSL loads keys only from files.
            Path(file.name).write_bytes(issued.certificate + issued.key)
            self.context.load_cert_chain(file.name)
        self._served = issued


def _host_of(reaching: Object) -> str:
    if service := reaching.get("service"):
        return f"{service['name']}.{service['namespace']}.svc"
    return str(urlsplit(reaching["url"]).hostname)


def _issue(host: str, now: float) -> _Issued:
    try:
        name: x509.GeneralName = x509.IPAddress(ipaddress.ip_address(host))
    except ValueError:
        name = x509.DNSName(host)
    key, subject = new_key(), "fogmarket-webhook"
    certificate = certificate_pem(subject, key, key, issuer=subject, days=VALID_DAYS, hosts=[name])
    return _Issued(host, certificate, key_pem(key), now + _RENEWED_AFTER_SECONDS)


def _certificates(bundle: str) -> list[bytes]:
    try:
        found = x509.load_pem_x509_certificates(base64.b64decode(bundle))
    except ValueError:
        return []
    return [each.public_bytes(Encoding.PEM) for each in found]
