import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import psutil

from tests.support.cluster import eventually
from tests.support.planning import fogmarket


def test_once_shows_shares_and_leaves_the_users_kubeconfig_alone(cluster_tools, tmp_path):
    own = tmp_path / "kubeconfig"
    own.write_text("not even YAML: [")
    result = fogmarket("demo", "--once", env=os.environ | {"KUBECONFIG": str(own)})
    assert result.returncode == 0, result.stderr
    assert re.search(r"facilities +sensors +0.5 +10 +10 .*Satiated", result.stdout)
    assert "gpu-box" in result.stdout
    assert own.read_text() == "not even YAML: ["


def test_it_follows_kubectl_and_cleans_up_on_ctrl_c(cluster_tools, tmp_path):
    log = tmp_path / "output"
    with log.open("w") as output:
        demo = subprocess.Popen(
            [sys.executable, "-m", "fogmarket", "demo", "two-nodes"], stdout=output
        )
    try:
        found = eventually(lambda: re.search(r"export KUBECONFIG=(\S+)", log.read_text()), 90)
        kubeconfig, children = Path(found[1]), psutil.Process(demo.pid).children(recursive=True)
        patch = ["patch", "fogservice", "video", "--type=merge", "-p", '{"spec":{"budget":3}}']
        kubectl = [cluster_tools / "kubectl", "--kubeconfig", kubeconfig, "--cache-dir", tmp_path]
        subprocess.run([*kubectl, *patch], check=True)
        eventually(lambda: re.search(r"default +video +3 +8 ", log.read_text()))
        demo.send_signal(signal.SIGINT)
        assert demo.wait(30) == 0
    finally:
        demo.kill()
    assert not kubeconfig.parent.exists()
    assert [child for child in children if child.is_running()] == []


def test_an_unknown_example_lists_the_known_ones():
    result = fogmarket("demo", "campsu")
    assert result.returncode == 1
    assert "campus" in result.stderr
