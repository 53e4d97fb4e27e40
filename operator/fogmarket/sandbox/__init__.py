"""A throwaway Kubernetes control plane on loopback, behind `fogmarket demo` and the tests."""

from fogmarket.sandbox.cluster import Cluster
from fogmarket.sandbox.errors import ApiRefusal, SandboxError
from fogmarket.sandbox.kwok import UNMANAGED_LABEL
from fogmarket.sandbox.processes import Process, free_port
from fogmarket.sandbox.tools import ensure_tools

__all__ = [
    "UNMANAGED_LABEL",
    "ApiRefusal",
    "Cluster",
    "Process",
    "SandboxError",
    "ensure_tools",
    "free_port",
]
