"""The Helm chart, as release `fogmarket` in namespace `fogmarket`."""

import json
import os
import subprocess
from pathlib import Path

import yaml

from fogmarket.sandbox.builders import with_namespaces
from fogmarket.sandbox.processes import wait_until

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
    objects = render(cluster.tools, {"private": {"enabled": True}}, "--no-hooks")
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
