"""What is known of private services: the bundles that their agents have won, and nothing else."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from fogmarket.records.bodies import Resources
from fogmarket.records.conditions import ConditionState
from fogmarket.records.services import ServiceRecord

Bundle = Mapping[str, Resources]
"""The resources won on each node."""

_AS_PUBLISHED = ConditionState(
    True, "Private", "Its published quota is taken as it stands; only its agent knows its demand."
)


@dataclass(frozen=True)
class PrivateShare:
    bundle: Bundle
    condition: ConditionState


@dataclass(frozen=True)
class PrivateShares:
    shares: Mapping[str, PrivateShare] = field(default_factory=dict)
    prices: Mapping[str, Resources] = field(default_factory=dict)
    """By node, from the clearing in which public and private services bid together."""

    def of(self, service: ServiceRecord) -> PrivateShare:
        return self.shares.get(service.key) or PrivateShare(
            published_bundle(service), _AS_PUBLISHED
        )


def published_bundle(service: ServiceRecord) -> Bundle:
    return {grant.node: grant.resources for grant in service.grants}
