"""What the market keeps of the ResourceQuotas that bear its name."""

from dataclasses import dataclass

from fogmarket.records.bodies import Body, Resources, dig, read_resources
from fogmarket.records.pods import controller_of

QUOTA_NAME = "fogmarket"


@dataclass(frozen=True, slots=True)
class QuotaRecord:
    namespace: str
    uid: str
    ours: bool
    hard: Resources


def read_quota(body: Body) -> QuotaRecord:
    metadata = body["metadata"]
    return QuotaRecord(
        namespace=metadata["namespace"],
        uid=metadata["uid"],
        ours=controller_of(body).get("kind") == "FogMarket",
        hard=read_resources(dig(body, "spec", "hard"), "spec.hard"),
    )
