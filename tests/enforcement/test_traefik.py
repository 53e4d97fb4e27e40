import shutil
import subprocess
import sys

import pytest

from tests.support.planning import ROOT

OWN_NETWORK = ["unshare", "--net", "--map-root-user"]


def test_traefik_follows_our_route(cluster_tools):
    has_tools = shutil.which("unshare") and shutil.which("ip")
    if not has_tools or subprocess.run([*OWN_NETWORK, "true"], capture_output=True).returncode:
        pytest.skip("needs `ip`, and the right to make a network namespace")
    trial = [sys.executable, "-m", "tests.enforcement.traefik_trial", cluster_tools]
    result = subprocess.run([*OWN_NETWORK, *trial], cwd=ROOT, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
