"""Everything that one round may look at, frozen at one moment."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from fogmarket.api.fogmarket import FogMarketSpec, parse_market_spec
from fogmarket.api.names import MARKET_NAME
from fogmarket.records.bodies import Body
from fogmarket.records.nodes import NodeRecord, read_node
from fogmarket.records.pods import PodRecord, read_pod
from fogmarket.records.private_shares import PrivateShares
from fogmarket.records.services import MarketRecord, ServiceRecord, read_market, read_service
from fogmarket.records.volumes import ClaimRecord, VolumeRecord, read_claim, read_volume

READERS: dict[str, Callable[[Body], Any]] = {
    "FogMarket": read_market,
    "FogService": read_service,
    "Node": read_node,
    "Pod": read_pod,
    "PersistentVolumeClaim": read_claim,
    "PersistentVolume": read_volume,
}

Clock = Callable[[], float]
"""Gives seconds since the epoch."""

Records = Mapping[str, Mapping[str, Any]]
"""Records by kind, then by key."""


@dataclass(frozen=True)
class Snapshot:
    now: float
    market: MarketRecord | None
    services: list[ServiceRecord]
    nodes: list[NodeRecord]
    pods: list[PodRecord]
    claims: Mapping[str, ClaimRecord]
    volumes: Mapping[str, VolumeRecord]
    scheme: str | None = None
    """In place of the FogMarket's."""
    private: PrivateShares = field(default_factory=PrivateShares)

    @classmethod
    def of(cls, records: Records, now: float) -> "Snapshot":
        """Sorted by name, so that the order of the input decides nothing."""

        def ordered(kind: str) -> list[Any]:
            table = records.get(kind, {})
            return [table[key] for key in sorted(table)]

        return cls(
            now=now,
            market=records.get("FogMarket", {}).get(MARKET_NAME),
            services=[service for service in ordered("FogService") if not service.terminating],
            nodes=ordered("Node"),
            pods=ordered("Pod"),
            claims=dict(records.get("PersistentVolumeClaim", {})),
            volumes=dict(records.get("PersistentVolume", {})),
        )

    @cached_property
    def settings(self) -> FogMarketSpec:
        """The admin's settings, or the defaults. Raises FieldError when they cannot be read."""
        if self.market and self.market.problem:
            raise self.market.problem
        spec = (self.market and self.market.spec) or parse_market_spec({})
        return spec.model_copy(update={"scheme": self.scheme}) if self.scheme else spec
