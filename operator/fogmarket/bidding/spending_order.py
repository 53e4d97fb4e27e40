"""The order of a FogService's pods. Credits go down it, and victims are taken from its bottom.

Higher priority comes first, and within a priority each `Tier` in turn. A service's pods stand in
*lines*: one for each long-running workload, and one queue for all else. Lines share equally.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from itertools import accumulate, groupby, pairwise
from typing import NamedTuple

import numpy as np

from fogmarket.bidding.bids import Age, Bid, Turn
from fogmarket.bidding.pod_sets import Workload, workload_of
from fogmarket.market.spending import Branch, Claim, claims_in, divide
from fogmarket.records.pods import PodRecord, once_for_each_pod
from fogmarket.records.snapshot import Snapshot

Rows = list[tuple[int, Bid]]
LineName = tuple[Workload, ...]
QUEUE: LineName = ()
_MOST_STEPS = 8
"""Each step adds a claim for every line, so lines of nearly the same size share one."""


class Tier(IntEnum):
    ONLY_POD = 0
    """One running pod of each long-running workload."""
    HEAD = 1
    """A pod that others depend on."""
    MARKED = 2
    HARD_TO_REPLACE = 3
    """Bare pods, and pods with local data."""
    FIRST_POD = 4
    """Of a long-running workload that runs none."""
    RUNNING = 5
    SAFE_TO_EVICT = 6
    WAITING = 7


class Position(NamedTuple):
    """The lowest is served first, and the highest is evicted first."""

    low_priority: int
    is_idle: bool
    """Not ready, or waiting. Credits ignore this, so that a readiness probe moves no price."""
    tier: Tier
    line_size: float
    """What its line holds besides. For a first pod, its own size."""
    turn: Turn
    within_line: tuple[float, Age]


def line_of(bid: Bid) -> LineName:
    workloads = bid.pod_set.workloads if bid.pod_set else []
    return tuple(each for each in workloads if each.is_long_running)


def tier_of(pod: PodRecord) -> Tier:
    """Of a running pod, unless it is its workload's only one."""
    if pod.is_head:
        return Tier.HEAD
    if pod.safe_to_evict is not None:
        return Tier.SAFE_TO_EVICT if pod.safe_to_evict else Tier.MARKED
    return Tier.RUNNING if pod.is_replaceable else Tier.HARD_TO_REPLACE


@once_for_each_pod
def loses_work(pod: PodRecord) -> bool:
    """Whether an eviction costs it more than a restart. Such a pod is never merely moved.

    A third scheduler would not put a pod's successor in the place that it is granted.
    """
    is_a_replica = workload_of(pod).is_long_running and not pod.third_scheduler
    return tier_of(pod) < Tier.RUNNING or not is_a_replica


def made_at(pod: PodRecord, snapshot: Snapshot) -> Age:
    """When its application or Job was made, so that its later pods keep its place in the queue."""
    job = snapshot.jobs.get(pod.job)
    return _age_in_its_application(pod) or Age((job and job.created) or pod.created)


def _age_in_its_application(pod: PodRecord) -> Age | None:
    if pod.application is None:
        return None
    within = pod.created if pod.is_head else np.inf
    return Age(pod.application.created, pod.application.name, within)


@once_for_each_pod
def _running_since(pod: PodRecord) -> Age:
    """To lose a head or a group's pod is to lose all that its application has done."""
    age = _age_in_its_application(pod) or Age()
    is_vital = age.application and (pod.is_head or pod.group == age.application)
    return age if is_vital else Age(pod.started, age.application)


@once_for_each_pod
def victim_position(pod: PodRecord) -> Position:
    """As far as the pod alone decides it. `in_its_line` adds the rest."""
    within = -pod.deletion_cost, Age() if workload_of(pod).is_long_running else _running_since(pod)
    is_idle = not (pod.ready or pod.is_head)
    return Position(-pod.holding_priority, is_idle, tier_of(pod), 0.0, Turn.USUAL, within)


def waiting_position(bid: Bid) -> Position:
    return Position(-bid.priority, True, Tier.WAITING, 0.0, Turn.USUAL, (0.0, bid.age))


def in_its_line(
    position: Position, turn: Turn, others: float, size: float, *, is_its_one_pod: bool
) -> Position:
    """`others` is what the line holds besides this pod, and `size` what this pod adds."""
    low_priority, is_idle, tier, _, _, within_line = position
    if not is_its_one_pod or tier is Tier.SAFE_TO_EVICT:
        return Position(low_priority, is_idle, tier, others, turn, within_line)
    tier = Tier.FIRST_POD if tier is Tier.WAITING else Tier.ONLY_POD
    return Position(low_priority, False, tier, size, turn, within_line)


@once_for_each_pod
def eviction_rank(pod: PodRecord) -> tuple[Position, float, int, str]:
    """Among pods that may all go. The highest goes first; of equals, the newest."""
    return victim_position(pod), pod.started, len(pod.name), pod.name


@dataclass
class _Lot:
    """Pods of one bid that stand side by side in the order."""

    row: int
    bid: Bid
    tier: Tier
    pods: float
    within_line: tuple[Turn, Age]

    @property
    def size(self) -> float:
        """Of one pod. Prices are not known yet."""
        return self.bid.demand.least_step * self.bid.dominant_share

    def take(self, pods: float, tier: Tier) -> "_Lot":
        pods = min(pods, self.pods)
        self.pods -= pods
        return replace(self, pods=pods, tier=tier)


def service_order(rows: Rows) -> Branch:
    """For the bids of one service."""
    # Pods that cannot be reclaimed count toward the service's own share, as guaranteed ones do.
    # If its whole team paid for them, it could start more, and those could not be reclaimed either.
    steps: list[Branch | Claim] = [
        Claim(row, b.cap, guaranteed=True) for row, b in rows if b.unreclaimable
    ]
    steps += [Claim(row) for row, bid in rows if bid.pod_set is None]
    by_priority: dict[int, dict[LineName, Rows]] = defaultdict(lambda: defaultdict(list))
    for row, bid in (each for each in rows if each[1].pod_set):
        by_priority[bid.priority][line_of(bid)].append((row, bid))
    for priority in sorted(by_priority, reverse=True):
        steps += _steps_of_a_priority(by_priority[priority])
    order = Branch(tuple(step._replace(rank=rank) for rank, step in enumerate(steps)))
    guaranteed = {row: bid.guaranteed for row, bid in rows if bid.guaranteed}
    return _with_guarantees(order, guaranteed) if guaranteed else order


def _with_guarantees(branch: Branch, left: dict[int, float]) -> Branch:
    """The first claims of each bid are the guaranteed ones. `left` has their units, by row."""
    children: list[Branch | Claim] = []
    for child in branch.children:
        if isinstance(child, Branch):
            child = _with_guarantees(child, left)
        elif not child.guaranteed and (units := min(child.units, left.get(child.service, 0.0))) > 0:
            left[child.service] -= units
            first = Claim(child.service, units, guaranteed=True)
            rest = Claim(child.service, child.units - units, rank=1)
            child = Branch((first, rest), child.weight, child.rank)
        children.append(child)
    return branch._replace(children=tuple(children))


def _steps_of_a_priority(rows: dict[LineName, Rows]) -> Iterator[Branch | Claim]:
    lines = {name: _lots_of_a_line(name, own) for name, own in sorted(rows.items())}
    for tier in sorted({each.tier for own in lines.values() for each in own}):
        lots = {name: [e for e in own if e.tier is tier and e.pods] for name, own in lines.items()}
        lots = {name: own for name, own in lots.items() if own}
        if tier in (Tier.ONLY_POD, Tier.FIRST_POD):
            for own in sorted(lots.values(), key=lambda own: sum(e.size * e.pods for e in own)):
                yield from map(_claim, own)
        elif tier is Tier.WAITING:
            yield from _from_the_smallest_line_up(lots, rows)
        elif lots:
            yield _equally(lots)


def _lots_of_a_line(name: LineName, rows: Rows) -> list[_Lot]:
    lots = [lot for row, bid in rows if not bid.unreclaimable for lot in _lots_of_a_bid(row, bid)]
    for _, own in groupby(sorted(rows, key=lambda each: each[1].gang), lambda each: each[1].gang):
        _rank_a_gang([bid for _, bid in own], lots)
    lots.sort(key=lambda each: (each.tier, each.within_line))
    if name != QUEUE and lots and not any(bid.unreclaimable for _, bid in rows):
        tier = Tier.FIRST_POD if lots[0].tier is Tier.WAITING else Tier.ONLY_POD
        least = sum(bid.gang_pods for _, bid in rows) or 1.0
        for lot in [each for each in lots if each.tier is not Tier.SAFE_TO_EVICT]:
            lots.append(lot.take(least, tier))
            least -= lots[-1].pods
    return lots


def _lots_of_a_bid(row: int, bid: Bid) -> Iterator[_Lot]:
    tiers: dict[Tier, float] = dict(Counter(map(tier_of, bid.pods)))
    tiers[Tier.WAITING] = max(bid.max_pods - len(bid.pods), 0)
    started = min(map(_running_since, bid.pods), default=bid.age)
    ends, number = [*accumulate(pods for _, pods in bid.turns)], 0.0
    for tier in sorted(tiers):
        stop = min(number + tiers[tier], bid.max_pods)
        for first, last in pairwise(
            sorted({number, stop, *(e for e in ends if number < e < stop)})
        ):
            turn, since = bid.turn_of(first), bid.age if tier is Tier.WAITING else started
            # A rollout's next pod takes the rank of the old pod that it replaces.
            rank = Tier.RUNNING if tier is Tier.WAITING and turn is Turn.NEW_AND_DUE else tier
            if tier is Tier.WAITING and is_missed(bid):
                rank = Tier.HEAD
            yield _Lot(row, bid, rank, last - first, (turn, since))
        number = stop


def _rank_a_gang(bids: Sequence[Bid], lots: list[_Lot]) -> None:
    """A gang ranks as running once its places are open, since its pods may be binding.

    Until then it ranks before the queued work that was made after it, which could starve it.
    """
    gang, least = bids[0].gang, sum(bid.gang_pods for bid in bids)
    if sum(bid.running_pods for bid in bids) >= least:
        return
    sets = {bid.pod_set.id for bid in bids if bid.pod_set}
    places = [grant.places_for(each) for grant in bids[0].service.grants for each in sets]
    starts = sum(each.pods - each.held_back for each in places) >= least
    for lot in lots:
        if lot.bid.gang == gang and starts:
            lot.tier, lot.within_line = Tier.RUNNING, (Turn.USUAL, Age(np.inf))
        elif lot.bid.gang == gang or (not starts and yields_to_a_gang(lot.bid, bids[0])):
            lot.tier, lot.within_line = Tier.WAITING, (Turn.USUAL, lot.bid.age)


def yields_to_a_gang(bid: Bid, gang: Bid) -> bool:
    is_queued = line_of(bid) == line_of(gang) == QUEUE
    return bool(gang.gang) and is_queued and not bid.gang and bid.age.at > gang.age.at


def is_missed(bid: Bid) -> bool:
    """Whether it is for the head of an application whose other pods already run."""
    pod_set = bid.pod_set
    if not (pod_set and pod_set.application and pod_set.is_of_heads):
        return False
    return pod_set.application.runs and not any(pod.node for pod in pod_set.pods)


def _from_the_smallest_line_up(
    waiting: dict[LineName, list[_Lot]], rows: dict[LineName, Rows]
) -> Iterator[Branch | Claim]:
    """Lines share equally, counting what each runs: the smallest first catches up with the next."""
    runs = {
        name: sum(sum(bid.running.values()) * bid.dominant_share for _, bid in rows[name])
        / max(len(name), 1)
        for name in waiting
    }
    levels = sorted(set(runs.values()))
    for level, above in pairwise([*levels[:: len(levels) // _MOST_STEPS + 1], np.inf]):
        step = {
            name: _take_up_to(lots, (above - level) * max(len(name), 1))
            for name, lots in waiting.items()
            if runs[name] < above and any(each.pods for each in lots)
        }
        if step:
            yield _equally(step)


def _take_up_to(lots: list[_Lot], size: float) -> list[_Lot]:
    taken = []
    for lot in (each for each in lots if each.pods):
        if size > 0:
            taken.append(lot.take(size / lot.size if lot.size else lot.pods, lot.tier))
            size -= taken[-1].pods * lot.size
    return taken


def _equally(lines: dict[LineName, list[_Lot]]) -> Branch | Claim:
    return _branch(
        [
            _branch([*map(_claim, lots, range(len(lots)))])._replace(weight=max(len(name), 1))
            for name, lots in lines.items()
        ]
    )


def _branch(children: list[Branch | Claim]) -> Branch | Claim:
    """A search walks the tree many times, so it has no branch of one."""
    return Branch(tuple(children)) if len(children) != 1 else children[0]._replace(weight=1.0)


def _claim(lot: _Lot, rank: int = 0) -> Claim:
    return Claim(lot.row, lot.pods * lot.bid.cap / lot.bid.max_pods, rank=rank)


def within_max_units(bids: list[Bid], most: float) -> list[Bid]:
    """A service's cap, divided among its bids in the order of its spending, in whole pods."""
    if sum(bid.cap for bid in bids) <= most:
        return bids
    if len(bids) == 1 and not bids[0].unreclaimable:
        return [replace(bids[0], cap=most, capped=True)]
    order, left = service_order(list(enumerate(bids))), [bid.cap for bid in bids]
    claims, wanted = list(claims_in(order)), []
    for claim in claims:
        wanted.append(min(claim.units, left[claim.service]))
        left[claim.service] -= wanted[-1]
    given = [units for units, _ in divide(order, most, wanted)]
    due = np.bincount([claim.service for claim in claims], given, len(bids))
    sizes = np.array([bid.cap / bid.max_pods for bid in bids])
    pods = np.floor(due / sizes + 1e-9)
    for row in dict.fromkeys(claim.service for claim in claims):
        if pods[row] < bids[row].max_pods and pods @ sizes + sizes[row] <= most * (1 + 1e-9):
            pods[row] += 1
    return [
        replace(bid, cap=float(count * size), max_pods=float(count), capped=count < bid.max_pods)
        for bid, count, size in zip(bids, pods, sizes, strict=True)
    ]
