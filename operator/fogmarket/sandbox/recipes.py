"""What each part of the sandbox consists of.

The versions that are compiled are pinned in `gomod/<module>/go.mod`. Any other Kubernetes comes
ready-made from conda-forge.
"""

import hashlib
import re
from dataclasses import dataclass, replace
from pathlib import Path

from fogmarket.sandbox.errors import SandboxError

MODULES = Path(__file__).parent / "gomod"


@dataclass(frozen=True)
class Program:
    name: str
    module: str
    package: str
    link_flags: str = ""


@dataclass(frozen=True)
class Bundle:
    """YAML files from a dependency's source, joined into one."""

    name: str
    module: str
    dependency: str
    files: tuple[str, ...]


@dataclass(frozen=True)
class ReadyMade:
    """A program in a package of conda-forge."""

    name: str
    package: str


Item = Program | Bundle | ReadyMade


def pinned_version(module: str, dependency: str) -> str:
    text = (MODULES / module / "go.mod").read_text(encoding="utf-8")
    return str(re.findall(rf"\s{re.escape(dependency)} (v\S+)", text)[0])


KUBERNETES_VERSION = pinned_version("kubernetes", "k8s.io/kubernetes")
READY_MADE_KUBERNETES = "1.34"
"""The newest that is known to be on conda-forge."""
_OLDEST_MINOR = 33
_TRIED_PATCHES = {"1.33": "1.33.4", "1.34": "1.34.3"}


def _kubernetes(name: str, module: str = "kubernetes") -> Program:
    # Unstamped, the server reports v0.0.0 and fails Helm's version checks.
    major, minor, _ = KUBERNETES_VERSION.removeprefix("v").split(".")
    stamp = {"gitVersion": KUBERNETES_VERSION, "gitMajor": major, "gitMinor": minor}
    flags = " ".join(f"-X k8s.io/component-base/version.{k}={v}" for k, v in stamp.items())
    return Program(name, module, f"k8s.io/kubernetes/cmd/{name}", flags)


KWOK_STAGES = Bundle(
    "kwok-stages.yaml",
    "kwok",
    "sigs.k8s.io/kwok",
    (
        "kustomize/stage/node/fast/node-initialize.yaml",
        "kustomize/stage/node/heartbeat-with-lease/node-heartbeat-with-lease.yaml",
        "kustomize/stage/pod/fast/pod-complete.yaml",
        "kustomize/stage/pod/fast/pod-delete.yaml",
    ),
)

GATEWAY_CRDS = Bundle(
    f"gateway-api-{pinned_version('extras/gateway-api', 'sigs.k8s.io/gateway-api')}.yaml",
    "extras/gateway-api",
    "sigs.k8s.io/gateway-api",
    ("config/crd/standard/gateway.networking.k8s.io_httproutes.yaml",),
)

_TRAEFIK_KINDS = (
    *("gatewayclasses", "gateways", "grpcroutes", "tlsroutes"),
    *("referencegrants", "backendtlspolicies"),
)
TRAEFIK_CRDS = replace(
    GATEWAY_CRDS,
    name=f"traefik-{GATEWAY_CRDS.name}",
    files=tuple(GATEWAY_CRDS.files[0].replace("httproutes", kind) for kind in _TRAEFIK_KINDS),
)

PARTS: dict[str, tuple[Item, ...]] = {
    "control-plane": (
        _kubernetes("kube-apiserver"),
        _kubernetes("kube-scheduler"),
        _kubernetes("kube-controller-manager"),
        _kubernetes("kubectl"),
        Program("etcd", "kubernetes", "go.etcd.io/etcd/server/v3"),
        Program("kwok", "kwok", "sigs.k8s.io/kwok/cmd/kwok"),
        KWOK_STAGES,
    ),
    "helm": (Program("helm", "helm", "helm.sh/helm/v4/cmd/helm"),),
    "gateway-api": (GATEWAY_CRDS,),
    "traefik": (ReadyMade("traefik", "traefik=3.7.1"), GATEWAY_CRDS, TRAEFIK_CRDS),
    "node": (
        _kubernetes("kubelet", "node/kubelet"),
        *(
            Program(name, "node/containerd", f"github.com/containerd/containerd/v2/cmd/{name}")
            for name in ("containerd", "containerd-shim-runc-v2", "ctr")
        ),
    ),
}


def parts_for(kubernetes: str) -> dict[str, tuple[Item, ...]]:
    """For a version such as 1.34 or 1.34.3. A ready-made Kubernetes comes with Helm 3."""
    if (version := _ready_made_version(kubernetes)) is None:
        return PARTS
    servers = "kube-apiserver", "kube-scheduler", "kube-controller-manager"
    packages = dict.fromkeys(servers, f"kubernetes-server={version}") | {
        "kubectl": f"kubernetes-client={version}",
        "kubelet": f"kubernetes-node={version}",
        "etcd": "etcd=3.4.16",
        "helm": "kubernetes-helm=3.19.0",
    }
    return {
        part: tuple(ReadyMade(i.name, packages[i.name]) if i.name in packages else i for i in items)
        for part, items in PARTS.items()
    }


def _ready_made_version(kubernetes: str) -> str | None:
    """None for the version that is compiled."""
    version = kubernetes.strip().removeprefix("v")
    found = re.fullmatch(r"1\.([0-9]{1,3})(\.[0-9]{1,3})?", version)
    if not found or int(found[1]) < _OLDEST_MINOR:
        raise SandboxError(
            f"{kubernetes!r} is no Kubernetes version from 1.{_OLDEST_MINOR} on, "
            f"such as {READY_MADE_KUBERNETES}."
        )
    is_compiled = f"{KUBERNETES_VERSION}.".startswith(f"v{version}.")
    return None if is_compiled else _TRIED_PATCHES.get(version, version)


def fingerprint(kubernetes: str = KUBERNETES_VERSION) -> str:
    """Changes whenever a pin or a recipe of the control plane or of Helm does.

    Few need the other parts, and a change to them should not cost everyone a new control plane.
    """
    parts, version = parts_for(kubernetes), _ready_made_version(kubernetes)
    digest = hashlib.sha256(repr({n: parts[n] for n in ("control-plane", "helm")}).encode())
    for path in sorted(MODULES.glob("*/go.mod")):
        digest.update(path.read_bytes())
    return f"{f'v{version}' if version else KUBERNETES_VERSION}-{digest.hexdigest()[:10]}"
