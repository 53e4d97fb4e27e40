"""Hands some amounts of resources to a team's bids, pod by pod, in its order of spending."""

import heapq
from collections import defaultdict
from collections.abc import Callable
from functools import cached_property

import numpy as np

from fogmarket.bidding.bids import Bid
from fogmarket.bidding.budgets import Budgets
from fogmarket.bidding.spending_order import Rows
from fogmarket.bidding.team_trees import order_among
from fogmarket.market.spending import Branch, Claim
from fogmarket.records.bodies import Resources
from fogmarket.records.resources import less, shortages, total

_SLICES = 200
"""What can be divided is handed out in this many parts."""
_NOISE = 1e-9


def unit_need(bid: Bid) -> dict[str, float]:
    """What one of its units takes, on the node where that is most."""
    demand = bid.demand.on(np.flatnonzero(bid.eligible))
    scale = demand.step * bid.max_pods / bid.cap if bid.in_whole_pods and bid.cap else 1.0
    needs = {name: float(np.max(a * scale, initial=0.0)) for name, a in demand.per_unit.items()}
    return {name: amount for name, amount in needs.items() if amount}


def need_of(bid: Bid, units: float) -> dict[str, float]:
    """With what its sized pods need besides, on the nodes that they have now."""
    pods = max(len(bid.service.grants), 1) * bool(units)
    return total(
        [
            {name: amount * units for name, amount in unit_need(bid).items() if units},
            {name: amount * pods for name, amount in bid.demand.fixed.items()},
        ]
    )


def ration(rows: Rows, budgets: Budgets, amounts: Resources) -> dict[int, float]:
    """The units of each row. Only the resources that `amounts` names are counted.

    Pods that cannot be reclaimed come first, even beyond the amounts, and then guaranteed ones.
    """
    rationing = _Rationing(rows, amounts)
    if not rationing.all_fit():
        rationing.run(order_among(rows, budgets))
    return rationing.units


class _Branching:
    def __init__(self, tree: Branch | Claim, rationing: "_Rationing") -> None:
        self.tree, self.spent, self.queue = tree, 0.0, list[tuple[int, float, bool, int]]()
        beneath = tree.children if isinstance(tree, Branch) else ()
        self.children: list[_Branching] = [_Branching(each, rationing) for each in beneath]
        self.runs: float = sum(child.runs for child in self.children)
        """The size of its running pods."""
        if isinstance(tree, Claim):
            row, before = tree.service, rationing.claimed[tree.service]
            self.up_to = rationing.claimed[row] = min(before + tree.units, rationing.bids[row].cap)
            running = sum(rationing.bids[row].running.values())
            self.runs = max(min(self.up_to, running) - before, 0.0) * rationing.sizes[row]

    @property
    def turn(self) -> tuple[int, float, bool]:
        """The lowest is served next. Of equals, that is one whose next pod runs already."""
        level = float(f"{self.spent / (self.tree.weight or 1e-30):.9g}")
        return self.tree.rank, level, self.spent >= self.runs * (1 - _NOISE)


class _Rationing:
    def __init__(self, rows: Rows, amounts: Resources) -> None:
        self.bids, self._amounts, self._left = dict(rows), amounts, dict(amounts)
        self.units = {row: bid.cap for row, bid in rows}
        self.claimed = defaultdict[int, float](float)
        self._needs = {row: self._counted(unit_need(bid)) for row, bid in rows}

    def _counted(self, need: Resources) -> Resources:
        return {name: amount for name, amount in need.items() if name in self._amounts}

    @cached_property
    def sizes(self) -> dict[int, float]:
        """Of one unit, as a part of the amounts."""
        return {
            row: max(
                (amount / max(self._amounts[r], 1e-30) for r, amount in need.items()), default=0
            )
            for row, need in self._needs.items()
        }

    def all_fit(self) -> bool:
        wanted = total(self._counted(need_of(bid, bid.cap)) for bid in self.bids.values())
        return not shortages(wanted, self._amounts)

    def run(self, order: Branch) -> None:
        self.units = {row: 0.0 if self._needs[row] else bid.cap for row, bid in self.bids.items()}
        root = _Branching(order, self)
        turns: list[Callable[[Claim], bool]] = [
            lambda claim: self.bids[claim.service].unreclaimable,
            lambda claim: claim.guaranteed,
            lambda claim: True,
        ]
        for is_due in turns:
            _line_up(root)
            while self._serve(root, is_due) is not None:
                pass

    def _serve(self, node: _Branching, is_due: Callable[[Claim], bool]) -> float | None:
        """Hands out one more pod beneath the node, and returns its size."""
        size = None
        if isinstance(node.tree, Claim) and is_due(node.tree):
            size = self._take(node.tree.service, node.up_to)
        while node.queue and size is None:
            index = heapq.heappop(node.queue)[-1]
            if (size := self._serve(child := node.children[index], is_due)) is not None:
                heapq.heappush(node.queue, (*child.turn, index))
        node.spent += size or 0.0
        return size

    def _take(self, row: int, up_to: float) -> float | None:
        bid, has = self.bids[row], self.units[row]
        if has >= up_to * (1 - _NOISE):
            return None
        more = self._next_piece(row, up_to)
        need = total(self._need_of_more(each, units) for each, units in more.items())
        if not (bid.unreclaimable or (more[row] > 0 and not shortages(need, self._left))):
            return None
        self._left = less(self._left, need)
        for each, units in more.items():
            self.units[each] += units
        return sum(units * self.sizes[each] for each, units in more.items())

    def _next_piece(self, row: int, up_to: float) -> dict[int, float]:
        """Units by row. A gang's least number of pods are one piece."""
        bid, has = self.bids[row], self.units[row]
        if bid.in_whole_pods:
            gang = (each for each in self.bids.items() if bid.gang and each[1].gang == bid.gang)
            lacking = (
                {r: b.gang_pods * _pod(b) - self.units[r] for r, b in gang} if bid.gang else {}
            )
            core = {each: units for each, units in lacking.items() if units > _NOISE}
            return {row: _pod(bid), **core}
        if step := float(bid.demand.step.max()):
            return {row: min(step, bid.cap - has)}
        room = less(self._left, self._need_of_more(row, 0.0))
        fits = min(room[name] / amount for name, amount in self._needs[row].items())
        units = min(1 / self.sizes[row] / _SLICES, up_to - has, fits)
        return {row: units if units * self.sizes[row] > _NOISE else 0.0}

    def _need_of_more(self, row: int, units: float) -> Resources:
        bid, need = self.bids[row], {r: amount * units for r, amount in self._needs[row].items()}
        if self.units[row] or not bid.demand.fixed:
            return need
        fixed = less(need_of(bid, 1.0), unit_need(bid))
        return total([need, self._counted(fixed)])


def _pod(bid: Bid) -> float:
    return bid.cap / bid.max_pods if bid.max_pods else 0.0


def _line_up(node: _Branching) -> None:
    node.queue = sorted((*child.turn, index) for index, child in enumerate(node.children))
    for child in node.children:
        _line_up(child)
