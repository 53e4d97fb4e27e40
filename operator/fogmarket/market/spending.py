"""The order in which a team spends its credits: a tree whose leaves claim units of services.

Among siblings, a lower rank is served in full before a higher one gets anything. Those of one
rank share by weight, and what one of them cannot spend goes to the others. The tree does not
depend on prices; only how far the credits reach does.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import NamedTuple


class Claim(NamedTuple):
    """Units of one service. A service may have several claims, which add up."""

    service: int
    units: float = math.inf
    weight: float = 1.0
    rank: int = 0
    committed: bool = False
    """Bought before all else, and even beyond the team's budget. The units must be finite."""
    guaranteed: bool = False
    """Also bought whatever it costs. But each branch above it counts it toward its own share, and
    so gets the larger of its guarantees and that share. The units must be finite."""


class Branch(NamedTuple):
    children: tuple["Branch | Claim", ...]
    weight: float = 1.0
    rank: int = 0


def claims_in(tree: Branch | Claim) -> Iterator[Claim]:
    ahead = [tree]
    while ahead:
        if isinstance(each := ahead.pop(), Claim):
            yield each
        else:
            ahead += reversed(each.children)


def divide(tree: Branch, credits: float, costs: Sequence[float]) -> list[tuple[float, float]]:
    """Hand credits down the tree. `costs` and the answer follow `claims_in`.

    Gives what each claim spends, and what it was offered: the credits that it could have spent.
    """
    remaining = iter(costs)
    root = _priced(tree, remaining)
    committed = sum(cost for cost, c in zip(costs, claims_in(tree), strict=True) if c.committed)
    _hand_down(root, max(credits - committed, 0.0))
    return [
        (leaf.cost, math.inf) if leaf.is_firm else (min(leaf.cost, leaf.offered), leaf.offered)
        for leaf in _leaves(root)
    ]


class _Node:
    __slots__ = ("children", "committed", "cost", "floor", "is_firm", "offered", "rank", "weight")

    def __init__(self, tree: Branch | Claim, cost: float, children: list["_Node"] | None) -> None:
        self.weight, self.rank, self.cost, self.children = tree.weight, tree.rank, cost, children
        self.committed = isinstance(tree, Claim) and tree.committed
        self.is_firm = isinstance(tree, Claim) and (tree.committed or tree.guaranteed)
        self.floor = cost if self.is_firm and not self.committed else 0.0
        """What the guaranteed claims in it cost."""
        for child in children or ():
            self.floor += child.floor
        self.offered = 0.0

    @property
    def shares_in(self) -> bool:
        return self.weight > 0 and not self.committed


def _priced(tree: Branch | Claim, costs: Iterator[float]) -> _Node:
    if isinstance(tree, Claim):
        return _Node(tree, next(costs), None)
    children = [_priced(child, costs) for child in tree.children]
    cost = sum(child.cost if child.shares_in else child.floor for child in children)
    return _Node(tree, cost, children)


def _leaves(node: _Node) -> Iterator[_Node]:
    if node.children is None:
        yield node
    for child in node.children or ():
        yield from _leaves(child)


def _hand_down(node: _Node, credits: float) -> None:
    node.offered = credits
    if not node.children:
        return
    sharing = [child for child in node.children if child.shares_in]
    sharing.sort(key=lambda child: (child.rank, child.cost / child.weight))
    credits = max(credits - node.floor, 0.0)
    for _, of_one_rank in groupby(sharing, key=lambda child: child.rank):
        equals = list(of_one_rank)
        while equals:
            level, left = _level(equals, credits + sum(child.floor for child in equals))
            # One whose guarantees cost more than its share has those, and the rest share anew.
            above = [child for child in equals if child.floor <= level * child.weight]
            if len(above) == len(equals):
                credits = left
                break
            equals = above
        for child in equals:
            _hand_down(child, level * child.weight)


def _level(equals: list[_Node], credits: float) -> tuple[float, float]:
    """The offer for each unit of weight, and the credits left. `equals` begin with the cheapest."""
    # Summed from the end, so that a huge weight that has left does not swallow a tiny one.
    weights, level = [0.0], 0.0
    for child in reversed(equals):
        weights.append(weights[-1] + child.weight)
    for child in equals:
        level = credits / weights.pop()
        credits = max(credits - min(child.cost, level * child.weight), 0.0)
    # The last offer is the highest, and a child that is content was free to take it.
    return level, credits
