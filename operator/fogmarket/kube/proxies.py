"""Which proxy reaches an API server, by the rules that kubectl has from Go."""

import ipaddress
import os
from contextlib import suppress

from yarl import URL

Address = ipaddress.IPv4Address | ipaddress.IPv6Address


def proxy_for(server: URL) -> str | None:
    proxy = _variable(f"{server.scheme}_proxy")
    host, address = (server.raw_host or "").lower(), _address(server.raw_host or "")
    if not proxy or host == "localhost" or (address and address.is_loopback):
        return None
    exceptions = (each.strip().lower() for each in _variable("no_proxy").split(","))
    if any(_covers(each, host, address, server.port) for each in exceptions if each):
        return None
    return proxy if "://" in proxy else f"http://{proxy}"


def _variable(name: str) -> str:
    return os.environ.get(name.upper()) or os.environ.get(name) or ""


def _covers(exception: str, host: str, address: Address | None, port: int | None) -> bool:
    if exception == "*":
        return True
    with suppress(ValueError):
        network = ipaddress.ip_network(exception, strict=False)
        return address is not None and address in network
    name, colon, only_port = exception.rpartition(":")
    if colon and only_port != str(port):
        return False
    name = (name if colon else exception).strip("[]")
    if address or _address(name):
        return _address(name) == address
    # A leading dot means subdomains only.
    name = name.removeprefix("*") if name.startswith("*.") else name
    return host.endswith(name) if name.startswith(".") else f".{host}".endswith(f".{name}")


def _address(text: str) -> Address | None:
    try:
        return ipaddress.ip_address(text)
    except ValueError:
        return None
