"""What a market is about, apart from where its own moving of pods has left them."""

import hashlib

from fogmarket.bidding.collecting import Bidding


def situation_of(bidding: Bidding) -> str:
    """A digest of the specs, the budgets, the supply and the number of pods of each kind."""
    snapshot, supply = bidding.filters.snapshot, bidding.filters.supply
    credits, sets = bidding.budgets.credits, bidding.pod_sets.values()
    parts = (
        snapshot.settings,
        [(s.key, s.edition, credits.get(s.key)) for s in snapshot.services],
        supply.states,
        [(node.name, node.taints, node.labels) for node in supply.nodes],
        sorted(bidding.unreclaimable),
        [(each.key, sum(pod.live for pod in each.pods)) for own in sets for each in own],
    )
    amounts = b"".join(supply.amounts[name].tobytes() for name in sorted(supply.amounts))
    return hashlib.sha256(repr(parts).encode() + amounts).hexdigest()[:10]
