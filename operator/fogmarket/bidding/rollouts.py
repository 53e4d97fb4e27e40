"""Which revision of a Deployment gets its places, while it has pods of several.

New pods that have proved available come first, then old ones that serve, then other old ones, and
last further new ones. So a surge runs only on what is left, and the Deployment sets the pace.

That is not enough for a Deployment with more replicas than places, whose controller waits for pods
that will never start. There, one more new pod goes ahead of the old, and takes an old one's place.
A broken image so costs one place. The same is done when no room can be lent for a surge.

Other workloads that roll by ReplicaSets, the `ROLLING_KINDS`, are treated as Deployments.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from fogmarket.bidding.bids import Bid, Turn
from fogmarket.bidding.pod_sets import PodSet, Workload
from fogmarket.records.applications.roles import ROLLING_KINDS
from fogmarket.records.resources import largest, less, shortages, total
from fogmarket.records.snapshot import Snapshot


@dataclass(frozen=True)
class Rollout:
    kind: str
    deployment: str
    replica_set: str
    """The key of the newest."""
    new: list[PodSet]
    old: list[PodSet]
    available: int
    """Of the new pods."""

    @property
    def can_spare_a_place(self) -> bool:
        """Whether its grants hold a new pod, and another that serves meanwhile."""
        sets, held = self.new + self.old, dict[str, float]()
        for each in sets:
            places = sum(grant.places_for(each.id).pods for grant in each.service.grants)
            held = less(held, {**each.pods[0].request, "places": 1}, -places)
        new, old = (largest(each.pods[0].request for each in side) for side in (self.new, self.old))
        return not shortages(total([new, old, {"places": 2}]), held)


def find_rollouts(sets: Sequence[PodSet], snapshot: Snapshot) -> list[Rollout]:
    """Among one service's pod sets."""
    by_deployment: dict[Workload, dict[str, list[PodSet]]] = defaultdict(lambda: defaultdict(list))
    for each in sets:
        workload, first = each.workloads[0], each.pods[0]
        key = f"{first.namespace}/{first.owner_name}"
        if workload.kind in ROLLING_KINDS and each.id and key in snapshot.replica_sets:
            is_one_revision = all(pod.owner_name == first.owner_name for pod in each.pods)
            if is_one_revision and any(pod.live for pod in each.pods):
                by_deployment[workload][key].append(each)
    rollouts = []
    for (kind, name, _), revisions in by_deployment.items():
        numbers = {
            key: (own[0].pods[0].role.generation, snapshot.replica_sets[key].revision)
            for key, own in revisions.items()
        }
        newest = max(numbers, key=numbers.__getitem__)
        new = revisions.pop(newest)
        if old := [each for own in revisions.values() for each in own]:
            ready = sum(pod.ready and pod.live for each in new for pod in each.pods)
            available = min(ready, snapshot.replica_sets[newest].available)
            rollouts.append(Rollout(kind, name, newest, new, old, available))
    return rollouts


def in_order_of_revision(
    bids: list[Bid], rollout: Rollout, without_a_loan: Mapping[str, int]
) -> list[Bid]:
    is_short = any(bid.max_pods > bid.running_pods for bid in bids if bid.pod_set in rollout.old)
    is_stuck = is_short or without_a_loan.get(rollout.replica_set) == rollout.available
    swaps = is_stuck and rollout.can_spare_a_place
    due, ordered = float(rollout.available + swaps), []
    serving = {each: float(sum(p.ready and p.live for p in each.pods)) for each in rollout.old}
    works = {each for each, pods in serving.items() if pods}
    for bid in bids:
        if bid.pod_set in serving:
            first = min(serving[bid.pod_set], bid.max_pods)
            serving[bid.pod_set] -= first
            rest = Turn.USUAL if bid.pod_set in works else Turn.OLD_AND_BROKEN
            bid = _in_turns(bid, Turn.OLD_AND_SERVING, first, rest)
        elif bid.pod_set in rollout.new:
            first = min(due, bid.max_pods)
            due -= first
            if swaps and (most := max(first, bid.running_pods)) < bid.max_pods:
                bid = replace(bid, cap=bid.cap * most / bid.max_pods, max_pods=most)
            bid = _in_turns(bid, Turn.NEW_AND_DUE, first, Turn.SURGE)
        if bid.max_pods:
            ordered.append(bid)
    return ordered


def _in_turns(bid: Bid, first: Turn, pods: float, rest: Turn) -> Bid:
    turns = (first, pods), (rest, bid.max_pods - pods)
    return replace(bid, turns=tuple(each for each in turns if each[1]))
