"""The certificate that the operator issues to itself for private agents, and keeps in a Secret.

A chart cannot do this: it would make a new one each time that it is rendered without a cluster.
"""

import base64
import tempfile
from pathlib import Path
from ssl import SSLContext

from cryptography import x509

from fogmarket.kube.certificates import certificate_pem, key_pem, new_key
from fogmarket.kube.client import Client
from fogmarket.kube.errors import ApiError, ClusterError
from fogmarket.kube.kinds import SECRET
from fogmarket.private.tls import TlsError, server_context

# The chart states tls.crt and tls.key, since the Secret's type needs them. If we wrote there, a
# tool that syncs the chart would empty them again.
_ISSUED = "issued.pem"
_AUTHORITY = "fogmarket"
_DAYS = 3650


async def certificate_from(client: Client, key: str) -> SSLContext:
    """`key` is the Secret's `namespace/name`. The Service that agents dial has the same."""
    namespace, _, name = key.partition("/")
    while True:
        try:
            secret = await client.request("GET", SECRET.path(key))
            data = secret["data"] = secret.get("data") or {}
            if pem := _stored(data):
                return _context(key, pem)
            data |= _issue(f"{name}.{namespace}.svc")
            await client.request("PUT", SECRET.path(key), secret)
        except ApiError as error:
            if error.status != 409:  # Another replica was first, and its certificate stands.
                raise ClusterError(f"cannot keep a certificate in Secret {key}: {error}") from None


def _stored(data: dict[str, str]) -> bytes:
    names = ("tls.crt", "tls.key") if data.get("tls.crt") else (_ISSUED,)
    return b"\n".join(base64.b64decode(data.get(name) or "") for name in names)


def _issue(host: str) -> dict[str, str]:
    signer, key, names = new_key(), new_key(), [x509.DNSName(host)]
    authority = certificate_pem(_AUTHORITY, signer, signer, issuer=_AUTHORITY, days=_DAYS)
    own = certificate_pem("coordinator", key, signer, issuer=_AUTHORITY, days=_DAYS, hosts=names)
    files = {"ca.crt": authority, _ISSUED: own + key_pem(key)}
    return {name: base64.b64encode(content).decode() for name, content in files.items()}


def _context(key: str, pem: bytes) -> SSLContext:
    with tempfile.NamedTemporaryFile() as file:  # OpenSSL loads keys only from files.
        Path(file.name).write_bytes(pem)
        try:
            return server_context(Path(file.name), Path(file.name))
        except TlsError:
            raise TlsError(f"Secret {key}: not a PEM certificate and its key") from None
