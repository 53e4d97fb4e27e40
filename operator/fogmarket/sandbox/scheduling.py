"""A stock kube-scheduler named `fogmarket`, with the extender behind it."""

import http.client
import ssl
import tempfile
from contextlib import closing
from pathlib import Path

import yaml

from fogmarket.api.names import SCHEDULER_NAME
from fogmarket.sandbox.builders import namespace
from fogmarket.sandbox.cluster import Cluster
from fogmarket.sandbox.connection import Object
from fogmarket.sandbox.processes import LOOPBACK, Process, free_port, wait_until
from fogmarket.sandbox.programs import Server, launch

_MANIFESTS = Path(__file__).parent / "manifests"
_NAMESPACE, _LEASE = "fogmarket", "fogmarket-scheduler"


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
    """The chart's MutatingAdmissionPolicy and its binding, as with `enrollPolicy.enabled: true`."""
    return list(yaml.safe_load_all((_MANIFESTS / "enroll-policy.yaml").read_text()))


def enroll_webhook(address: str) -> Object:
    """The chart's MutatingWebhookConfiguration, with an address in place of its Service."""
    configuration: Object = yaml.safe_load((_MANIFESTS / "enroll-webhook.yaml").read_text())
    configuration["webhooks"][0]["clientConfig"] = {"url": f"https://{address}/enroll"}
    return configuration


def start_scheduler(cluster: Cluster, *extender_arguments: str, admission: bool = False) -> Server:
    """Returns the extender, once both it and the scheduler serve.

    With `admission`, the webhook is in force too, so that the label enrols a namespace's new pods.
    """
    election = []
    if admission:
        address = f"{LOOPBACK}:{free_port()}"
        if not cluster.get("Namespace", _NAMESPACE):
            cluster.apply([namespace(_NAMESPACE)])
        cluster.apply([enroll_webhook(address)])
        extender_arguments += (
            f"--webhook-listen={address}",
            f"--scheduler-lease={_NAMESPACE}/{_LEASE}",
        )
        election = [
            "--leader-elect=true",
            f"--leader-elect-resource-namespace={_NAMESPACE}",
            f"--leader-elect-resource-name={_LEASE}",
        ]
    extender = launch(cluster, "extender", *extender_arguments)
    start_kube_scheduler(cluster, scheduler_configuration(extender.url), *election)
    extender.once_ready()
    if admission:
        wait_until(lambda: sees_a_leader(extender), "the scheduler to lead")
    return extender


def sees_a_leader(extender: Server) -> bool:
    extender.check()
    return "\nfogmarket_extender_sees_a_leader 1" in extender.fetch("/metrics")[1]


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
