"""Removing what a stopped operator has left on other people's objects."""

import asyncio
import time
from typing import NamedTuple

from fogmarket.api.names import ENROLL_POLICY, MANAGED_BY_LABEL, PRICES_ANNOTATION, SCHEDULER_NAME
from fogmarket.controller.actuator import eviction_request
from fogmarket.enforcement.enrolling import is_stranded, without_a_controller
from fogmarket.kube.access import ClusterAccess
from fogmarket.kube.client import JSON, MERGE_PATCH, Client
from fogmarket.kube.errors import ApiError, ClusterError
from fogmarket.kube.kinds import FOG_SERVICE, LEASE, NODE, POD, POLICY_BINDING, RESOURCE_QUOTA
from fogmarket.records.bodies import Body
from fogmarket.records.enrolment import is_default
from fogmarket.records.phrases import plural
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
        nodes = [
            node["metadata"]["name"]
            for node in await client.items(NODE)
            if PRICES_ANNOTATION in node["metadata"].get("annotations", {})
        ]
        named = await client.items(RESOURCE_QUOTA, fieldSelector=f"metadata.name={QUOTA_NAME}")
        quotas = [quota for quota in map(read_quota, named) if quota.ours]
        services, (stranded, warnings) = await _default_services(client), await _stranded(client)
        bare = {"metadata": {"annotations": {PRICES_ANNOTATION: None}}}
        writes = [_write(client, "PATCH", NODE.path(name), bare) for name in nodes]
        doomed = [(RESOURCE_QUOTA.path(f"{q.namespace}/{QUOTA_NAME}"), q.uid) for q in quotas]
        for path, uid in doomed + [(FOG_SERVICE.path(each.key), each.uid) for each in services]:
            writes.append(_write(client, "DELETE", path, {"preconditions": {"uid": uid}}))
        writes += [_write(client, "POST", *eviction_request(pod)) for pod in stranded]
        problems = [problem for problem in await asyncio.gather(*writes) if problem]
    if problems:
        raise ClusterError(f"{len(problems)} of {len(writes)} removals failed, as {problems[0]}")
    return Cleaned(len(nodes), len(quotas), len(services), len(stranded), warnings)


async def _default_services(client: Client) -> list[ServiceRecord]:
    try:
        ours = await client.items(FOG_SERVICE, labelSelector=f"{MANAGED_BY_LABEL}=fogmarket")
    except ApiError as error:
        if error.status != 404:
            raise
        return []
    return [service for service in map(read_service, ours) if is_default(service)]


async def _stranded(client: Client) -> tuple[list[PodRecord], list[str]]:
    """The pods to recreate, and warnings about those that cannot be."""
    unbound = f"spec.schedulerName={SCHEDULER_NAME},spec.nodeName="
    pods = [
        p for p in map(read_pod, await client.items(POD, fieldSelector=unbound)) if is_stranded(p)
    ]
    if pods and not await _policy_is_gone(client):
        return [], [
            f"{plural(len(pods), 'pod')} of enrolled namespaces wait for our scheduler, and so "
            f"would their successors. Delete MutatingAdmissionPolicyBinding {ENROLL_POLICY}, and "
            "run this again."
        ]
    bare = [pod.key for pod in pods if not pod.owner_kind]
    return [pod for pod in pods if pod.owner_kind], [without_a_controller(bare)] if bare else []


async def _policy_is_gone(client: Client) -> bool:
    try:
        await client.request("GET", POLICY_BINDING.path(ENROLL_POLICY))
    except ApiError as error:
        if error.status != 404:
            raise
        # The API server looks for changed policies once a second.
        await asyncio.sleep(2)
        return True
    return False


async def _write(client: Client, method: str, path: str, body: Body) -> str:
    try:
        await client.request(method, path, body, MERGE_PATCH if method == "PATCH" else JSON)
    except ClusterError as error:
        if not (isinstance(error, ApiError) and error.status == 404):
            return f"{method} {path}: {error}"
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
