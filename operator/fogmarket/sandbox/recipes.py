"""What each part of the sandbox consists of. Versions are pinned in `gomod/<module>/go.mod`."""

import hashlib
import re
from dataclasses import dataclass
from pathlib import Path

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


def pinned_version(module: str, dependency: str) -> str:
    text = (MODULES / module / "go.mod").read_text(encoding="utf-8")
    return str(re.findall(rf"\s{re.escape(dependency)} (v\S+)", text)[0])


KUBERNETES_VERSION = pinned_version("kubernetes", "k8s.io/kubernetes")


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

PARTS: dict[str, tuple[Program | Bundle, ...]] = {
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
    "node": (
        _kubernetes("kubelet", "node/kubelet"),
        *(
            Program(name, "node/containerd", f"github.com/containerd/containerd/v2/cmd/{name}")
            for name in ("containerd", "containerd-shim-runc-v2", "ctr")
        ),
    ),
}


def fingerprint() -> str:
    """Changes whenever a pin or a recipe does, except those of `node` and `gateway-api`.

    Few need those parts, and a change to them should not cost everyone a new control plane.
    """
    common = {name: items for name, items in PARTS.items() if name not in ("node", "gateway-api")}
    digest = hashlib.sha256(repr(common).encode())
    for path in sorted(MODULES.glob("*/go.mod")):
        digest.update(path.read_bytes())
    return f"{KUBERNETES_VERSION}-{digest.hexdigest()[:10]}"
