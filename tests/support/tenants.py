"""Commands as a tenant runs them, with the rights of one namespace."""

import json

from tests.support.cluster import eventually
from tests.support.planning import fogmarket


def tenant_kubeconfig(cluster, namespace):
    """May read that namespace's pods, Events and FogServices, and nothing else."""
    cluster.kubectl("create", "serviceaccount", "tenant", "-n", namespace)
    rights = "--verb=get,list", "--resource=pods,events,fogservices"
    cluster.kubectl("create", "role", "tenant", *rights, "-n", namespace)
    who = f"--serviceaccount={namespace}:tenant"
    cluster.kubectl("create", "rolebinding", "tenant", "--role=tenant", who, "-n", namespace)
    asked = "auth", "can-i", "list", "pods", f"--as=system:serviceaccount:{namespace}:tenant"
    eventually(lambda: cluster.kubectl(*asked, "-n", namespace, check=False).returncode == 0)
    return cluster.kubeconfig_of("tenant", namespace)


def explained(kubeconfig, *arguments):
    result = fogmarket("explain", *arguments, "--kubeconfig", kubeconfig, "-o", "json")
    assert result.returncode == 0, result.stderr
    found = json.loads(result.stdout)
    return found | {"text": " ".join(found["explanation"])}
