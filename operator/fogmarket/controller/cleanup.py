"""Removing what a stopped operator has left on other people's objects."""

import asyncio
import time
from collections.abc import Awaitable
from typing import NamedTuple

from fogmarket.api.names import ENROLL_POLICY, MANAGED_BY_LABEL, PRICES_ANNOTATION
from fogmarket.controller.removals import delete_waiting, is_owed_its_finalizer, track_again
from fogmarket.enforcement.enrolling import is_stranded, not_made_again
from fogmarket.kube.access import ClusterAccess
from fogmarket.kube.client import MERGE_PATCH, Client
from fogmarket.kube.errors import ApiError, ClusterError
from fogmarket.kube.kinds import FOG_SERVICE, LEASE, NODE, POD, POLICY_BINDING, RESOURCE_QUOTA
from fogmarket.kube.taints import set_taint
from fogmarket.records.enrolment import is_default
from fogmarket.records.nodes import read_node
from fogmarket.records.phrases import plural, some
from fogmarket.records.pods import PodRecord, read_pod
from fogmarket.records.resource_quotas import QUOTA_NAME, read_quota
from fogmarket.records.services import ServiceRecord, read_service

_PATIENCE_SECONDS = 45


class Cleaned(NamedTuple):
    nodes: int
    quotas: int
    services: int
    pods: int
    warnings: list[str]


async def clean_up(access: ClusterAccess, lease: str | None) -> Cleaned:
    """One refusal does not stop the rest."""
    async with Client(access) as client:
        if lease:
            await _until_vacant(client, lease)
        nodes = list(map(read_node, await client.items(NODE)))
        priced = [node.name for node in nodes if node.published_prices is not None]
        tainted = [node.name for node in nodes if node.preemption_taint is not None]
        named = await client.items(RESOURCE_QUOTA, fieldSelector=f"metadata.name={QUOTA_NAME}")
        quotas = [quota for quota in map(read_quota, named) if quota.ours]
        services, pods = await _default_services(client), await _pods_to_mend(client)
        stranded, warnings = await _to_recreate(client, list(filter(is_stranded, pods)))
        untracked = [pod for pod in pods if is_owed_its_finalizer(pod) and pod not in stranded]
        bare = {"metadata": {"annotations": {PRICES_ANNOTATION: None}}}
        writes: list[Awaitable[object]] = [set_taint(client, name, None) for name in tainted]
        writes += [track_again(client, pod) for pod in untracked]
        writes += [client.request("PATCH", NODE.path(name), bare, MERGE_PATCH) for name in priced]
        doomed = [(RESOURCE_QUOTA.path(f"{q.namespace}/{QUOTA_NAME}"), q.uid) for q in quotas]
        for path, uid in doomed + [(FOG_SERVICE.path(each.key), each.uid) for each in services]:
            writes.append(client.request("DELETE", path, {"preconditions": {"uid": uid}}))
        writes += [delete_waiting(client, pod) for pod in stranded]
        problems = [problem for problem in await asyncio.gather(*map(_tried, writes)) if problem]
    if problems:
        raise ClusterError(f"{len(problems)} of {len(writes)} removals failed, as {problems[0]}")
    if tainted:
        warnings.append(f"A Preemption was under way. Its taint is lifted from {some(tainted)}.")
    return Cleaned(len(priced), len(quotas), len(services), len(stranded), warnings)


async def _default_services(client: Client) -> list[ServiceRecord]:
    try:
        ours = await client.items(FOG_SERVICE, labelSelector=f"{MANAGED_BY_LABEL}=fogmarket")
    except ApiError as error:
        if error.status != 404:
            raise
        return []
    return [service for service in map(read_service, ours) if is_default(service)]


async def _pods_to_mend(client: Client) -> list[PodRecord]:
    """Page by page, since all of a large cluster's pods would not fit in the Job's memory."""
    pods = (read_pod(body) async for page in client.pages(POD) for body in page["items"])
    return [pod async for pod in pods if is_stranded(pod) or is_owed_its_finalizer(pod)]


async def _to_recreate(client: Client, pods: list[PodRecord]) -> tuple[list[PodRecord], list[str]]:
    """Of the stranded pods. Returns them, and warnings about those that cannot be."""
    if not pods:
        return [], []
    if await client.find(POLICY_BINDING, ENROLL_POLICY):
        return [], [
            f"{plural(len(pods), 'pod')} of enrolled namespaces wait for our scheduler, and so "
            f"would their successors. Delete MutatingAdmissionPolicyBinding {ENROLL_POLICY}, and "
            "run this again."
        ]
    # The API server looks for changed policies once a second.
    await asyncio.sleep(2)
    stuck = [pod.key for pod in pods if not pod.comes_back]
    return [pod for pod in pods if pod.comes_back], [not_made_again(stuck)] if stuck else []


async def _tried(write: Awaitable[object]) -> str:
    try:
        await write
    except ClusterError as error:
        if not (isinstance(error, ApiError) and error.status == 404):
            return str(error)
    return ""


async def _until_vacant(client: Client, key: str) -> None:
    """Expiry is timed here, from the last change seen, as the holder's clock may differ."""
    started = changed = time.monotonic()
    last = None
    while True:
        try:
            spec = (await client.request("GET", LEASE.path(key))).get("spec", {})
        except ApiError as error:
            if error.status == 404:
                return
            raise
        now, holder = time.monotonic(), spec.get("holderIdentity")
        if spec != last:
            last, changed = spec, now
        if not holder or now - changed > spec.get("leaseDurationSeconds", 0):
            return
        if now - started > _PATIENCE_SECONDS:
            raise ClusterError(f"Lease {key} is still held by {holder}: stop the operator first")
        await asyncio.sleep(0.5)
