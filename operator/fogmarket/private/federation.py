"""A market without a cluster: nodes from files, a list of members, and a server for them."""

import asyncio
import hmac
import logging
from collections.abc import AsyncIterator, Callable
from pathlib import Path
from ssl import SSLContext
from typing import Annotated, Any, Self

import numpy as np
from aiohttp import web
from pydantic import Field, model_validator

from fogmarket.api.errors import FieldError
from fogmarket.api.fields import DNS_LABEL, DNS_SUBDOMAIN, Budget
from fogmarket.api.model import ApiModel, parse_model
from fogmarket.api.selectors import LabelSelector, Toleration
from fogmarket.bidding.supply import Supply, read_supply
from fogmarket.kube.serving import Address, serving
from fogmarket.market.model import Floats
from fogmarket.private.coordinator import Coordinator
from fogmarket.private.files import FileError, read_mapping, read_token
from fogmarket.private.masking import MAX_AGENTS
from fogmarket.private.terms import Offer, Outcome, RoundFailed, Seat
from fogmarket.records.constraints import tolerations_of
from fogmarket.records.node_index import term_of
from fogmarket.records.phrases import some
from fogmarket.records.resources import SLOTS
from fogmarket.records.snapshot import Snapshot

_QUIET_SECONDS = 0.3
_RETRY_SECONDS = 30.0

log = logging.getLogger(__name__)


class Member(ApiModel):
    name: Annotated[str, Field(max_length=317, pattern=f"^{DNS_LABEL}/{DNS_SUBDOMAIN}$")]
    budget: Budget = 1.0
    token_file: Annotated[str, Field(min_length=1)]
    """Relative to the members file."""
    node_selector: LabelSelector | None = None
    tolerations: tuple[Toleration, ...] = ()

    def seat(self, supply: Supply) -> Seat:
        tolerations = tolerations_of(self.tolerations)
        wanted = supply.index.matching(term_of(self.node_selector))
        return Seat(
            self.name, self.budget, wanted & supply.index.tolerated(tolerations) & supply.open
        )


class _MembersFile(ApiModel):
    members: Annotated[tuple[Member, ...], Field(min_length=1, max_length=MAX_AGENTS)]

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        names = [member.name for member in self.members]
        for index, name in enumerate(names):
            if name in names[:index]:
                raise FieldError(f"members[{index}].name", f"{name} appears twice")
        return self


def read_members(path: Path) -> tuple[Member, ...]:
    try:
        members = parse_model(_MembersFile, read_mapping(path), "").members
    except FieldError as error:
        raise FileError(path, str(error).lstrip(".")) from None
    owners: dict[str, str] = {}
    for member in members:
        owner = owners.setdefault(read_token(path.parent / member.token_file), member.name)
        if owner != member.name:
            raise FileError(path, f"{owner} and {member.name} have the same token")
    return members


class Federation:
    def __init__(self, snapshot: Snapshot, members_file: Path, peers: int) -> None:
        members = read_members(members_file)
        supply = read_supply(
            snapshot.nodes, snapshot.pods, snapshot.settings, now=snapshot.now, in_use=set()
        )
        resources = [name for name in supply.amounts if name != SLOTS]
        self.offer = Offer(
            nodes=[node.name for node in supply.nodes],
            labels=[node.labels for node in supply.nodes],
            resources=resources,
            capacity=np.column_stack([supply.amounts[name] for name in resources]),
        )
        self.seats = [member.seat(supply) for member in members]
        self._token_files = {each.name: members_file.parent / each.token_file for each in members}
        self._changed = asyncio.Event()
        self.coordinator = Coordinator(self._authenticate, self._changed.set, peers)

    async def _authenticate(self, name: str, token: str) -> bool:
        path = self._token_files.get(name)
        return path is not None and hmac.compare_digest(read_token(path), token)

    async def wait_for(self, count: int) -> None:
        while len(connected := self.coordinator.connected) < count:
            absent = some([seat.name for seat in self.seats if seat.name not in connected], 10)
            log.warning(
                "no round until %d members are connected; there are %d, without %s",
                count,
                len(connected),
                absent,
            )
            self._changed.clear()
            await self._changed.wait()

    async def clear(self, quorum: int = 1) -> Outcome:
        self._changed.clear()
        return await self.coordinator.clear(self.offer, self.seats, quorum=quorum)

    async def outcomes(self, quorum: int) -> AsyncIterator[Outcome]:
        """A round after every change, while that many members are connected."""
        while True:
            await self.wait_for(quorum)
            try:
                outcome = await self.clear(quorum)
            except RoundFailed as failure:
                log.error("%s; the last result stands", failure)
                asyncio.get_running_loop().call_later(_RETRY_SECONDS, self._changed.set)
            else:
                yield outcome
            await self._changed.wait()
            await asyncio.sleep(_QUIET_SECONDS)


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
                publish(_document(federation, await federation.clear(quorum)))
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
