"""Pods with the owners and labels that other operators give them."""

from fogmarket.sandbox.builders import deployment, pod
from tests.support.objects import namespaced

LWS = "leaderworkerset.sigs.k8s.io"
GPU = "nvidia.com/gpu"
_VERSIONS = {"Pod": "v1", "StatefulSet": "apps/v1", "ReplicaSet": "apps/v1", "Job": "batch/v1"}


def part(key, app, owner=None, labels=None, annotations=None, cpu=1, gpus=0, **spec):
    """A pod labelled `app`. `owner` is a kind, a name and perhaps a UID."""
    body = pod(key, cpu, labels={"app": app, **(labels or {})}, **spec)
    body["metadata"]["annotations"] = annotations or {}
    if gpus:
        body["spec"]["containers"][0]["resources"]["limits"] = {GPU: str(gpus)}
    if owner:
        kind, name, uid = (*owner, "no-such-owner")[:3]
        version = _VERSIONS.get(kind, "example.com/v1")
        reference = {"apiVersion": version, "kind": kind, "name": name, "uid": uid}
        body["metadata"]["ownerReferences"] = [{**reference, "controller": True}]
    return body


def _spark(name, role, labelled):
    return {"spark-role": role, "spark-app-selector": name} if labelled else {}


def driver(key, labelled=True, **spec):
    name = key.partition("/")[2]
    return part(key, "driver", labels=_spark(name, "driver", labelled), **spec)


def executors(key, numbers, labelled=True, uid="", **spec):
    """Of the driver with this key."""
    name = key.partition("/")[2]
    owner, labels = ("Pod", name, uid), _spark(name, "executor", labelled)
    return [part(f"{key}-exec-{each}", "executor", owner, labels, **spec) for each in numbers]


def ray(key, workers, head_cpu=1, **spec):
    """The head comes last, so that nothing but its role puts it first."""
    name = key.partition("/")[2]

    def member(suffix, role, cpu):
        labels = {"ray.io/cluster": name, "ray.io/node-type": role}
        return part(f"{key}-{suffix}", role, ("RayCluster", name), labels, cpu=cpu, **spec)

    return [*(member(each, "worker", 1) for each in range(workers)), member("z", "head", head_cpu)]


def lws_marks(name, group, worker, size):
    labels = {f"{LWS}/name": name, f"{LWS}/group-index": str(group)}
    return labels | {f"{LWS}/worker-index": str(worker)}, {f"{LWS}/size": str(size)}


def lws_group(key, group, size=2, more=None, **spec):
    """The leader, and then its workers. Each has a GPU, and all are labelled `app: gN`."""
    name, pods = key.partition("/")[2], []
    for worker in range(size):
        labels, annotations = lws_marks(name, group, worker, size)
        owner = "StatefulSet", f"{name}-{group}" if worker else name
        own = f"{key}-{group}" + f"-{worker}" * bool(worker)
        stated = {"gpus": 1, **spec}
        pods.append(part(own, f"g{group}", owner, labels, annotations | (more or {}), **stated))
    return pods


def stateful_set(key, replicas, app, labels, annotations, **spec):
    model = part(key, app, None, {**labels, "set": key.partition("/")[2]}, annotations, **spec)
    labels = model["metadata"]["labels"]
    template = {"metadata": {"labels": labels, "annotations": annotations}, "spec": model["spec"]}
    stated = {"replicas": replicas, "selector": {"matchLabels": labels}, "template": template}
    return namespaced("StatefulSet", key, "apps/v1", podManagementPolicy="Parallel", **stated)


def revision(key, number, replicas, kind):
    """The ReplicaSet of one revision of an Argo Rollout or of a Knative service."""
    name, tag = key.partition("/")[2], f"r{number}"
    body = deployment(f"{key}-{tag}", replicas, schedulerName=None) | {"kind": "ReplicaSet"}
    labels = {"app": tag, "rollouts-pod-template-hash": tag}
    body["metadata"]["annotations"] = {"rollout.argoproj.io/revision": str(number)}
    if kind == "KnativeService":
        body["metadata"]["annotations"] = {"deployment.kubernetes.io/revision": "1"}
        labels = {"app": tag, "pod-template-hash": tag, "serving.knative.dev/service": name}
        labels["serving.knative.dev/configurationGeneration"] = str(number)
    body["spec"]["selector"] = {"matchLabels": labels}
    body["spec"]["template"]["metadata"]["labels"] = labels
    return body
