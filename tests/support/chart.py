"""The Helm chart, as release `fogmarket` in namespace `fogmarket`."""

import json
import os
import subprocess
from pathlib import Path

import yaml

from fogmarket.sandbox.builders import with_namespaces
from fogmarket.sandbox.processes import LOOPBACK, free_port, wait_until
from fogmarket.sandbox.programs import Server, launch
from fogmarket.sandbox.scheduling import start_kube_scheduler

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
    return [a for a in args if not a.startswith(("--listen=", "--status-listen=", "--config="))]


def start_programs(cluster):
    use_accounts(cluster)
    operator = launch(cluster, *arguments(cluster, "fogmarket-operator", "operator"))
    address = f"{LOOPBACK}:{free_port()}"
    command = arguments(cluster, "fogmarket-scheduler", "extender")
    extender = launch(cluster, *command, f"--status-listen={address}")
    text = cluster.get("ConfigMap", "fogmarket-scheduler", NAMESPACE)["data"]["scheduler.yaml"]
    configuration = yaml.safe_load(text)
    configuration["extenders"][0]["urlPrefix"] = extender.url
    flags = arguments(cluster, "fogmarket-scheduler", "kube-scheduler")
    start_kube_scheduler(cluster, configuration, *flags)

    probed = Server(extender.process, address).once_ready()
    assert "fogmarket_extender_reservations" in probed.fetch("/metrics")[1]
    assert (probed.fetch("/bind", b"{}")[0], extender.fetch("/bind", b"{}")[0]) == (404, 400)
    return operator.once_ready()
