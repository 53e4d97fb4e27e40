import shutil
import subprocess
from pathlib import Path

import yaml

from tests.support.cluster import unavailable

RULES = Path(__file__).resolve().parents[2] / "helm/fogmarket/files/alerts.yaml"


def promtool_test(folder, cases):
    program = shutil.which("promtool")
    if program is None:
        unavailable("promtool is not on PATH (on Debian: apt-get install prometheus)")
    path = folder / "cases.yaml"
    path.write_text(yaml.safe_dump({"rule_files": [str(RULES)], "tests": cases}))
    return subprocess.run([program, "test", "rules", path], capture_output=True, text=True)
