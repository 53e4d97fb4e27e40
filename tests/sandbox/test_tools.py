"""The build, with a script in place of the compiler. The cluster tests use the real programs."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from fogmarket.sandbox import SandboxError, ensure_tools, golang, tools

GO = """#!/bin/sh
[ "$1" = version ] && echo "go version go{version} linux/amd64" && exit
echo run >>"{runs}"
while [ "$1" != -o ]; do shift; done
echo program >"$2"; chmod +x "$2"
{then}
"""


@pytest.fixture
def install_go(tmp_path, monkeypatch):
    monkeypatch.delenv("FOGMARKET_TOOLS", raising=False)
    monkeypatch.delenv("FOGMARKET_KUBERNETES", raising=False)
    monkeypatch.setattr(tools.platformdirs, "user_cache_path", lambda name: tmp_path / "cache")
    monkeypatch.setattr(tools, "PROGRESS_SECONDS", 0.05)
    monkeypatch.setenv("PATH", f"{tmp_path}:/usr/bin:/bin")

    def install(then="", version="1.26.0"):
        (tmp_path / "go").write_text(GO.format(version=version, runs=tmp_path / "runs", then=then))
        (tmp_path / "go").chmod(0o755)

    return install


def test_callers_at_the_same_time_share_one_build(install_go, tmp_path):
    install_go("sleep 0.2")
    with ThreadPoolExecutor(3) as pool:
        (folder,) = set(pool.map(ensure_tools, [["helm"]] * 3))
    assert (folder / "helm").read_text() == "program\n"
    assert (tmp_path / "runs").read_text() == "run\n"


def test_progress_moves_during_a_compile_and_is_silent_once_built(install_go):
    install_go("echo net/http; echo os/exec; sleep 0.5")
    first, second = [], []
    ensure_tools(["helm"], first.append)
    ensure_tools(["helm"], second.append)
    assert first[-1].startswith("Building helm (1 of 1): 2 packages compiled")
    assert second == []


def test_a_failed_build_says_why_and_keeps_no_half_made_program(install_go, tmp_path):
    install_go("echo no space left on device; exit 1")
    with pytest.raises(SandboxError, match=r"Building helm .* failed.*\nno space left"):
        ensure_tools(["helm"])
    assert list((tmp_path / "cache").rglob("helm")) == []


def test_an_interrupted_build_can_be_run_again(install_go, tmp_path):
    def interrupt(line):
        if "compiled" in line:
            raise KeyboardInterrupt

    install_go("echo net/http; sleep 60")
    with pytest.raises(KeyboardInterrupt):
        ensure_tools(["helm"], interrupt)
    assert list((tmp_path / "cache").rglob("helm")) == []
    install_go()
    assert (ensure_tools(["helm"]) / "helm").exists()


def test_an_old_go_that_cannot_be_replaced_names_the_remedies(install_go, monkeypatch):
    install_go(version="1.19.8")
    monkeypatch.setattr(golang, "_installer", lambda scratch, run: ["false"])
    with pytest.raises(SandboxError, match=r"Go 1\.26 or newer.*Install Go.*FOGMARKET_TOOLS"):
        ensure_tools(["helm"])


def test_a_ready_made_folder_is_checked_and_used(tmp_path, monkeypatch):
    monkeypatch.setenv("FOGMARKET_TOOLS", str(tmp_path))
    with pytest.raises(SandboxError, match=r"FOGMARKET_TOOLS names .* lacks helm"):
        ensure_tools(["helm"])
    (tmp_path / "helm").touch(mode=0o755)
    assert ensure_tools(["helm"]) == tmp_path


def test_an_unknown_part_is_named():
    with pytest.raises(SandboxError, match=r"'hlem'.*control-plane, helm"):
        ensure_tools(["hlem"])


@pytest.mark.parametrize("version", ["1.32", "latest", "1.34;x", "2.0"])
def test_a_version_that_cannot_be_run_is_named(monkeypatch, version):
    monkeypatch.setenv("FOGMARKET_KUBERNETES", version)
    with pytest.raises(SandboxError, match=rf"FOGMARKET_KUBERNETES: '{version}' .* such as 1\.34"):
        ensure_tools()
