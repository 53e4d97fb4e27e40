"""The source and the chart of the last release."""

import subprocess
import tarfile

import pytest

from tests.support.planning import ROOT

RELEASE = "1dd3a44"


def unpack_release(folder):
    """Returns the environment in which our programs are that release's."""
    command = ["git", "archive", f"--output={folder / 'release.tar'}", RELEASE, "operator", "helm"]
    if subprocess.run(command, cwd=ROOT, capture_output=True).returncode:
        pytest.skip(f"this clone does not have the commit {RELEASE}")
    with tarfile.open(folder / "release.tar") as archive:
        archive.extractall(folder, filter="data")
    return {"PYTHONPATH": str(folder / "operator")}
