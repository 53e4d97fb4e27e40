"""What a market is about, apart from where its own moving of pods has left them."""

from collections.abc import Mapping
from dataclasses import dataclass

from fogmarket.bidding.bids import Turn
from fogmarket.bidding.collecting import Bidding
from fogmarket.bidding.lessons import Lessons

_BARRED = "Unbindable", "GangWaits"


@dataclass(frozen=True)
class Situation:
    terms: int
    """A digest of what people have set: the specs and the budgets."""
    circumstances: int
    """A digest of the supply, and of whatever else shapes the bids."""
    pods: Mapping[str, int]
    """Live pods, by pod set."""

    def __hash__(self) -> int:
        return hash((self.terms, self.circumstances, frozenset(self.pods.items())))

    def lacks_only_pods_of(self, other: "Situation") -> bool:
        return (self.terms, self.circumstances) == (other.terms, other.circumstances) and all(
            pods <= other.pods.get(key, 0) for key, pods in self.pods.items()
        )


def situation_of(bidding: Bidding, lessons: Lessons, last: Situation | None) -> Situation:
    snapshot, supply = bidding.filters.snapshot, bidding.filters.supply
    credits = bidding.budgets.credits
    terms = [(s.key, s.uid, repr(s.spec), credits.get(s.key)) for s in snapshot.services]
    circumstances = (
        tuple(each.tobytes() for each in (supply.open, *supply.amounts.values())),
        tuple((node.name, node.taints, *node.labels.items()) for node in supply.nodes),
        frozenset(bidding.unreclaimable),
        frozenset(key for key, why in bidding.refusals.items() if why.reason in _BARRED),
        tuple(repr(each) for each in bidding.allowances.values()),
        frozenset(key for key, each in snapshot.dry_runs.items() if each.refusal),
        tuple(bid.turns for bid in bidding.bids if bid.turns[0][0] is not Turn.USUAL),
        tuple((key, *sorted(each.nodes)) for key, each in lessons.exclusions.items()),
        tuple(repr(bundle.grants) for bundle in bidding.bundles.values()),
    )
    sets = (each for own in bidding.pod_sets.values() for each in own)
    pods = {each.key: sum(pod.live for pod in each.pods) for each in sets}
    found = Situation(hash((repr(snapshot.settings), *terms)), hash(circumstances), pods)
    # A pod that was evicted is made again in a moment.
    return last if last and lessons.pods_are_starting and found.lacks_only_pods_of(last) else found
