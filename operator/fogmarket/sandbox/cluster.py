"""A real control plane as child processes, with KWOK in place of the kubelets."""

import contextlib
import os
import shutil
import subprocess
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Self

from fogmarket.sandbox import applying, components, kwok
from fogmarket.sandbox.connection import JSON, Connection, Object
from fogmarket.sandbox.credentials import write_credentials, write_kubeconfig
from fogmarket.sandbox.errors import ApiRefusal, SandboxError
from fogmarket.sandbox.objects import Objects
from fogmarket.sandbox.processes import LOOPBACK, Guard, Process, free_port, wait_until

__all__ = ["ApiRefusal", "Cluster", "Process", "SandboxError", "free_port"]

# Clients prefer these to KUBECONFIG, and would reach the user's own cluster.
_OTHER_CLUSTER_VARIABLES = ("KUBERNETES_SERVICE_", "KUBERNETES_MASTER", "HELM_KUBE")


class Cluster(Objects):
    """Use as a context manager, or call `start` and `stop`. `tools` comes from `ensure_tools`."""

    directory: Path
    kubeconfig: Path
    server: str
    _authority: Path

    def __init__(
        self, tools: Path, *, node_lease_seconds: int = components.LONG_LEASE_SECONDS
    ) -> None:
        super().__init__()
        self.tools, self._node_lease_seconds = tools.absolute(), node_lease_seconds
        self.accounts: dict[str, Path] = {}
        """The kubeconfig that each of our programs runs with, by name; unlisted, the admin's."""
        self._connection: Connection | None = None
        self._commands: dict[str, list[str]] = {}
        self._components: dict[str, Process] = {}
        self._spawned: list[Process] = []
        self._cleanup = contextlib.ExitStack()

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self.stop()

    def start(self) -> None:
        if self._connection is not None:
            raise SandboxError("The cluster is already running.")
        try:
            self._prepare()
            self._launch("etcd", "kube-apiserver")
            self._wait(self._serves, "the API server")
            if has_policies := self.serves_mutating_policies:
                self.apply(kwok.node_label_policy())
            self._launch("kube-controller-manager", "kube-scheduler", "kwok")
            self._wait(lambda: self.get("ServiceAccount", "default"), "the controller manager")
            if has_policies:
                self._wait(lambda: kwok.labels_new_nodes(self), "the admission policy for nodes")
        except BaseException as error:
            self.stop()
            if isinstance(error, OSError):
                raise SandboxError(f"Cannot start the cluster: {error}") from error
            raise

    def stop(self) -> None:
        """End every child and remove the state folder. Safe to call twice."""
        self._connection = None
        self.accounts.clear()
        self._components.clear()
        self._resources.clear()
        with self._cleanup:
            self.kill_spawned()

    @property
    def serves_mutating_policies(self) -> bool:
        """Kubernetes does from 1.36."""
        served = self.request("GET", "/apis/admissionregistration.k8s.io/v1")["resources"]
        return any(each["kind"] == "MutatingAdmissionPolicy" for each in served)

    def restart_api_server(self) -> None:
        """Kill the API server, and bring it back on the same port with the same data."""
        with self.api_server_down():
            pass

    @contextlib.contextmanager
    def api_server_down(self) -> Iterator[None]:
        self._components["kube-apiserver"].kill()
        try:
            yield
        finally:
            self._launch("kube-apiserver")
            self._wait(self._serves, "the API server")

    def back_up(self, backup: Path) -> None:
        """Copy etcd's data to a new folder."""
        with self._stopped() as data:
            shutil.copytree(data, backup)

    def restore(self, backup: Path) -> None:
        """Put etcd's data back as `back_up` found it, so that resource versions go backwards."""
        with self._stopped() as data:
            shutil.rmtree(data)
            shutil.copytree(backup, data)

    @contextlib.contextmanager
    def _stopped(self) -> Iterator[Path]:
        stopped, self._components = self._components, {}
        for process in reversed(stopped.values()):
            process.kill()
        yield self.directory / "etcd-data"
        self._launch("etcd", "kube-apiserver")
        self._wait(self._serves, "the API server")
        # A new KWOK leaves a node alone while the last one's lease on it runs.
        self.request("DELETE", self.resource("Lease").collection_path("kube-node-lease"))
        self._launch(*(stopped.keys() - self._components.keys()))

    def check(self) -> None:
        """Raise, with the end of its log, if a program of the control plane has ended."""
        for process in self._components.values():
            if not process.alive:
                raise process.failure()

    def env(self) -> dict[str, str]:
        """This process's environment, with clients pointed at the sandbox and nowhere else."""
        env = {k: v for k, v in os.environ.items() if not k.startswith(_OTHER_CLUSTER_VARIABLES)}
        direct = ",".join(filter(None, [LOOPBACK, env.get("no_proxy") or env.get("NO_PROXY")]))
        return env | {
            "KUBECONFIG": str(self.kubeconfig),
            "KUBECACHEDIR": str(self.directory / "kubectl-cache"),
            "KUBERC": "off",
            "PATH": f"{self.tools}{os.pathsep}{env.get('PATH', os.defpath)}",
            "NO_PROXY": direct,
            "no_proxy": direct,
        }

    def kubectl(
        self, *args: str | Path, stdin: str | None = None, check: bool = True
    ) -> subprocess.CompletedProcess[str]:
        result = subprocess.run(
            [self.tools / "kubectl", *args],
            input=stdin or "",
            capture_output=True,
            encoding="utf-8",
            env=self.env(),
        )
        if check and result.returncode != 0:
            command = " ".join(map(str, args))
            raise SandboxError(f"kubectl {command} failed: {result.stderr.strip()}")
        return result

    def request(
        self, method: str, path: str, body: object = None, content_type: str = JSON
    ) -> Object:
        """Send `body` as JSON, as the cluster's admin. An error status raises `ApiRefusal`."""
        if self._connection is None:
            raise SandboxError("The cluster is not running.")
        return self._connection.request(method, path, body, content_type)

    def apply(self, objects: Iterable[Object]) -> None:
        """Create or update objects, and wait until namespaces, CRDs and nodes can be used."""
        applying.apply(self, objects)

    def kubeconfig_of(self, service_account: str, namespace: str) -> Path:
        """A kubeconfig with a day's token of a ServiceAccount that exists."""
        path = self.resource("ServiceAccount").path(service_account, namespace)
        answer = self.request("POST", f"{path}/token", {"spec": {"expirationSeconds": 86400}})
        kubeconfig = self.directory / f"kubeconfig-{namespace}-{service_account}"
        token = answer["status"]["token"]
        write_kubeconfig(kubeconfig, server=self.server, authority=self._authority, token=token)
        return kubeconfig

    def kubeconfig_for(self, program: str) -> Path:
        """`program` is one of fogmarket's commands, or `kube-scheduler` for its scheduler."""
        return self.accounts.get(program, self.kubeconfig)

    def spawn(
        self, name: str, argv: Sequence[str | Path], env: Mapping[str, str] | None = None
    ) -> Process:
        """Run a program until the cluster stops, with `env` on top of `self.env()`."""
        handle, log = tempfile.mkstemp(prefix=f"{name}-", suffix=".log", dir=self.directory)
        os.close(handle)
        process = Process(name, argv, log_path=Path(log), env={**self.env(), **(env or {})})
        self._spawned.append(process)
        return process

    @property
    def spawned(self) -> Sequence[Process]:
        return tuple(self._spawned)

    def release_spawned(self) -> list[Process]:
        """Hand the running programs to the caller, who must end them."""
        released, self._spawned = self._spawned, []
        return released

    def kill_spawned(self) -> None:
        while self._spawned:
            self._spawned.pop().kill()

    def _prepare(self) -> None:
        self.directory = Path(tempfile.mkdtemp(prefix="fogmarket-sandbox-"))
        # The pause lets the other guards kill the programs that write there.
        guard = Guard('sleep 1; rm -rf -- "$1"', str(self.directory))
        self._cleanup.callback(guard.kill_group)
        self._cleanup.callback(shutil.rmtree, self.directory, ignore_errors=True)

        port = free_port()
        credentials = write_credentials(self.directory)
        self._authority = credentials.authority
        self.server = f"https://{LOOPBACK}:{port}"
        self.kubeconfig = self.directory / "kubeconfig"
        write_kubeconfig(
            self.kubeconfig,
            server=self.server,
            authority=credentials.authority,
            token=credentials.token,
        )
        stages = self.directory / "kwok-stages.yaml"
        kwok.write_stages(self.tools, stages)
        self._commands = components.command_lines(
            self.tools,
            port=port,
            credentials=credentials,
            kubeconfig=self.kubeconfig,
            stages=stages,
            node_lease_seconds=self._node_lease_seconds,
        )
        self._connection = Connection(port, credentials)
        self._cleanup.callback(self._connection.close)

    def _launch(self, *names: str) -> None:
        # A bare environment: no proxy, no ETCD_* or KWOK_* settings, and not the user's home.
        env = {"HOME": str(self.directory), "PATH": os.defpath, "GOGC": "250"}
        for name in names:
            log = self.directory / f"{name}.log"
            process = Process(name, self._commands[name], log_path=log, env=env, cwd=self.directory)
            self._components[name] = process
            self._cleanup.callback(process.kill)

    def _serves(self) -> bool:
        return bool(self.request("GET", "/readyz"))

    def _wait(self, ready: Callable[[], object], what: str) -> None:
        def attempt() -> object:
            self.check()
            try:
                return ready()
            except SandboxError:
                return False

        wait_until(attempt, what)
