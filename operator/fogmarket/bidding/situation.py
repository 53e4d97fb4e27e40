"""What a market is about, apart from where its own moving of pods has left them."""

from fogmarket.bidding.collecting import Bidding


def situation_of(bidding: Bidding) -> int:
    """A digest of the specs, the budgets, the supply and the number of pods of each kind."""
    snapshot, supply = bidding.filters.snapshot, bidding.filters.supply
    credits, sets = bidding.budgets.credits, bidding.pod_sets.values()
    return hash(
        (
            repr(snapshot.settings),
            tuple((s.key, s.edition, credits.get(s.key)) for s in snapshot.services),
            tuple(each.tobytes() for each in (supply.open, *supply.amounts.values())),
            tuple(supply.states),
            tuple((node.name, node.taints, *node.labels.items()) for node in supply.nodes),
            frozenset(bidding.unreclaimable),
            tuple((each.key, sum(pod.live for pod in each.pods)) for own in sets for each in own),
        )
    )
