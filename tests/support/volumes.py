"""Volumes that wait for their first consumer, and a provisioner that makes them on demand."""

import time

from fogmarket.sandbox.builders import deployment
from tests.support.background import in_the_background
from tests.support.objects import local_volume

SELECTED_NODE = "volume.kubernetes.io/selected-node"


def storage_class(name, provisioner="kubernetes.io/no-provisioner"):
    head = {"apiVersion": "storage.k8s.io/v1", "kind": "StorageClass", "metadata": {"name": name}}
    return head | {"provisioner": provisioner, "volumeBindingMode": "WaitForFirstConsumer"}


def disk(name, host, storage, **spec):
    volume = local_volume(0, host)[0] | {"metadata": {"name": name}}
    volume["spec"] |= {"storageClassName": storage, **spec}
    return volume


def stateful_set(key, replicas, *size, storage=None, **spec):
    """Its pods start in parallel, and know nothing of the market."""
    body = deployment(key, replicas, *size, schedulerName=None, **spec) | {"kind": "StatefulSet"}
    body["spec"]["podManagementPolicy"] = "Parallel"
    if storage:
        claim = local_volume(0, "")[1]["spec"] | {"volumeName": None, "storageClassName": storage}
        body["spec"]["volumeClaimTemplates"] = [{"metadata": {"name": "data"}, "spec": claim}]
    return body


def provisioner(cluster, seconds):
    """Makes a local volume on the selected node, this long after the scheduler has asked."""
    asked, made = {}, set()

    def serve(done):
        while not done.wait(0.2):
            for claim in cluster.list("PersistentVolumeClaim"):
                metadata, now = claim["metadata"], time.monotonic()
                uid, host = metadata["uid"], metadata.get("annotations", {}).get(SELECTED_NODE)
                if host and uid not in made and now >= asked.setdefault(uid, now) + seconds:
                    owner = {key: metadata[key] for key in ("namespace", "name", "uid")}
                    storage = claim["spec"]["storageClassName"]
                    cluster.apply([disk(f"made-{uid}", host, storage, claimRef=owner)])
                    made.add(uid)

    return in_the_background(serve)
