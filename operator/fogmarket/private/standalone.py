"""Serving a federation, and describing its rounds."""

from collections.abc import Callable
from ssl import SSLContext
from typing import Any

from aiohttp import web

from fogmarket.kube.serving import Address, serving
from fogmarket.market.model import Floats
from fogmarket.private.federation import Federation
from fogmarket.private.terms import Offer, Outcome

Document = dict[str, Any]


async def serve(
    federation: Federation,
    address: Address,
    tls: SSLContext | None,
    *,
    quorum: int,
    once: bool,
    publish: Callable[[Document], None],
) -> None:
    """With `once`, a failed round raises RoundFailed; otherwise it is logged and tried again."""
    application = web.Application()
    application.add_routes(federation.coordinator.routes())
    async with serving(application, address, tls):
        try:
            if once:
                await federation.wait_for(quorum)
                publish(_document(federation, await federation.clear()))
                return
            async for outcome in federation.outcomes(quorum):
                publish(_document(federation, outcome))
        finally:
            await federation.coordinator.close()


def _document(federation: Federation, outcome: Outcome) -> Document:
    offer, present = federation.offer, outcome.bundles.keys() | outcome.dropped.keys()
    return {
        "iterations": outcome.iterations,
        "residual": outcome.residual,
        "hidden": outcome.hidden,
        "prices": _by_node(offer, outcome.prices),
        "bundles": {name: _by_node(offer, bundle) for name, bundle in outcome.bundles.items()},
        "dropped": outcome.dropped,
        "absent": [seat.name for seat in federation.seats if seat.name not in present],
    }


def _by_node(offer: Offer, amounts: Floats) -> dict[str, dict[str, float]]:
    return {
        node: {name: amount for name, amount in zip(offer.resources, row, strict=True) if amount}
        for node, row in zip(offer.nodes, amounts.tolist(), strict=True)
        if any(row)
    }
