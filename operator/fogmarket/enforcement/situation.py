"""Digests that say whether a market has changed, other than by its own moving of pods."""

from functools import cached_property

from fogmarket.bidding.collecting import Bidding


class Situation:
    def __init__(self, bidding: Bidding) -> None:
        self._bidding = bidding

    @cached_property
    def terms(self) -> int:
        """What people have set. After an edit, room may rightly go back."""
        snapshot = self._bidding.filters.snapshot
        credits = self._bidding.budgets.credits
        specs = ((s.key, s.generation, credits.get(s.key)) for s in snapshot.services)
        return hash((snapshot.market and snapshot.market.generation, *specs))

    @cached_property
    def demand_and_supply(self) -> int:
        """What is asked for and what is for sale, wherever the pods run."""
        bidding = self._bidding
        supply, sets = bidding.filters.supply, (s for own in bidding.pod_sets.values() for s in own)
        return hash(
            (
                tuple(sorted((each.key, sum(pod.live for pod in each.pods)) for each in sets)),
                tuple(each.tobytes() for each in (supply.open, *supply.amounts.values())),
                frozenset(bidding.unreclaimable),
            )
        )
