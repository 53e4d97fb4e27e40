"""The order in which each team's credits go to its bids, as the trees that the market takes.

Above a FogService, credits are shared by weight. Inside one they go:

1. to higher pod priority first;
2. within a priority, to one pod of each workload: those that run before those that wait, Jobs and
   bare pods last, and then the smallest. A gang's least number of pods counts as one;
3. then equally to the workloads that want more.
"""

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import replace
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from fogmarket.bidding.bids import Bid
from fogmarket.bidding.budgets import Budgets, Team
from fogmarket.bidding.pod_sets import Workload
from fogmarket.market.spending import Branch, Claim, claims_in, divide

Rows = list[tuple[int, Bid]]


class _Progress(IntEnum):
    """Only a gang can be between the first and the last."""

    RUNS = 0
    STARTS = 1
    """Its places are open, so the scheduler may be binding its pods at this moment."""
    RUNS_IN_PART = 2
    WAITS = 3


def _progress(bids: list[Bid]) -> _Progress:
    """Of one workload."""
    if not (least := sum(bid.gang_pods for bid in bids)):
        return _Progress.RUNS if any(bid.running for bid in bids) else _Progress.WAITS
    if (running := sum(bid.running_pods for bid in bids)) >= least:
        return _Progress.RUNS
    sets = {bid.pod_set.id for bid in bids if bid.pod_set}
    places = [grant.places_for(each) for grant in bids[0].service.grants for each in sets]
    if sum(each.pods - each.held_back for each in places) >= least:
        return _Progress.STARTS
    return _Progress.RUNS_IN_PART if running else _Progress.WAITS


class _First:
    """A workload's first pod, or a gang's least number of them."""

    def __init__(self, own: Rows, bid: Bid, claims: list[Claim]) -> None:
        assert bid.pod_set
        self.claims, self.is_gang, self._pods = claims, bool(bid.gang), bid.pod_set.pods
        progress = _progress([each for _, each in own])
        self.waits = progress is _Progress.WAITS
        self.is_batch = bid.pod_set.workloads[0].is_batch
        size = float(bid.demand.step.min()) * _dominant_share(bid)
        # Of like Jobs, the one that would lose most work is the last to lose its place.
        since = min(pod.started for pod in self._pods) if self.is_batch else 0.0
        self.order = progress, self.is_batch, size, since, bid.pod_set.workloads

    @property
    def created(self) -> float:
        return min(pod.created for pod in self._pods)


def _in_order(firsts: list[_First]) -> list[_First]:
    """A gang that waits goes before the Jobs that came after it, or they could starve it."""
    firsts = sorted(firsts, key=lambda each: each.order)
    if not (gangs := [each for each in firsts if each.is_gang and each.waits]):
        return firsts
    since = min(each.created for each in gangs)
    queue = {*gangs, *(e for e in firsts if e.is_batch and not e.is_gang and e.created >= since)}
    return sorted(
        firsts, key=lambda e: (e.created, not e.is_gang) if e in queue else (-np.inf, False)
    )


def service_order(rows: Rows) -> Branch:
    """For the bids of one service."""
    steps: list[Branch | Claim] = [
        Claim(row, b.cap, committed=True) for row, b in rows if b.committed
    ]
    tiers: dict[int, dict[tuple[Workload, ...], Rows]] = defaultdict(lambda: defaultdict(list))
    for row, bid in sorted(rows, key=lambda each: (not each[1].committed, not each[1].running)):
        if bid.pod_set is None:
            steps.append(Claim(row))
        else:
            tiers[bid.pod_set.priority][tuple(bid.pod_set.workloads)].append((row, bid))
    for priority in sorted(tiers, reverse=True):
        firsts, more = [], []
        for workloads, own in tiers[priority].items():
            row, bid = own[0] if own[0][1].committed else min(own, key=lambda e: e[1].turns[0][0])
            pod = 0.0 if bid.committed else float(bid.demand.step.min())
            if pod:
                claims = [
                    Claim(r, b.gang_pods * float(b.demand.step.min()))
                    for r, b in own
                    if b.gang_pods and not b.committed
                ]
                firsts.append(_First(own, bid, claims or [Claim(row, pod * len(workloads))]))
            more.append(Branch(_further_claims(own, row, pod), weight=len(workloads)))
        steps += [
            *(claim for each in _in_order(firsts) for claim in each.claims),
            Branch(tuple(more)),
        ]
    return Branch(tuple(step._replace(rank=rank) for rank, step in enumerate(steps)))


def _further_claims(own: Rows, first: int, claimed: float) -> tuple[Claim, ...]:
    """One workload's, after `claimed` units of the row that has its first pod."""
    turns = []
    for row, bid in (each for each in own if not each[1].committed):
        *early, (last, _) = bid.turns
        for turn, pods in early:
            if (units := pods * float(bid.demand.step.min()) - claimed * (row == first)) > 0:
                turns.append((turn, Claim(row, units)))
        turns.append((last, Claim(row)))
    turns.sort(key=lambda each: each[0])
    return tuple(claim._replace(rank=rank) for rank, (_, claim) in enumerate(turns))


def _dominant_share(bid: Bid) -> float:
    pooled = bid.eligibility.supply.pooled
    needs = bid.demand.per_unit.items()
    return max(
        (float(need.min()) / pooled[name] for name, need in needs if pooled.get(name)), default=0.0
    )


def within_max_units(bids: list[Bid], most: float) -> list[Bid]:
    """A service's cap, divided among its bids in the order of its spending, in whole pods."""
    if sum(bid.cap for bid in bids) <= most:
        return bids
    if len(bids) == 1 and not bids[0].committed:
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


class TeamBudgets(NamedTuple):
    """The arguments of a `Market` that say who may spend what."""

    budget: list[float]
    team: list[int] | None = None
    team_budget: list[float] | None = None
    spending: list[Branch] | None = None


def team_budgets(bids: Sequence[Bid], budgets: Budgets, private: Collection[str]) -> TeamBudgets:
    """A `private` service keeps its own part of its team's budget, which is left out here."""
    public: dict[tuple[Team, tuple[str, ...]], float] = defaultdict(float)
    for key, credits in budgets.credits.items():
        path = (*budgets.path[key], key)
        for depth in range(len(path) + 1):
            public[budgets.team_of[key], path[:depth]] += 0.0 if key in private else credits
    by_team: dict[Team, dict[str, Rows]] = defaultdict(lambda: defaultdict(list))
    for row, bid in enumerate(bids):
        by_team[budgets.team_of[bid.service.key]][bid.service.key].append((row, bid))
    team_of = [budgets.team_of[bid.service.key] for bid in bids]
    if len(by_team) == len(bids) and not any(bid.committed or bid.service.is_stray for bid in bids):
        return TeamBudgets([public[team, ()] for team in team_of])

    def branch(team: Team, path: tuple[str, ...], services: list[str]) -> Branch:
        children, beneath = [], defaultdict(list)
        for key in services:
            if budgets.path[key] != path:
                beneath[budgets.path[key][: len(path) + 1]].append(key)
                continue
            rows = by_team[team][key]
            weight, rank = (1.0, -1) if rows[0][1].service.is_stray else (budgets.credits[key], 0)
            children.append(Branch(service_order(rows).children, weight, rank))
        children += [branch(team, longer, keys) for longer, keys in beneath.items()]
        return Branch(tuple(children), public[team, path])

    number = {team: index for index, team in enumerate(by_team)}
    return TeamBudgets(
        [1.0] * len(bids),
        [number[team] for team in team_of],
        [public[team, ()] for team in by_team],
        [branch(team, (), list(services)) for team, services in by_team.items()],
    )
