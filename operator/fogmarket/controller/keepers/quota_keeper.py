"""Keeps the namespaces' ResourceQuotas as a round wants them."""

import asyncio

from fogmarket.api.names import API_VERSION, MARKET_NAME
from fogmarket.api.quantity import parse_quantity
from fogmarket.controller.writer import Writer
from fogmarket.enforcement.namespace_quotas import NamespaceQuotas
from fogmarket.kube.client import JSON_PATCH
from fogmarket.kube.kinds import RESOURCE_QUOTA
from fogmarket.records.bodies import Resources
from fogmarket.records.resource_quotas import QUOTA_NAME, QuotaRecord
from fogmarket.records.resources import quantities
from fogmarket.records.services import MarketRecord


async def keep_quotas(
    writer: Writer, quotas: NamespaceQuotas, market: MarketRecord | None
) -> list[str]:
    """Returns what could not be done."""
    if market is None:
        return []  # Its ResourceQuotas go with it, as it owns them.
    records = writer.store[RESOURCE_QUOTA.name].records.values()
    present = {each.namespace: each for each in records if each.name == QUOTA_NAME}
    problems = await asyncio.gather(
        *(
            _keep(writer, namespace, quotas.wanted.get(namespace), present.get(namespace), market)
            for namespace in sorted((present.keys() | quotas.wanted.keys()) - quotas.frozen)
        )
    )
    return [problem for problem in problems if problem]


async def _keep(
    writer: Writer,
    namespace: str,
    wanted: Resources | None,
    present: QuotaRecord | None,
    market: MarketRecord,
) -> str:
    key = f"{namespace}/{QUOTA_NAME}"
    hard = {f"requests.{name}": each for name, each in quantities(wanted or {}).items()}
    path, error = RESOURCE_QUOTA.path(key), None
    if present and not present.ours:
        return f"ResourceQuota {key} is someone else's, and is left alone." if hard else ""
    if present and not hard:
        options = {"preconditions": {"uid": present.uid}}
        error = await writer.write(RESOURCE_QUOTA, "DELETE", path, options)
    elif present and present.hard != {name: parse_quantity(each) for name, each in hard.items()}:
        patch = [
            {"op": "test", "path": "/metadata/uid", "value": present.uid},
            {"op": "add", "path": "/spec/hard", "value": hard},
        ]
        error = await writer.write(RESOURCE_QUOTA, "PATCH", path, patch, JSON_PATCH)
    elif hard and not present:
        owner = {"apiVersion": API_VERSION, "kind": "FogMarket", "name": MARKET_NAME}
        metadata = {
            "name": QUOTA_NAME,
            "ownerReferences": [owner | {"uid": market.uid, "controller": True}],
        }
        body = {"metadata": metadata, "spec": {"hard": hard}}
        error = await writer.write(
            RESOURCE_QUOTA, "POST", RESOURCE_QUOTA.collection(namespace), body
        )
    return f"ResourceQuota {key} could not be written: {error}" if error else ""
