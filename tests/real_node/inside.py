"""The part of the run that takes place inside the namespaces."""

import shutil
import sys
from pathlib import Path

from fogmarket.sandbox.errors import SandboxError
from tests.real_node.checks import CHECKS
from tests.real_node.images import build_images
from tests.real_node.node import RealNodeCluster
from tests.real_node.sealing import seal
from tests.real_node.shell import say


def main(tools, cache, cgroup):
    seal(cgroup)
    archives = build_images(cache, tools)
    logs = cache / "logs"
    shutil.rmtree(logs, ignore_errors=True)
    say("Starting the control plane, containerd and the kubelet")
    with RealNodeCluster(tools) as cluster:
        try:
            cluster.join_node(cgroup, archives)
            for check in CHECKS:
                say(f"ok  {check.__name__.replace('_', ' ')}: {check(cluster)}")
        finally:
            cluster.save_logs(logs)
            say(f"Logs and objects are in {logs}")


if __name__ == "__main__":
    try:
        main(Path(sys.argv[1]), Path(sys.argv[2]), sys.argv[3])
    except SandboxError as error:
        sys.exit(f"error: {error}")
