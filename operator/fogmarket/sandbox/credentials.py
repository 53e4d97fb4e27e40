"""Certificates, keys and the kubeconfig of one sandbox."""

import base64
import datetime
import ipaddress
import json
import secrets
from dataclasses import dataclass
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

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
    authority_key, key, service_account_key = (
        ec.generate_private_key(ec.SECP256R1()) for _ in range(3)
    )
    token = secrets.token_hex(24)

    def write(name: str, content: bytes) -> Path:
        path = directory / name
        path.touch(mode=0o600)
        path.write_bytes(content)
        return path

    return Credentials(
        authority=write("ca.crt", _certificate(authority_key, authority_key)),
        certificate=write("tls.crt", _certificate(key, authority_key)),
        key=write("tls.key", _pem(key)),
        service_account_key=write("service-account.key", _pem(service_account_key)),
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


def _pem(key: ec.EllipticCurvePrivateKey) -> bytes:
    return key.private_bytes(
        serialization.Encoding.PEM,
        serialization.PrivateFormat.TraditionalOpenSSL,
        serialization.NoEncryption(),
    )


def _name(common_name: str) -> x509.Name:
    return x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, common_name)])


def _certificate(key: ec.EllipticCurvePrivateKey, signer: ec.EllipticCurvePrivateKey) -> bytes:
    """With the key identifiers and usages that strict X.509 checking (Python 3.13) demands."""
    is_authority = key is signer
    issuer = _name(f"{CONTEXT}-ca")
    now = datetime.datetime.now(datetime.UTC)
    usage = x509.KeyUsage(
        digital_signature=True,
        key_cert_sign=is_authority,
        crl_sign=is_authority,
        content_commitment=False,
        key_encipherment=False,
        data_encipherment=False,
        key_agreement=False,
        encipher_only=False,
        decipher_only=False,
    )
    signer_id = x509.AuthorityKeyIdentifier.from_issuer_public_key(signer.public_key())
    builder = (
        x509.CertificateBuilder()
        .subject_name(issuer if is_authority else _name(CONTEXT))
        .issuer_name(issuer)
        .public_key(key.public_key())
        .serial_number(x509.random_serial_number())
        .not_valid_before(now - datetime.timedelta(hours=1))
        .not_valid_after(now + datetime.timedelta(days=365))
        .add_extension(x509.BasicConstraints(ca=is_authority, path_length=None), critical=True)
        .add_extension(usage, critical=True)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), critical=False)
        .add_extension(signer_id, critical=False)
    )
    if not is_authority:
        hosts = [x509.DNSName("localhost"), x509.IPAddress(ipaddress.ip_address(LOOPBACK))]
        # The API server shows the same certificate to etcd, as a client.
        purposes = [ExtendedKeyUsageOID.SERVER_AUTH, ExtendedKeyUsageOID.CLIENT_AUTH]
        builder = builder.add_extension(x509.SubjectAlternativeName(hosts), critical=False)
        builder = builder.add_extension(x509.ExtendedKeyUsage(purposes), critical=False)
    return builder.sign(signer, hashes.SHA256()).public_bytes(serialization.Encoding.PEM)
