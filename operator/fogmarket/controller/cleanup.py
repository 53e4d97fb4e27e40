"""Removing what a stopped operator has left on other people's objects."""

import asyncio
import time

from fogmarket.api.names import PRICES_ANNOTATION
from fogmarket.kube.access import ClusterAccess
from fogmarket.kube.client import JSON, MERGE_PATCH, Client, Object
from fogmarket.kube.errors import ApiError, ClusterError
from fogmarket.kube.kinds import LEASE, NODE, RESOURCE_QUOTA
from fogmarket.records.resource_quotas import QUOTA_NAME, read_quota

_PATIENCE_SECONDS = 45


async def clean_up(access: ClusterAccess, lease: str | None) -> tuple[int, int]:
    """Returns the number of nodes and of ResourceQuotas. One refusal does not stop the rest."""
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
        bare = {"metadata": {"annotations": {PRICES_ANNOTATION: None}}}
        writes = [_write(client, "PATCH", NODE.path(name), bare) for name in nodes]
        for quota in quotas:
            path = RESOURCE_QUOTA.path(f"{quota.namespace}/{QUOTA_NAME}")
            writes.append(_write(client, "DELETE", path, {"preconditions": {"uid": quota.uid}}))
        problems = [problem for problem in await asyncio.gather(*writes) if problem]
    if problems:
        raise ClusterError(f"{len(problems)} of {len(writes)} removals failed, as {problems[0]}")
    return len(nodes), len(quotas)


async def _write(client: Client, method: str, path: str, body: Object) -> str:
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
