"""How each team's credits go to its bids, as the trees that the market takes.

Above a FogService, credits are shared by weight. `spending_order.py` has the order inside one.
"""

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import NamedTuple

from fogmarket.bidding.bids import Bid
from fogmarket.bidding.budgets import Budgets, Team
from fogmarket.bidding.spending_order import Rows, service_order
from fogmarket.market.spending import Branch
from fogmarket.records.memo import Memo

Path = tuple[str, ...]


class TeamBudgets(NamedTuple):
    """The arguments of a `Market` that say who may spend what."""

    budget: list[float]
    team: list[int] | None = None
    team_budget: list[float] | None = None
    spending: list[Branch] | None = None


def team_budgets(
    bids: Sequence[Bid], budgets: Budgets, private: Collection[str], memo: Memo
) -> TeamBudgets:
    """A `private` service keeps its own part of its team's budget, which is left out here."""
    trees = _Trees(list(enumerate(bids)), budgets, private, memo)
    team_of = [budgets.team_of[bid.service.key] for bid in bids]
    is_plain = not any(bid.unreclaimable or bid.guaranteed or bid.service.is_stray for bid in bids)
    if len(trees.by_team) == len(bids) and is_plain:
        return TeamBudgets([trees.public[team, ()] for team in team_of])
    number = {team: index for index, team in enumerate(trees.by_team)}
    return TeamBudgets(
        [1.0] * len(bids),
        [number[team] for team in team_of],
        [trees.public[team, ()] for team in trees.by_team],
        trees.all(),
    )


def order_among(rows: Rows, budgets: Budgets) -> Branch:
    """For the bids of one namespace or group."""
    teams = {budgets.team_of[bid.service.key] for _, bid in rows}
    own = {key: each for key, each in budgets.credits.items() if budgets.team_of[key] in teams}
    return Branch(tuple(_Trees(rows, replace(budgets, credits=own), (), Memo()).all()))


class _Trees:
    def __init__(self, rows: Rows, budgets: Budgets, private: Collection[str], memo: Memo) -> None:
        self._memo = memo
        self._budgets, self.public = budgets, defaultdict[tuple[Team, Path], float](float)
        for key, credits in budgets.credits.items():
            team, path = budgets.team_of[key], (*budgets.path[key], key)
            for depth in range(len(path) + 1):
                self.public[team, path[:depth]] += 0.0 if key in private else credits
        self.by_team: dict[Team, dict[str, Rows]] = defaultdict(lambda: defaultdict(list))
        for row, bid in rows:
            self.by_team[budgets.team_of[bid.service.key]][bid.service.key].append((row, bid))

    def all(self) -> list[Branch]:
        return [self._branch(team, (), list(services)) for team, services in self.by_team.items()]

    def _branch(self, team: Team, path: Path, services: list[str]) -> Branch:
        budgets, children, beneath = self._budgets, [], defaultdict(list)
        for key in services:
            if budgets.path[key] != path:
                beneath[budgets.path[key][: len(path) + 1]].append(key)
                continue
            rows = self.by_team[team][key]
            weight, rank = (1.0, -1) if rows[0][1].service.is_stray else (budgets.credits[key], 0)
            children.append(Branch(self._memo.call(service_order, rows).children, weight, rank))
        children += [self._branch(team, longer, keys) for longer, keys in beneath.items()]
        return Branch(tuple(children), self.public[team, path])
