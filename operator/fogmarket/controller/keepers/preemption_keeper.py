"""Stores the Preemptions in the FogMarket: no tenant can edit it, and a new leader reads it."""

from fogmarket.api.names import API_VERSION, MARKET_NAME
from fogmarket.api.status import Preemption
from fogmarket.controller.writer import Writer
from fogmarket.kube.client import MERGE_PATCH
from fogmarket.kube.kinds import FOG_MARKET

_EMPTY_MARKET = {
    "apiVersion": API_VERSION,
    "kind": FOG_MARKET.name,
    "metadata": {"name": MARKET_NAME},
    "spec": {},
}
_NOT_STORED = "Nobody is evicted for another pod, as status.preemptions cannot be written: {}"


def stored_preemptions(writer: Writer) -> tuple[Preemption, ...]:
    market = writer.store[FOG_MARKET.name].records.get(MARKET_NAME)
    return (market and market.status.preemptions) or ()


async def store_preemptions(writer: Writer, preemptions: tuple[Preemption, ...]) -> list[str]:
    """Returns a warning if they are not stored. Without a FogMarket, it makes one with defaults."""
    if preemptions == stored_preemptions(writer):
        return []
    error = None
    if MARKET_NAME not in writer.store[FOG_MARKET.name].records:
        error = await writer.write(FOG_MARKET, "POST", FOG_MARKET.collection(), _EMPTY_MARKET)
    patch = {"status": {"preemptions": [each.body() for each in preemptions] or None}}
    path = FOG_MARKET.path(MARKET_NAME, "status")
    if error := error or await writer.write(FOG_MARKET, "PATCH", path, patch, MERGE_PATCH):
        return [_NOT_STORED.format(error)]
    if preemptions and not stored_preemptions(writer):
        return [_NOT_STORED.format("the FogMarket's CRD is older than the operator. Apply crds/.")]
    return []
