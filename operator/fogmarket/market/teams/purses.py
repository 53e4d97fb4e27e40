"""The teams' spending trees, as equations that Newton's method can solve.

A purse takes in credits, fills a fraction of its need with them, and passes on what is left:

    filled * (need + left) = income,    and `left` is 0 unless `filled` is 1.

It passes on `filled * left`, so that no credits are made or lost on the way to a solution.

A claim is a purse that needs the cost of its units. Ranks are a chain of purses. Siblings of one
rank draw on one more purse, whose `filled` is the level up to which each is offered credits.
"""

from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fogmarket.market.levels import OVERDRAFT, TRICKLE, Claims
from fogmarket.market.model import Floats
from fogmarket.market.presolve import Scaled
from fogmarket.market.spending import Branch, Claim

SHAVING = 1e-7
"""Comes off every claim, so that a node which the claims fill exactly stays free."""
_NEGLIGIBLE = 1e-5
_POOREST = 1e-9
"""A team counts as having at least this part of all budgets."""

Amounts = Mapping[int, float]
"""By buyer."""


class Purses(NamedTuple):
    """Amounts are in the scale of the market's buyers, and all budgets add up to 1."""

    fixed_need: Floats
    paid_for: sparse.coo_array
    """Purses by buyers: the amounts whose cost is a part of the need."""
    bought: sparse.coo_array
    """Buyers by purses: the amounts that a full purse buys."""
    fixed_income: Floats
    from_filled: sparse.coo_array
    from_left: sparse.coo_array
    """Both purses by purses: the income from each one's `filled`, and from what it passes on."""
    stake: Floats
    """The order of magnitude of its credits."""


class _Credits(NamedTuple):
    """A multiple of one purse's `filled` or `left`, or else a fixed sum."""

    factor: float
    of: str = "fixed"
    purse: int = 0


class _Spender(NamedTuple):
    """A tree, without the claims that are bought whatever they cost."""

    weight: float
    rank: int
    guaranteed: Amounts
    claim: Amounts
    children: list["_Spender"]


def purses_of(claims: Claims, whole: Scaled) -> Purses:
    return _Builder(claims, whole).build()


def _in_turn(siblings: list[_Spender]) -> list[list[_Spender]]:
    """By rank. One that is far lighter than another gets only what that leaves, so it follows."""
    turns: list[list[_Spender]] = []
    for each in sorted(siblings, key=lambda each: (each.rank, -each.weight)):
        last = turns[-1][-1] if turns else None
        if last and last.rank == each.rank and each.weight > _NEGLIGIBLE * last.weight:
            turns[-1].append(each)
        else:
            turns.append([each])
    return turns


class _Builder:
    def __init__(self, claims: Claims, whole: Scaled) -> None:
        self._claims, self._whole = claims, whole
        buyer_of = np.zeros(len(claims.team), dtype=np.intp)
        buyer_of[whole.services] = np.arange(len(whole.services))
        buyer = buyer_of[claims.service]
        amounts = np.minimum(claims.units / whole.unit_scale[buyer], whole.cap[buyer])
        self._claimed = zip(buyer.tolist(), (amounts * (1 - SHAVING)).tolist(), strict=True)
        self._unclaimed = claims.usable[whole.services] / whole.unit_scale
        self._unclaimed = np.minimum(self._unclaimed, whole.cap)
        self._unclaimed -= np.bincount(buyer, amounts, len(whole.cap))
        self._needs: list[float] = []
        self._entries: dict[str, list[tuple[int, int, float]]] = {
            name: [] for name in ("paid_for", "bought", "fixed", "filled", "left")
        }
        self._firm = Counter[int]()
        self._budget = 0.0

    def build(self) -> Purses:
        claims, whole, stakes = self._claims, self._whole, list[float]()
        budgets = np.maximum(claims.credits / (claims.credits.sum() or 1.0), _POOREST).tolist()
        unclaimed: list[list[int]] = [[] for _ in budgets]
        for buyer in np.flatnonzero(self._unclaimed > 1e-9 * whole.cap).tolist():
            unclaimed[claims.team[whole.services[buyer]]].append(buyer)
        for team, tree in enumerate(claims.market.spending_trees):
            self._firm, self._budget = Counter(), budgets[team]
            root, offer = self._spender(tree), _Credits(self._budget)
            if self._firm:
                offer = self._purse([offer], self._firm)
            if root:
                self._hand_down(root, offer)
            # What no claim asks for is still taken where it is free.
            for buyer in unclaimed[team]:
                self._purse([], {buyer: self._unclaimed[buyer] * (1 - SHAVING)}, buys=True)
            count = len(self._needs) - len(stakes)
            stakes += [self._budget / max(count, 1)] * count
            for buyer, amount in self._firm.items():
                self._purse([_Credits(OVERDRAFT)], {buyer: amount}, buys=True)
                stakes.append(max(self._budget, 1 / len(budgets)) / (count + len(self._firm)))
        purses, buyers, stake = len(stakes), len(whole.cap), np.array(stakes)
        return Purses(
            np.array(self._needs),
            self._matrix("paid_for", purses, buyers),
            self._matrix("bought", purses, buyers).T,
            self._matrix("fixed", purses, 1).sum(axis=1) + TRICKLE * stake,
            self._matrix("filled", purses, purses),
            self._matrix("left", purses, purses),
            stake,
        )

    def _spender(self, tree: Branch | Claim) -> _Spender | None:
        """Sets the firm claims aside. What is left may have nothing in it but guarantees."""
        if isinstance(tree, Branch):
            children = [each for each in map(self._spender, tree.children) if each]
            guaranteed = Counter[int]()
            for each in (each for each in children if each.guaranteed):
                guaranteed.update(each.guaranteed)
            buying = [each for each in children if each.claim or each.children]
            return _Spender(tree.weight, tree.rank, guaranteed, {}, buying)
        buyer, amount = next(self._claimed)
        if not amount:
            return None
        if tree.committed or tree.guaranteed:
            self._firm.update({buyer: amount})
            return None if tree.committed else _Spender(0.0, 0, {buyer: amount}, {}, [])
        return _Spender(tree.weight, tree.rank, {}, {buyer: amount}, [])

    def _hand_down(self, node: _Spender, offer: _Credits) -> _Credits:
        """Returns what it leaves."""
        if node.claim:
            return self._purse([offer], node.claim, buys=True)
        for child in (each for each in node.children if not each.weight):
            self._hand_down(child, _Credits(0.0))
        for first, *others in _in_turn([each for each in node.children if each.weight]):
            offer = (
                self._share([first, *others], offer) if others else self._hand_down(first, offer)
            )
        return offer

    def _share(self, siblings: list[_Spender], offer: _Credits) -> _Credits:
        # At this level, even the lightest sibling is offered more than the team has.
        top = 2 * self._budget / min(each.weight for each in siblings)
        left = self._purse([offer], {}, need=top * sum(each.weight for each in siblings))
        for each in siblings:
            own = _Credits(top * each.weight, "filled", left.purse)
            if each.guaranteed:
                # Guarantees use up its share. They are paid for already, so those credits return.
                beyond = self._purse([own], each.guaranteed)
                self._pay(left.purse, [own, beyond._replace(factor=-1.0)])
                own = beyond
            self._pay(left.purse, [self._hand_down(each, own)])
        return left

    def _purse(
        self, income: list[_Credits], amounts: Amounts, *, need: float = 0.0, buys: bool = False
    ) -> _Credits:
        """Returns what the new purse leaves."""
        purse = len(self._needs)
        self._needs.append(need)
        self._pay(purse, income)
        entries = [(purse, buyer, amount) for buyer, amount in amounts.items()]
        self._entries["paid_for"] += entries
        self._entries["bought"] += entries * buys
        return _Credits(1.0, "left", purse)

    def _pay(self, purse: int, income: list[_Credits]) -> None:
        for each in income:
            self._entries[each.of].append((purse, each.purse, each.factor))

    def _matrix(self, name: str, *shape: int) -> sparse.coo_array:
        rows, columns, values = np.array(self._entries[name]).reshape(-1, 3).T
        return sparse.coo_array((values, (rows.astype(np.intp), columns.astype(np.intp))), shape)
