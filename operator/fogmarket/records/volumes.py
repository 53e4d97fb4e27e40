"""What the market keeps of volumes: only which nodes can reach them."""

from dataclasses import dataclass

from fogmarket.api.selectors import Term
from fogmarket.records.bodies import Body, dig
from fogmarket.records.constraints import read_node_terms


@dataclass(frozen=True, slots=True)
class ClaimRecord:
    volume: str


@dataclass(frozen=True, slots=True)
class VolumeRecord:
    any_of: tuple[Term, ...] | None


def read_claim(body: Body) -> ClaimRecord:
    return ClaimRecord(dig(body, "spec", "volumeName") or "")


def read_volume(body: Body) -> VolumeRecord:
    return VolumeRecord(read_node_terms(dig(body, "spec", "nodeAffinity", "required")))
