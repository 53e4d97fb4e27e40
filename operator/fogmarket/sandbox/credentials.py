"""Certificates, keys and the kubeconfig of one sandbox."""

import base64
import ipaddress
import json
import secrets
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from cryptography import x509

from fogmarket.kube.certificates import certificate_pem, key_pem, new_key
from fogmarket.sandbox.processes import LOOPBACK

CONTEXT = "fogmarket-sandbox"


@dataclass(frozen=True)
class Credentials:
    authority: Path
    certificate: Path
    key: Path
    service_account_key: Path
    token_file: Path
    token: str


def write_credentials(directory: Path) -> Credentials:
    authority_key, key, service_account_key = (new_key() for _ in range(3))
    issuer = f"{CONTEXT}-ca"
    issue = partial(certificate_pem, signer=authority_key, issuer=issuer, days=365)
    hosts = [x509.DNSName("localhost"), x509.IPAddress(ipaddress.ip_address(LOOPBACK))]
    token = secrets.token_hex(24)

    def write(name: str, content: bytes) -> Path:
        path = directory / name
        path.touch(mode=0o600)
        path.write_bytes(content)
        return path

    return Credentials(
        authority=write("ca.crt", issue(issuer, authority_key)),
        certificate=write("tls.crt", issue(CONTEXT, key, hosts=hosts)),
        key=write("tls.key", key_pem(key)),
        service_account_key=write("service-account.key", key_pem(service_account_key)),
        token_file=write("tokens.csv", f"{token},admin,admin,system:masters\n".encode()),
        token=token,
    )


def write_kubeconfig(path: Path, *, server: str, authority: Path, token: str) -> None:
    trusted = base64.b64encode(authority.read_bytes()).decode()
    config = {
        "apiVersion": "v1",
        "kind": "Config",
        "current-context": CONTEXT,
        "clusters": [
            {"name": CONTEXT, "cluster": {"server": server, "certificate-authority-data": trusted}}
        ],
        "users": [{"name": CONTEXT, "user": {"token": token}}],
        "contexts": [{"name": CONTEXT, "context": {"cluster": CONTEXT, "user": CONTEXT}}],
    }
    path.touch(mode=0o600)
    path.write_text(json.dumps(config, indent=2))
