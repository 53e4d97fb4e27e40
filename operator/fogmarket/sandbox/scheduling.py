"""A stock kube-scheduler named `fogmarket`, with the extender behind it."""

import http.client
import ssl
import tempfile
from contextlib import closing
from pathlib import Path

import yaml

from fogmarket.api.names import SCHEDULER_NAME
from fogmarket.sandbox.cluster import Cluster
from fogmarket.sandbox.connection import Object
from fogmarket.sandbox.processes import LOOPBACK, Process, free_port, wait_until
from fogmarket.sandbox.programs import Server, launch


def scheduler_configuration(extender_url: str) -> Object:
    """The KubeSchedulerConfiguration that the extender is made for."""
    return {
        "apiVersion": "kubescheduler.config.k8s.io/v1",
        "kind": "KubeSchedulerConfiguration",
        "leaderElection": {"leaderElect": False},
        "clientConnection": {"qps": 2000, "burst": 4000},
        # A sample of the nodes may miss the few on which a service has its quota.
        "percentageOfNodesToScore": 100,
        "podInitialBackoffSeconds": 1,
        # Pods that are refused again and again then queue behind new ones.
        "podMaxBackoffSeconds": 60,
        "profiles": [
            {
                "schedulerName": SCHEDULER_NAME,
                "plugins": {
                    # It would evict for pods that the extender then refuses.
                    "multiPoint": {"disabled": [{"name": "DefaultPreemption"}]},
                    # The extender checks resources, and so learns where a pod could run.
                    "filter": {"disabled": [{"name": "NodeResourcesFit"}]},
                },
            }
        ],
        "extenders": [
            {
                "urlPrefix": extender_url,
                "filterVerb": "filter",
                "bindVerb": "bind",
                "httpTimeout": "15s",
                "nodeCacheCapable": True,
                "ignorable": False,
            }
        ],
    }


def enroll_policy() -> list[Object]:
    """The chart's MutatingAdmissionPolicies and their bindings."""
    text = (Path(__file__).parent / "manifests" / "enroll-policy.yaml").read_text()
    return list(yaml.safe_load_all(text))


def start_scheduler(cluster: Cluster, *extender_arguments: str) -> Server:
    """Returns the extender, once both it and the scheduler serve."""
    extender = launch(cluster, "extender", *extender_arguments)
    start_kube_scheduler(cluster, scheduler_configuration(extender.url))
    return extender.once_ready()


def start_kube_scheduler(cluster: Cluster, configuration: Object, *arguments: str) -> Process:
    """Returns once the scheduler has filled its caches. `arguments` are further flags."""
    kubeconfig = str(cluster.kubeconfig_for("kube-scheduler"))
    connection = configuration["clientConnection"] | {"kubeconfig": kubeconfig}
    with tempfile.NamedTemporaryFile(
        "w", prefix="scheduler-", suffix=".yaml", dir=cluster.directory, delete=False
    ) as file:
        yaml.safe_dump(configuration | {"clientConnection": connection}, file)
    port = free_port()
    flags = [f"--config={file.name}", f"--bind-address={LOOPBACK}", f"--secure-port={port}"]
    argv = [str(cluster.tools / "kube-scheduler"), *arguments, *flags]
    process = cluster.spawn("fogmarket-scheduler", argv)
    wait_until(lambda: _ready(process, port), process.name)
    return process


def _ready(process: Process, port: int) -> bool:
    if not process.alive:
        raise process.failure()
    # The scheduler makes up a certificate in memory, and this probe carries no secret.
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    tls.check_hostname, tls.verify_mode = False, ssl.CERT_NONE
    try:
        with closing(http.client.HTTPSConnection(LOOPBACK, port, timeout=5, context=tls)) as probe:
            probe.request("GET", "/readyz")
            return probe.getresponse().status == 200
    except OSError:
        return False
