"""Build the image, and try the chart on a real kubelet in namespaces of its own. Needs root."""

import argparse
import os
import shutil
import signal
import sys
from pathlib import Path

import filelock
import platformdirs
from rich.console import Console

from fogmarket.sandbox.errors import SandboxError
from fogmarket.sandbox.progress import showing_progress
from fogmarket.sandbox.tools import ensure_tools
from tests.real_node.downloads import download
from tests.real_node.node import CNI_PLUGINS
from tests.real_node.sealing import hierarchies, run_sealed
from tests.real_node.shell import say

DEBIAN_PACKAGES = {
    "buildah": "buildah",
    "runc": "runc",
    f"{CNI_PLUGINS}/bridge": "containernetworking-plugins",
    "iptables": "iptables",
    "ip": "iproute2",
    "busybox": "busybox-static",
    "mmdebstrap": "mmdebstrap",
    "openssl": "openssl",
}


def require_a_fit_machine():
    if sys.platform != "linux" or os.geteuid() != 0:
        raise SandboxError("A real kubelet needs root on Linux.")
    if "memory" not in hierarchies():
        raise SandboxError("This machine has cgroup v2 alone, and the sealing needs cgroup v1.")
    if missing := [name for program, name in DEBIAN_PACKAGES.items() if not shutil.which(program)]:
        raise SandboxError(f"Programs are missing. Run: apt-get install {' '.join(missing)}")
    if not shutil.which("uv"):
        raise SandboxError("uv is not on PATH.")


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.real_node", description=__doc__)
    parser.add_argument(
        "--cache",
        type=Path,
        default=platformdirs.user_cache_path("fogmarket") / "real-node",
        help="where wheels, layers and the last run's logs are kept (default: %(default)s)",
    )
    parser.add_argument(
        "trial",
        nargs="?",
        default="chart",
        choices=("chart", "serving"),
        help="the chart on one node, or the example worker on three, behind Envoy",
    )
    arguments = parser.parse_args()
    cache, trial = arguments.cache.absolute(), arguments.trial
    require_a_fit_machine()
    with showing_progress(Console()) as show:
        tools = ensure_tools(["control-plane", "helm", "node", "gateway-api"], show)
    cache.mkdir(parents=True, exist_ok=True)
    with filelock.FileLock(cache / "lock", timeout=0):
        download(cache, trial)
        status = run_sealed([sys.executable, "-m", "tests.real_node.inside", trial, tools, cache])
    say("Passed" if status == 0 else "Failed")
    return status


if __name__ == "__main__":
    for ending in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(ending, signal.default_int_handler)
    try:
        sys.exit(main())
    except (SandboxError, filelock.Timeout) as error:
        sys.exit(f"error: {error}")
    except KeyboardInterrupt:
        sys.exit(130)
