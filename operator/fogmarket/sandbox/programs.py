"""fogmarket's own programs, run against a sandbox."""

import sys
import urllib.error
import urllib.request
from collections.abc import Mapping
from dataclasses import dataclass

from fogmarket.sandbox.cluster import Cluster
from fogmarket.sandbox.processes import LOOPBACK, Process, free_port, wait_until

_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


@dataclass(frozen=True)
class Server:
    process: Process
    address: str

    @property
    def url(self) -> str:
        return f"http://{self.address}"

    def fetch(self, path: str, body: bytes | None = None) -> tuple[int, str]:
        """The status and text of the answer; status 0 while nothing listens."""
        try:
            with _DIRECT.open(self.url + path, body, timeout=30) as response:
                return response.status, response.read().decode()
        except urllib.error.HTTPError as error:
            return error.code, error.read().decode()
        except OSError as error:
            return 0, str(error)

    def check(self) -> None:
        if not self.process.alive:
            raise self.process.failure()

    def ready(self) -> bool:
        self.check()
        return self.fetch("/readyz")[0] == 200

    def once_ready(self) -> "Server":
        wait_until(self.ready, self.process.name)
        return self


def launch(
    cluster: Cluster,
    command: str,
    *arguments: str,
    address: str | None = None,
    env: Mapping[str, str] | None = None,
) -> Server:
    address = address or f"{LOOPBACK}:{free_port()}"
    argv = [sys.executable, "-m", "fogmarket", command, "--listen", address, *arguments]
    env = {"KUBECONFIG": str(cluster.kubeconfig_for(command)), **(env or {})}
    return Server(cluster.spawn(f"fogmarket-{command}", argv, env), address)


def start_operator(cluster: Cluster, *arguments: str) -> Server:
    """Returns once the market has cleared."""
    return launch(cluster, "run", *arguments).once_ready()
