"""Jobs, gangs, and devices that a driver publishes."""

from fogmarket.api.names import MIN_PODS_ANNOTATION
from fogmarket.sandbox.builders import pod_spec
from fogmarket.sandbox.kwok import HOLD_LABEL
from tests.support.objects import namespaced

JOB_TRACKING = "batch.kubernetes.io/job-tracking"
DRA = "resource.k8s.io/v1"
DRIVER = "gpu.example.com"
GOOD = "deviceclass.resource.kubernetes.io/gpu"
IGNORING_DISRUPTIONS = {
    "podFailurePolicy": {
        "rules": [{"action": "Ignore", "onPodConditions": [{"type": "DisruptionTarget"}]}]
    }
}


def job(key, pods, *size, gang=None, job_spec=None, **spec):
    """Its pods are labelled `app: NAME`, and run until `finish`."""
    metadata = {"labels": {"app": key.rpartition("/")[2], HOLD_LABEL: "run"}}
    if gang:
        metadata["annotations"] = {MIN_PODS_ANNOTATION: str(gang)}
    template = {"metadata": metadata, "spec": pod_spec(*size, **{"restartPolicy": "Never", **spec})}
    counts = {"parallelism": pods, "completions": pods, **(job_spec or {})}
    return namespaced("Job", key, "batch/v1", template=template, **counts)


def has_failed(cluster, key):
    """Or has counted any pod as failed."""
    scope, _, name = key.partition("/")
    status = cluster.get("Job", name, scope)["status"]
    return bool(status.get("failed") or status.get("uncountedTerminatedPods", {}).get("failed"))


def finish(cluster, key):
    scope, _, name = key.partition("/")
    cluster.kubectl("label", "pods", "-n", scope, "-l", f"app={name}", f"{HOLD_LABEL}-")


def asking_for(workload, **resources):
    """`resources` are extended ones, by name."""
    container = workload["spec"]["template"]["spec"]["containers"][0]
    container["resources"]["limits"] = {name: str(count) for name, count in resources.items()}
    return workload


def _cel(expressions):
    return [{"cel": {"expression": each}} for each in expressions]


def device_class(name="gpu", expression=f'device.driver == "{DRIVER}"', **spec):
    body = {"apiVersion": DRA, "kind": "DeviceClass", "metadata": {"name": name}}
    return body | {"spec": {"selectors": _cel([expression]), **spec}}


def gpus(node, *memories):
    """Without a node, they are on the network."""
    devices = [
        {
            "name": f"gpu-{index}",
            "attributes": {
                "model": {"string": f"M{memory}"},
                "driverVersion": {"version": "1.10.0"},
            },
            "capacity": {"memory": {"value": f"{memory}Gi"}},
        }
        for index, memory in enumerate(memories)
    ]
    where = {"nodeName": node} if node else {"allNodes": True}
    pool = {"name": node or "network", "generation": 1, "resourceSliceCount": 1}
    spec = {"driver": DRIVER, "pool": pool, "devices": devices, **where}
    return {
        "apiVersion": DRA,
        "kind": "ResourceSlice",
        "metadata": {"name": pool["name"]},
        "spec": spec,
    }


def taint_rule(effect="NoSchedule", **selector):
    spec = {"deviceSelector": selector, "taint": {"key": "repair", "effect": effect}}
    return {"apiVersion": DRA, "kind": "DeviceTaintRule", "metadata": {"name": "r"}, "spec": spec}


def device_claim(key, *selectors, **request):
    exactly = {"deviceClassName": "gpu", "selectors": _cel(selectors), **request}
    return namespaced(
        "ResourceClaim", key, DRA, devices={"requests": [{"name": "gpu", "exactly": exactly}]}
    )


def claim_template(key, *selectors, **request):
    return namespaced(
        "ResourceClaimTemplate", key, DRA, spec=device_claim(key, *selectors, **request)["spec"]
    )


def from_template(name="gpu"):
    return {"resourceClaims": [{"name": "gpu", "resourceClaimTemplateName": name}]}


def sharing(name):
    return {"resourceClaims": [{"name": "gpu", "resourceClaimName": name}]}
