"""How each team's credits go to its bids, as the trees that the market takes.

Above a FogService, credits are shared by weight. `spending_order.py` has the order inside one.
"""

from collections import defaultdict
from collections.abc import Collection, Sequence
from typing import NamedTuple

from fogmarket.bidding.bids import Bid
from fogmarket.bidding.budgets import Budgets, Team
from fogmarket.bidding.spending_order import Rows, service_order
from fogmarket.market.spending import Branch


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
