"""The experiments of Nguyen, Le and Bhargava: 8 services on the first M nodes of a data set."""

import json
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fogmarket import Fairness, Market, Result, measure, solve
from fogmarket.market.families import PAPER_CAP

SERVICES = 8
BASE_NODES = 40
NODE_COUNTS = tuple(range(10, 101, 10))
RESOURCES = ("Cores", "Memory", "Bandwidth")
SCHEMES = ("geg", "eg", "prop", "swm", "mm", "drf")
TOLERANCE = 1e-3


class Outcome(NamedTuple):
    market: Market
    result: Result
    fairness: Fairness


def clear(market: Market, scheme: str) -> Outcome:
    result = solve(market, scheme=scheme)
    return Outcome(market, result, measure(market, result))


def read_mefog(path: Path) -> Market:
    """The authors' data set, with the paper's budgets and caps."""
    data = json.loads(path.read_text())
    least = {"capacity": max(NODE_COUNTS), "demand": SERVICES}
    for field, rows in least.items():
        if not isinstance(data, dict) or np.shape(data.get(field, []))[1:] != (len(RESOURCES),):
            raise ValueError(f"{field} must be a list of [cores, GiB, Mbit/s] rows")
        if len(data[field]) < rows:
            raise ValueError(f"{field} must have at least {rows} rows, not {len(data[field])}")
    ones = np.ones(len(data["demand"]))
    return Market(data["capacity"], data["demand"], ones, ones * PAPER_CAP)


class Experiment:
    """Cuts the paper's markets out of one data set, and clears each of them only once."""

    def __init__(self, data: Market) -> None:
        self._data = data
        self._outcomes: dict[tuple[str, int, bool], Outcome] = {}

    def market(self, nodes: int = BASE_NODES, *, capped: bool = True) -> Market:
        data = self._data
        caps = data.max_units[:SERVICES] if capped else None
        return Market(data.capacity[:nodes], data.demand[:SERVICES], data.budget[:SERVICES], caps)

    def outcome(self, scheme: str, nodes: int = BASE_NODES, *, capped: bool = True) -> Outcome:
        key = (scheme, nodes, capped)
        if key not in self._outcomes:
            self._outcomes[key] = clear(self.market(nodes, capped=capped), scheme)
        return self._outcomes[key]

    def with_budget_doubled(self, service: int, *, capped: bool = True) -> Outcome:
        market = self.market(capped=capped)
        budget = market.budget.copy()
        budget[service] *= 2
        return clear(replace(market, budget=budget), "geg")


def _is_proportional(outcome: Outcome) -> bool:
    owed = outcome.market.budget / outcome.market.budget.sum()
    return bool((outcome.fairness.proportionality_ratios >= owed * (1 - TOLERANCE)).all())


def _leaves_no_node_idle(outcome: Outcome) -> bool:
    market, result, _ = outcome
    short = result.total_units < market.max_units * (1 - TOLERANCE)
    full = market.usage(result.units) >= market.capacity * (1 - TOLERANCE)
    return bool(not short.any() or full.any(axis=1).all())


GUARANTEES: dict[str, Callable[[Outcome], bool]] = {
    "Envy-free": lambda outcome: outcome.fairness.envy_free >= 1 - TOLERANCE,
    "Sharing incentive": lambda outcome: outcome.fairness.sharing_incentive >= 1 - TOLERANCE,
    "Proportional": _is_proportional,
    "No idle node": _leaves_no_node_idle,
}


def failures(experiment: Experiment, scheme: str) -> dict[str, list[int]]:
    """For each guarantee, the node counts at which a scheme breaks it, with caps."""
    return {
        name: [nodes for nodes in NODE_COUNTS if not holds(experiment.outcome(scheme, nodes))]
        for name, holds in GUARANTEES.items()
    }
