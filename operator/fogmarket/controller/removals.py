"""Removing pods so that their Jobs count no failure.

A Job counts only the pods that carry its finalizer, so that is taken off first. A pod that stays
must get it back, or its success would not count either. An annotation says that we owe it.
"""

from contextlib import suppress

from fogmarket.api.names import UNTRACKED_ANNOTATION
from fogmarket.kube.client import Client, Object
from fogmarket.kube.errors import ApiError, ClusterError
from fogmarket.kube.kinds import POD
from fogmarket.records.bodies import Body
from fogmarket.records.pods import PodRecord, read_pod

_JOB_TRACKING = "batch.kubernetes.io/job-tracking"
_ATTEMPTS = 3


def eviction_request(pod: PodRecord, *, dry_run: bool = False) -> tuple[str, Body]:
    body = {
        "apiVersion": "policy/v1",
        "kind": "Eviction",
        "metadata": {"name": pod.name, "namespace": pod.namespace},
        "deleteOptions": {"preconditions": {"uid": pod.uid}},
    }
    return POD.path(pod.key, "eviction") + "?dryRun=All" * dry_run, body


async def untrack(client: Client, pod: PodRecord) -> Object | None:
    """Leaves alone a pod that has ended, or moved on from waiting, since it was last seen."""

    def patch_for(body: Object) -> Object | None:
        finalizers = body["metadata"].get("finalizers") or ()
        if not (pod.job and _JOB_TRACKING in finalizers and _is_as_it_was(body, pod)):
            return None
        others = [each for each in finalizers if each != _JOB_TRACKING]
        return {"metadata": {"finalizers": others, "annotations": {UNTRACKED_ANNOTATION: "true"}}}

    return await client.edit(POD, pod.key, patch_for)


async def track_again(client: Client, pod: PodRecord) -> Object | None:
    def patch_for(body: Object) -> Object | None:
        if not is_owed_its_finalizer(read_pod(body)):
            return None
        finalizers = list(dict.fromkeys([*body["metadata"].get("finalizers", ()), _JOB_TRACKING]))
        return {"metadata": {"finalizers": finalizers, "annotations": {UNTRACKED_ANNOTATION: None}}}

    return await client.edit(POD, pod.key, patch_for)


def is_owed_its_finalizer(pod: PodRecord) -> bool:
    return pod.is_untracked and bool(pod.job) and not pod.terminating


async def delete_waiting(client: Client, pod: PodRecord) -> Object | None:
    """Returns the pod if it is deleted, and None if it has found a node or gone meanwhile.

    It is no eviction, whose condition DisruptionTarget could match a rule that fails its Job.
    """
    try:
        for _ in range(_ATTEMPTS):
            if not ((body := await untrack(client, pod)) and _is_as_it_was(body, pod)):
                break
            options = {"preconditions": {"resourceVersion": body["metadata"]["resourceVersion"]}}
            try:
                await client.request("DELETE", POD.path(pod.key), options)
                return body
            except ApiError as error:
                if error.status not in (404, 409):
                    raise
    except ClusterError:
        with suppress(ClusterError):
            await track_again(client, pod)
        raise
    await track_again(client, pod)
    return None


def _is_as_it_was(body: Object, pod: PodRecord) -> bool:
    now = read_pod(body)
    return now.live and (now.uid, now.node) == (pod.uid, pod.node)
