"""The part of the run that takes place inside the namespaces."""

import shutil
import sys
from pathlib import Path

from fogmarket.sandbox.errors import SandboxError
from tests.real_node.checks import CHECKS
from tests.real_node.images import build_images, build_python_images
from tests.real_node.node import RealNodeCluster
from tests.real_node.sealing import seal
from tests.real_node.serving import try_serving
from tests.real_node.shell import say


def main(trial, tools, cache, cgroup):
    seal(cgroup)
    archives = build_images(cache, tools) if trial == "chart" else build_python_images(cache)
    logs = cache / "logs"
    shutil.rmtree(logs, ignore_errors=True)
    say("Starting the control plane, containerd and the kubelet")
    with RealNodeCluster(tools) as cluster:
        try:
            if trial == "serving":
                try_serving(cluster, cache, cgroup, archives)
                return
            cluster.join_node(cgroup, archives)
            for check in CHECKS:
                say(f"ok  {check.__name__.replace('_', ' ')}: {check(cluster)}")
        finally:
            cluster.save_logs(logs)
            say(f"Logs and objects are in {logs}")


if __name__ == "__main__":
    try:
        main(sys.argv[1], Path(sys.argv[2]), Path(sys.argv[3]), sys.argv[4])
    except SandboxError as error:
        sys.exit(f"error: {error}")
