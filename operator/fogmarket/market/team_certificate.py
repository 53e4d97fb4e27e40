"""Check that teams spend as they should. Like the certificate, this shares no code with a solver.

At the answer's prices, each team's credits are divided down its tree again. Its gap is the most
by which its spending, on one service or in all, differs from that, as a part of its budget.
Where goods are nearly free that says little, so units that it can pay for in full count as well.
"""

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from fogmarket.market.model import Floats, Market
from fogmarket.market.spending import Branch, Claim


def team_gap(market: Market, units: Floats, prices: Floats) -> float:
    """0 if each team that wants more spends its budget, in its order, and none spends more."""
    assert market.team is not None
    assert market.team_budget is not None
    costs = _costs(market, prices)
    total, spent = units.sum(axis=1), (costs * units).sum(axis=1)
    cheapest = costs.min(axis=1, where=market.usable, initial=np.inf)
    per_unit = np.divide(spent, total, out=cheapest, where=total > 0).tolist()
    most = np.where([not reason for reason in market.idle_reasons], market.max_units, 0.0)
    if market.max_node_units is not None:
        most = np.minimum(most, market.max_node_units.sum(axis=1, where=market.usable))
    left, due, paid_units = most.tolist(), [0.0] * len(spent), np.zeros(len(spent))

    def priced(tree: Branch | Claim) -> "_Priced":
        if isinstance(tree, Branch):
            children = [priced(child) for child in tree.children]
            floor = sum(each.floor for each in children)
            children = [each for each in children if each.tree.weight > 0]
            return _Priced(tree, sum(each.cost for each in children), floor, 0.0, children)
        wanted = min(tree.units, left[tree.service])
        left[tree.service] = 0.0 if wanted == math.inf else left[tree.service] - wanted
        cost = wanted if wanted in (0, math.inf) else wanted * per_unit[tree.service]
        if not (tree.committed or tree.guaranteed):
            return _Priced(tree, cost, 0.0, wanted, [])
        due[tree.service] += cost
        owed.append(cost)
        return _Priced(tree, 0.0, 0.0 if tree.committed else cost, wanted, [])

    for tree, budget in zip(market.spending_trees, market.team_budget.tolist(), strict=True):
        owed: list[float] = []
        root = priced(tree)
        _pay(root, max(budget - sum(owed), 0.0), due, paid_units)
    errors = spent - np.array(due)
    scale = np.maximum(market.team_budget, np.bincount(market.team, due, len(market.team_budget)))
    scale = np.where(scale > 0, scale, np.inf)
    in_all = np.abs(np.bincount(market.team, errors, len(scale))) / scale
    missing = 1 - np.divide(total, paid_units, out=np.ones_like(total), where=paid_units > 0)
    worst = float(np.max([*in_all, *missing, *(np.abs(errors) / scale[market.team])], initial=0.0))
    return math.inf if math.isnan(worst) else worst


class _Priced(NamedTuple):
    tree: Branch | Claim
    cost: float
    floor: float
    """What is guaranteed in it has been paid for, and is not in `cost`."""
    units: float
    children: list["_Priced"]


def _pay(node: _Priced, credits: float, due: list[float], paid_units: Floats) -> None:
    if isinstance(node.tree, Claim):
        due[node.tree.service] += min(credits, node.cost)
        paid_units[node.tree.service] += node.units if credits >= node.cost else 0.0
        return
    ranks = defaultdict(list)
    for child in node.children:
        ranks[child.tree.rank].append(child)
    for rank in sorted(ranks):
        wanting = ranks[rank]
        while wanting:
            offers = list(zip(wanting, _offers(wanting, credits), strict=True))
            content = [(each, offer) for each, offer in offers if each.cost <= offer]
            for each, offer in content or offers:
                _pay(each, offer, due, paid_units)
                credits = max(credits - min(each.cost, offer), 0.0)
            wanting = [each for each, offer in offers if content and each.cost > offer]


def _offers(siblings: list[_Priced], credits: float) -> list[float]:
    """Parts of the credits that bring all to one level for their weight, on top of their floors."""
    if len(siblings) == 1:
        return [credits]
    by_height = sorted(siblings, key=lambda each: each.floor / each.tree.weight)
    while True:
        weight = math.fsum(each.tree.weight for each in by_height)
        level = (credits + math.fsum(each.floor for each in by_height)) / weight
        if len(by_height) == 1 or by_height[-1].floor <= level * by_height[-1].tree.weight:
            return [max(level * each.tree.weight - each.floor, 0.0) for each in siblings]
        by_height.pop()


def implied_budgets(market: Market, units: Floats, prices: Floats) -> Floats:
    """(N,): budgets of their own with which the services would buy these units, if any would."""
    assert market.team is not None
    assert market.team_budget is not None
    costs, total = _costs(market, prices), units.sum(axis=1)
    limits = np.inf if market.max_node_units is None else market.max_node_units
    cheapest = costs.min(axis=1, where=market.usable & (units < 0.999 * limits), initial=np.inf)
    # One that has all it can use, or that passes up what is free, is judged as if it were rich.
    rich = (total >= market.max_units * (1 - 1e-6)) | (cheapest == 0) | np.isinf(cheapest)
    ample = market.team_budget[market.team] + total * costs.max(axis=1, where=units > 0, initial=0)
    budgets = np.where(rich, ample, total * np.where(rich, 0, cheapest))
    return np.where([not reason for reason in market.idle_reasons], budgets, 0.0)


def _costs(market: Market, prices: Floats) -> Floats:
    demand = market.demand
    return np.asarray(demand @ prices.T if demand.ndim == 2 else (demand * prices).sum(axis=2))
