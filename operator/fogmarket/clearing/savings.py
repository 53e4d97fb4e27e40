"""Teams save what they do not spend and owe what they overspend. Both fade at a half-life.

Spending is what runs, at market prices, so room that nobody else wants costs nothing. A balance
buys no larger share. It only says whose turn it is for what cannot be divided; see `turns.py`.

The FogMarket's status holds each balance with its moment and its rate, so any replica can go on
from there.
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from fogmarket.bidding.budgets import Team
from fogmarket.bidding.collecting import Bidding
from fogmarket.clearing.auction import Auction
from fogmarket.records.pods import PodRecord
from fogmarket.records.resources import Floats
from fogmarket.records.snapshot import Snapshot

TeamName = tuple[str, str]
"""Its kind and its name."""
_LEAD_IN_TURNS = 0.1
"""How far ahead a team must be, in turns at its whole budget, to take a place from another."""
_NOISE = 1e-3
_FORGIVEN = 1e-4
"""The debt of a team that has gone ends at this part of what all could save."""


class Entry(NamedTuple):
    balance: float
    budget: float
    spending: float
    turn_began: float | None = None
    """Since when it has spent more than its budget."""


@dataclass(frozen=True)
class Savings:
    at: float = 0.0
    entries: Mapping[TeamName, Entry] = field(default_factory=dict)


@dataclass(frozen=True)
class Standings:
    """Empty while savings are off."""

    balances: Mapping[TeamName, float]
    now: float
    turn_seconds: float
    turns_began: Mapping[TeamName, float] = field(default_factory=dict)

    def of(self, team: Team) -> float:
        """Its balance for each credit of its budget."""
        return self.balances.get((team.kind, team.name), 0.0) / (team.budget or math.inf)

    def claim(self, team: Team, holding: Sequence[PodRecord] | None) -> float:
        """How strongly a team is due a place. `holding` are its pods there, if it has the place."""
        if not self.balances:
            return 0.0
        if holding is None:
            return self.of(team)
        # The turn is the team's, so a new pod does not start it again.
        began = self.turns_began.get((team.kind, team.name), math.inf)
        if any(self.now < min(pod.started, began) + self.turn_seconds for pod in holding):
            return math.inf
        return self.of(team) + max(_LEAD_IN_TURNS * self.turn_seconds, 1.0)


def standings_now(snapshot: Snapshot, bidding: Bidding, last: Savings | None) -> Standings:
    settings = snapshot.settings
    if not settings.half_life_seconds:
        return Standings({}, snapshot.now, 0.0)
    earlier = max(_stored(snapshot), last or Savings(), key=lambda each: each.at)
    lifetime = settings.half_life_seconds / math.log(2)
    left = math.exp(-max(snapshot.now - earlier.at, 0.0) / lifetime)
    faded = {
        name: each.balance * left + (each.budget - each.spending) * lifetime * (1 - left)
        for name, each in earlier.entries.items()
    }
    teams, heirs = set(bidding.budgets.team_of.values()), defaultdict(set)
    balances: dict[TeamName, float] = {
        (t.kind, t.name): min(faded.pop((t.kind, t.name), 0.0), t.budget * lifetime) for t in teams
    }
    for key, team in bidding.budgets.team_of.items() if faded else ():
        if team.budget:
            heirs[key.partition("/")[0]].add(team)
    # A debt stays with its namespace, under whatever name that comes back.
    forgiven = _FORGIVEN * lifetime * sum(team.budget for team in teams)
    for (kind, name), debt in faded.items():
        successors = heirs[name.partition("/")[0]] if kind != "Group" else set()
        for team in successors if debt < 0 else ():
            balances[team.kind, team.name] += debt * team.budget / sum(t.budget for t in successors)
        if debt < -max(forgiven, 1e-6) and not successors:
            balances[kind, name] = debt
    began = {name: each.turn_began for name, each in earlier.entries.items() if each.turn_began}
    return Standings(balances, snapshot.now, settings.turn_seconds, began)


def _stored(snapshot: Snapshot) -> Savings:
    if snapshot.market is None or (status := snapshot.market.status).balances_at is None:
        return Savings()
    entries = {
        (str(each.kind), each.name): Entry(
            each.balance or 0.0, each.budget, each.spending or 0.0, each.turn_began_at
        )
        for each in status.teams or ()
    }
    return Savings(status.balances_at, entries)


def team_spending(
    auction: Auction, bidding: Bidding, prices: Floats, granted: Floats
) -> dict[Team, float]:
    """A grant without pods of ours counts as used, and so does a private service's budget."""
    team_of, market = bidding.budgets.team_of, auction.market
    has_pods = np.array([bid.service.mode.has_pods for bid in auction.bids], dtype=bool)
    used = np.where(has_pods[:, None], auction.running, granted)
    rows, nodes = np.divmod(np.flatnonzero(used != 0), max(used.shape[1], 1))
    demand = market.demand[rows] if market.demand.ndim == 2 else market.demand[rows, nodes]
    costs = np.bincount(rows, (demand * prices[nodes]).sum(axis=1) * used[rows, nodes], len(used))
    spending = dict.fromkeys(team_of.values(), 0.0)
    for bid, cost in zip(auction.bids, costs.tolist(), strict=True):
        spending[team_of[bid.service.key]] += cost
    for key in bidding.bundles:
        spending[team_of[key]] += bidding.budgets.credits[key]
    return spending


def savings_of(
    standings: Standings, spending: Mapping[Team, float], *, is_counted: bool
) -> Savings | None:
    """Unless spending `is_counted`, balances only fade."""
    if not standings.balances:
        return None
    entries = {name: Entry(balance, 0.0, 0.0) for name, balance in standings.balances.items()}
    for team, spent in spending.items():
        name, spent = (team.kind, team.name), spent if is_counted else team.budget
        is_over = spent > team.budget * (1 + _NOISE)
        began = standings.turns_began.get(name, standings.now) if is_over else None
        entries[name] = Entry(standings.balances[name], team.budget, spent, began)
    return Savings(standings.now, entries)
