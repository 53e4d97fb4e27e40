"""The Helm chart, as release `fogmarket` in namespace `fogmarket`."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import yaml

from fogmarket.sandbox.builders import with_namespaces
from fogmarket.sandbox.processes import LOOPBACK, Process, free_port, wait_until
from fogmarket.sandbox.programs import Server, launch
from fogmarket.sandbox.scheduling import sees_a_leader, start_kube_scheduler

CHART = Path(__file__).parents[2] / "helm" / "fogmarket"
NAMESPACE = RELEASE = "fogmarket"
RIGHTS = ("ServiceAccount", "Role", "RoleBinding", "ClusterRole", "ClusterRoleBinding")
ACCOUNTS = {
    "run": "fogmarket-operator",
    "extender": "fogmarket-scheduler",
    "kube-scheduler": "fogmarket-scheduler",
}


def template(tools, values, *flags):
    """Runs `helm template`, which reaches no cluster."""
    return subprocess.run(
        [tools / "helm", "template", RELEASE, CHART, "-n", NAMESPACE, "-f", "-", *flags],
        input=json.dumps(values),
        capture_output=True,
        text=True,
        env=os.environ | {"KUBECONFIG": os.devnull},
    )


def render(tools, values, *flags):
    result = template(tools, values, *flags)
    assert result.returncode == 0, result.stderr
    return [each for each in yaml.load_all(result.stdout, yaml.CSafeLoader) if each]


def find(objects, kind, name):
    (found,) = (o for o in objects if (o["kind"], o["metadata"]["name"]) == (kind, name))
    return found


def containers(workload):
    return {each["name"]: each for each in workload["spec"]["template"]["spec"]["containers"]}


def grant_rights(cluster):
    """Apply the chart's RBAC, and have our programs run under it. Returns what was applied."""
    objects = render(
        cluster.tools, {name: {"enabled": True} for name in ("private", "traffic")}, "--no-hooks"
    )
    rights = [each for each in objects if each["kind"] in RIGHTS]
    cluster.apply(with_namespaces(rights))
    use_accounts(cluster)
    return rights


def use_accounts(cluster):
    for program, account in ACCOUNTS.items():
        cluster.accounts[program] = cluster.kubeconfig_of(account, NAMESPACE)


def editor(cluster, namespace):
    """Flags with which kubectl acts as someone who has the role `edit` in one namespace."""
    binding = "rolebinding", "tenant", "--clusterrole=edit", "--user=tenant", "-n", namespace
    cluster.kubectl("create", *binding)
    flags = "--as=tenant", "-n", namespace
    asked = "auth", "can-i", "create", "pods", *flags
    wait_until(lambda: cluster.kubectl(*asked, check=False).returncode == 0, "the tenant's rights")
    return flags


def arguments(cluster, workload, container):
    """Less those that name addresses and files of the pod."""
    args = containers(cluster.get("Deployment", workload, NAMESPACE))[container]["args"]
    return [a for a in args if not re.match(r"--((status-|webhook-)?listen|config)=", a)]


def route_to_the_webhook(cluster):
    """Nothing routes a Service's address here, so the Service becomes a name for one on loopback.

    The API server still checks the certificate against the Service's own name.
    """
    if not (service := cluster.get("Service", "fogmarket-webhook", NAMESPACE)):
        return []
    host = f"127.1.{(number := free_port()) // 250}.{number % 250 + 1}"
    spec = {"type": "ExternalName", "externalName": host, "clusterIP": None, "clusterIPs": None}
    cluster.patch("Service", "fogmarket-webhook", {"spec": spec}, NAMESPACE)
    return [f"--webhook-listen={host}:{service['spec']['ports'][0]['port']}"]


class Programs(NamedTuple):
    operator: Server
    extender: Server
    scheduler: Process

    def stop(self):
        for process in self.scheduler, self.extender.process, self.operator.process:
            process.stop()


def start_programs(cluster, env=None):
    """What the chart's pods would run. `env` may name the source of another release."""
    use_accounts(cluster)
    operator = launch(cluster, *arguments(cluster, "fogmarket-operator", "operator"), env=env)
    address, webhook = f"{LOOPBACK}:{free_port()}", route_to_the_webhook(cluster)
    command = arguments(cluster, "fogmarket-scheduler", "extender")
    extender = launch(cluster, *command, f"--status-listen={address}", *webhook, env=env)
    text = cluster.get("ConfigMap", "fogmarket-scheduler", NAMESPACE)["data"]["scheduler.yaml"]
    configuration = yaml.safe_load(text)
    configuration["extenders"][0]["urlPrefix"] = extender.url
    flags = arguments(cluster, "fogmarket-scheduler", "kube-scheduler")
    scheduler = start_kube_scheduler(cluster, configuration, *flags)

    probed = Server(extender.process, address).once_ready()
    assert "fogmarket_extender_reservations" in probed.fetch("/metrics")[1]
    assert (probed.fetch("/bind", b"{}")[0], extender.fetch("/bind", b"{}")[0]) == (404, 400)
    wait_until(lambda: not webhook or sees_a_leader(extender), "the scheduler to lead")
    return Programs(operator.once_ready(), extender, scheduler)


def start_helm(cluster, command, *arguments):
    argv = [cluster.tools / "helm", command, RELEASE, *arguments, "-n", NAMESPACE]
    return cluster.spawn(f"helm-{command}", argv)


def succeeds(process):
    assert process.wait(60) == 0, process.log_tail()
    return process.log_path.read_text()


def helm(cluster, command, *arguments):
    return succeeds(start_helm(cluster, command, *arguments))


def helm_version(cluster):
    answer = subprocess.run([cluster.tools / "helm", "version", "--short"], capture_output=True)
    return int(answer.stdout[1:2])


def uninstall(cluster):
    """Runs the hook's command under its own account. Returns what that prints."""
    # KWOK would finish the hook's pod at once.
    nodes = [each["metadata"]["name"] for each in cluster.list("Node")]
    for name in nodes:
        cluster.patch("Node", name, {"spec": {"unschedulable": True}})
    uninstalling = start_helm(cluster, "uninstall")
    wait_until(lambda: cluster.get("Job", "fogmarket-cleanup", NAMESPACE), "the hook", 30)
    job = cluster.get("Job", "fogmarket-cleanup", NAMESPACE)
    assert cluster.list("Deployment", NAMESPACE) == []
    assert job["spec"]["activeDeadlineSeconds"] == 120
    account = job["spec"]["template"]["spec"]["serviceAccountName"]
    argv = [sys.executable, "-m", "fogmarket", *containers(job)["cleanup"]["args"]]
    env = {"KUBECONFIG": str(cluster.kubeconfig_of(account, NAMESPACE))}
    printed = succeeds(cluster.spawn("cleanup", argv, env))
    for name in nodes:
        cluster.patch("Node", name, {"spec": {"unschedulable": False}})
    succeeds(uninstalling)
    return printed
