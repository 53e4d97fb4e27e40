"""The command lines of the control plane's programs."""

import subprocess
from pathlib import Path

from fogmarket.sandbox.credentials import Credentials
from fogmarket.sandbox.kwok import UNMANAGED_LABEL
from fogmarket.sandbox.processes import LOOPBACK, free_port

Flags = dict[str, object]
LONG_LEASE_SECONDS = 600
"""At the usual 40 s, renewing the leases of 1,000 nodes takes much of a core."""


def command_lines(
    tools: Path,
    *,
    port: int,
    credentials: Credentials,
    kubeconfig: Path,
    stages: Path,
    node_lease_seconds: int = LONG_LEASE_SECONDS,
) -> dict[str, list[str]]:
    store = f"https://{LOOPBACK}:{free_port()}"
    controller: Flags = {
        "kubeconfig": kubeconfig,
        "leader-elect": "false",
        "secure-port": 0,
        "kube-api-qps": 2000,
        "kube-api-burst": 4000,
    }
    programs: dict[str, Flags] = {
        "etcd": _etcd(store, credentials),
        "kube-apiserver": _api_server(port, store, credentials) | _for_its_etcd(tools),
        "kube-scheduler": controller,
        "kube-controller-manager": {
            **controller,
            "root-ca-file": credentials.authority,
            "service-account-private-key-file": credentials.service_account_key,
            "node-monitor-grace-period": "15m",
            # The default is a system folder, which it would create.
            "flex-volume-plugin-dir": "volume-plugins",
        },
        "kwok": {
            "v": "WARN",
            "kubeconfig": kubeconfig,
            "config": stages.name,
            "manage-nodes-with-label-selector": f"{UNMANAGED_LABEL}!=true",
            "node-lease-duration-seconds": node_lease_seconds,
            "cidr": "10.128.0.0/9",
        },
    }
    return {
        name: [str(tools / name), *(f"--{flag}={value}" for flag, value in flags.items())]
        for name, flags in programs.items()
    }


def _for_its_etcd(tools: Path) -> Flags:
    """conda-forge's etcd 3.4 cannot back streamed lists, and clients would try them for ever."""
    version = subprocess.run([tools / "etcd", "--version"], capture_output=True, env={}).stdout
    return {"feature-gates": "WatchList=false"} if b"Version: 3.4." in version else {}


def _etcd(url: str, credentials: Credentials) -> Flags:
    peer = f"https://{LOOPBACK}:{free_port()}"
    # Other users of the machine can reach loopback too.
    tls = {
        "cert-file": credentials.certificate,
        "key-file": credentials.key,
        "trusted-ca-file": credentials.authority,
        "client-cert-auth": "true",
    }
    return {
        "data-dir": "etcd-data",
        "unsafe-no-fsync": "true",
        "log-level": "warn",
        "listen-client-urls": url,
        "advertise-client-urls": url,
        "listen-peer-urls": peer,
        "initial-advertise-peer-urls": peer,
        "initial-cluster": f"default={peer}",
        **tls,
        **{f"peer-{flag}": value for flag, value in tls.items()},
    }


def _api_server(port: int, store: str, credentials: Credentials) -> Flags:
    return {
        "etcd-servers": store,
        "etcd-cafile": credentials.authority,
        "etcd-certfile": credentials.certificate,
        "etcd-keyfile": credentials.key,
        "bind-address": LOOPBACK,
        "advertise-address": LOOPBACK,
        "secure-port": port,
        "endpoint-reconciler-type": "none",
        "tls-cert-file": credentials.certificate,
        "tls-private-key-file": credentials.key,
        "token-auth-file": credentials.token_file,
        "authorization-mode": "RBAC",
        "allow-privileged": "true",
        "delete-collection-workers": 8,
        "service-cluster-ip-range": "10.96.0.0/16",
        "service-account-issuer": "https://kubernetes.default.svc",
        "service-account-key-file": credentials.service_account_key,
        "service-account-signing-key-file": credentials.service_account_key,
        "kubelet-preferred-address-types": "InternalIP",
    }
