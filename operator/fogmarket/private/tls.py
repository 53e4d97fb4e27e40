"""TLS for both ends."""

import ipaddress
import ssl
from pathlib import Path


class TlsError(OSError):
    """A certificate or key cannot be used. The message names the file."""


def server_context(certificate: Path, key: Path) -> ssl.SSLContext:
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    try:
        # Without a password, OpenSSL would prompt for that of an encrypted key.
        context.load_cert_chain(certificate, key, password="")
    except ssl.SSLError:
        problem = "not a PEM certificate and its unencrypted key"
        raise TlsError(f"{certificate} and {key}: {problem}") from None
    except OSError as error:
        raise TlsError(
            f"{key if certificate.is_file() else certificate}: {error.strerror}"
        ) from None
    return context


def client_context(authority: Path | None) -> ssl.SSLContext:
    """Trusts that authority alone, or the system's if there is none."""
    try:
        return ssl.create_default_context(cafile=authority)
    except ssl.SSLError:
        raise TlsError(f"{authority}: not a PEM certificate") from None
    except OSError as error:
        raise TlsError(f"{authority}: {error.strerror}") from None


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
