"""Child processes that cannot outlive this one.

Each child joins the process group of a small shell that waits on a pipe from us. However we end,
the pipe closes and the shell kills the group. Unlike PR_SET_PDEATHSIG, this covers grandchildren
and does not depend on which thread started the child. The separate group keeps Ctrl-C to us.
"""

import contextlib
import os
import random
import signal
import socket
import subprocess
import time
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from fogmarket.sandbox.errors import SandboxError

LOOPBACK = "127.0.0.1"

# Below the ranges that kernels give to outgoing connections, which could take a port from us
# between choosing it and listening on it.
_PORTS = range(20000, 32000)
_ports_given: set[int] = set()

# A program takes seconds to listen on its port, and another sandbox must not choose it meanwhile.
# So we hold the UDP port of the same number, for the latest few, and skip those that others hold.
_MOST_PORTS_HELD = 64
_ports_held: deque[socket.socket] = deque()


def free_port() -> int:
    """A free loopback port that neither this process nor another sandbox has handed out."""
    for port in random.SystemRandom().sample(_PORTS, 500):
        if port not in _ports_given and _hold(port):
            _ports_given.add(port)
            return port
    raise SandboxError(f"Found no free port on {LOOPBACK} from {_PORTS.start} to {_PORTS.stop}.")


def _hold(port: int) -> bool:
    marker = socket.socket(type=socket.SOCK_DGRAM)
    try:
        marker.bind((LOOPBACK, port))
        with socket.socket() as probe:
            probe.bind((LOOPBACK, port))
    except OSError:
        marker.close()
        return False
    _ports_held.append(marker)
    if len(_ports_held) > _MOST_PORTS_HELD:
        _ports_held.popleft().close()
    return True


def wait_until(done: Callable[[], object], what: str, timeout: float = 120) -> None:
    deadline = time.monotonic() + timeout
    pause = 0.005
    while not done():
        if time.monotonic() > deadline:
            raise SandboxError(f"Gave up after {timeout:g} s waiting for {what}.")
        time.sleep(pause)
        pause = min(pause * 1.5, 0.2)


class Guard:
    """Leads a new process group, and runs a shell command if this process ends first."""

    def __init__(self, command: str, *arguments: str) -> None:
        self._shell = subprocess.Popen(
            ["/bin/sh", "-c", f"trap '' HUP INT TERM; read _; {command}", "guard", *arguments],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            process_group=0,
        )
        self.group = self._shell.pid

    def kill_group(self) -> None:
        # Until the shell is reaped, its id cannot belong to anyone else.
        if self._shell.returncode is None:
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.killpg(self.group, signal.SIGKILL)
            self._shell.communicate()


class Process:
    """A running program whose output is appended to `log_path`."""

    def __init__(
        self,
        name: str,
        argv: Sequence[str | Path],
        *,
        log_path: Path,
        env: Mapping[str, str],
        cwd: Path | None = None,
    ) -> None:
        self.name = name
        self.log_path = log_path
        self._guard = Guard("kill -s KILL 0")
        try:
            with log_path.open("ab") as log:
                self._child = subprocess.Popen(
                    argv,
                    stdin=subprocess.DEVNULL,
                    stdout=log,
                    stderr=log,
                    env=env,
                    cwd=cwd,
                    process_group=self._guard.group,
                )
        except BaseException as error:
            self._guard.kill_group()
            if isinstance(error, OSError):
                raise SandboxError(f"Cannot run {name}: {error}") from error
            raise
        self.pid = self._child.pid

    @property
    def returncode(self) -> int | None:
        return self._child.poll()

    @property
    def alive(self) -> bool:
        return self.returncode is None

    def wait(self, timeout: float) -> int | None:
        """The exit status, or None if the program still runs after `timeout` seconds."""
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._child.wait(timeout)
        return self.returncode

    def stop(self, timeout: float = 10) -> None:
        """Ask the program to end, then kill whatever is left of it."""
        try:
            self._child.terminate()
            self.wait(timeout)
        finally:
            self.kill()

    def kill(self) -> None:
        self._guard.kill_group()
        self._child.kill()
        self._child.wait()

    def log_tail(self, lines: int = 15) -> str:
        with self.log_path.open("rb") as log:
            log.seek(max(0, self.log_path.stat().st_size - 16384))
            return "\n".join(log.read().decode(errors="replace").splitlines()[-lines:])

    def failure(self) -> SandboxError:
        return SandboxError(
            f"{self.name} ended with status {self.returncode}. Its log ends:\n{self.log_tail()}"
        )
