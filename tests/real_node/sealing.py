"""Namespaces for a kubelet, which would otherwise change the machine that it runs on."""

import os
import secrets
import socket
import subprocess
import tempfile
import time
from pathlib import Path

from fogmarket.sandbox.errors import SandboxError
from fogmarket.sandbox.processes import wait_until
from tests.real_node.shell import ROOT, run

CGROUPS = Path("/sys/fs/cgroup")
NODE = "edge"
NODE_ADDRESS = "10.88.1.1"
POD_GATEWAY = "10.88.0.1/24"
BRIDGE = "cni0"

_NAMESPACES = ("net", "mnt", "uts", "ipc", "cgroup", "pid")
_HOST_VARIABLE = "FOGMARKET_HOST_NAMESPACES"
# The kubelet writes each of these for the whole machine, unless it reads this value there.
_KERNEL_SETTINGS = {
    "vm/overcommit_memory": 1,
    "vm/panic_on_oom": 0,
    "kernel/panic": 10,
    "kernel/panic_on_oops": 1,
    "kernel/keys/root_maxkeys": 1_000_000,
    "kernel/keys/root_maxbytes": 25_000_000,
}


def hierarchies():
    """Our own cgroup in each version 1 hierarchy, by the hierarchy's controllers."""
    lines = (line.split(":", 2) for line in Path("/proc/self/cgroup").read_text().splitlines())
    return {controllers: path for _, controllers, path in lines if controllers}


def run_sealed(argv):
    """Run `argv` and the name of a cgroup for its pods. Return its status once all is gone."""
    cgroup = f"fogmarket-{secrets.token_hex(4)}"
    before = _machine_state()
    unshare = ["unshare", "--net", "--mount", "--uts", "--ipc", "--cgroup", "--pid", "--fork"]
    # The namespaces end with their first process: a shell, because it also reaps orphans.
    first = ["--kill-child", "--mount-proc", "bash", "-c", '"$@"; exit $?', "init"]
    env = {k: v for k, v in os.environ.items() if not k.lower().endswith("_proxy")}
    with tempfile.TemporaryDirectory(prefix="fogmarket-node-") as state:
        child = subprocess.Popen(
            ["setpriv", "--pdeathsig=KILL", *unshare, *first, *argv, cgroup],
            env=env | {"TMPDIR": state, _HOST_VARIABLE: " ".join(_namespaces())},
            cwd=ROOT,
            start_new_session=True,
        )
        try:
            status = child.wait()
        finally:
            child.kill()
            child.wait()
            time.sleep(1)  # The kernel is still ending the namespace's processes.
            wait_until(lambda: _remove_cgroups(cgroup), f"cgroup {cgroup} to empty", timeout=30)
    after = _machine_state()
    if changed := [name for name in before if before[name] != after[name]]:
        raise SandboxError(f"The machine changed during the run: {', '.join(changed)}.")
    return status


def seal(cgroup):
    """Furnish the namespaces that `run_sealed` made."""
    host = os.environ.get(_HOST_VARIABLE, "").split()
    if not host or set(host) & set(_namespaces()):
        raise SandboxError("Not in namespaces of our own. Run `python -m tests.real_node`.")
    socket.sethostname(NODE)
    run("mount", "--make-rshared", "/")
    for folder in ("/run", "/var/log", "/var/lib", "/var/tmp", "/var/cache"):
        run("mount", "-t", "tmpfs", "none", folder)
    # buildah leaves lock files in /etc.
    for folder in ("/run/etc-upper", "/run/etc-work"):
        Path(folder).mkdir()
    layers = "lowerdir=/etc,upperdir=/run/etc-upper,workdir=/run/etc-work"
    run("mount", "-t", "overlay", "-o", layers, "none", "/etc")
    _mount_cgroups(cgroup)
    for setting, value in _KERNEL_SETTINGS.items():
        stand_in = Path("/run", setting.replace("/", "."))
        stand_in.write_text(f"{value}\n")
        run("mount", "--bind", stand_in, f"/proc/sys/{setting}")
    run("ip", "link", "set", "lo", "up")
    run("ip", "address", "add", f"{NODE_ADDRESS}/32", "dev", "lo")
    run("ip", "link", "add", BRIDGE, "up", "type", "bridge")
    run("ip", "address", "add", POD_GATEWAY, "dev", BRIDGE)


def _mount_cgroups(cgroup):
    # Mounted anew, a hierarchy begins at our own cgroup, so the pods stay within our limits.
    run("mount", "-t", "tmpfs", "none", CGROUPS)
    for controllers in hierarchies():
        folder = _mount_point(controllers)
        folder.mkdir()
        options = f"none,{controllers}" if controllers.startswith("name=") else controllers
        run("mount", "-t", "cgroup", "-o", options, "none", folder)
        if "," in controllers:
            for controller in controllers.split(","):
                (CGROUPS / controller).symlink_to(folder)
    make_cgroup(cgroup)


def make_cgroup(cgroup):
    for controllers in hierarchies():
        (_mount_point(controllers) / cgroup).mkdir()
    for name in ("cpuset.cpus", "cpuset.mems"):
        (CGROUPS / "cpuset" / cgroup / name).write_text((CGROUPS / "cpuset" / name).read_text())


def _mount_point(controllers):
    return CGROUPS / controllers.removeprefix("name=")


def _remove_cgroups(cgroup):
    try:
        for controllers, own in hierarchies().items():
            top = _mount_point(controllers) / own.lstrip("/") / cgroup
            for folder, _, _ in os.walk(top, topdown=False):
                Path(folder).rmdir()
    except OSError:
        return False
    return True


def _namespaces():
    return [str(Path("/proc/self/ns", kind).readlink()) for kind in _NAMESPACES]


def _machine_state():
    settings = [*_KERNEL_SETTINGS, "net/ipv4/ip_forward", "kernel/hostname"]
    return {name: Path("/proc/sys", name).read_text() for name in settings}
