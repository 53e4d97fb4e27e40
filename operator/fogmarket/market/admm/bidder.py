"""One service's side of the auction. Its demand and cap stay here."""

import math

import numpy as np
from numpy.typing import ArrayLike

from fogmarket.market.admm.messages import (
    MOST_OF_A_NODE,
    RELAXATION,
    REPORT_BOUND,
    RHO_RANGE,
    SHARPNESS,
    Report,
    Signal,
    flatten,
    report_size,
)
from fogmarket.market.admm.steps import best_purchase
from fogmarket.market.certificate import TOLERANCE
from fogmarket.market.model import Floats, Market

CURIOSITY = 0.3
"""How readily a bidder enters a node, as if it held this part of an even spread there."""
BALANCING = 0.12
"""How strongly rho answers an imbalance between the primal and the dual residual."""
ADAPTATION = 0.5
"""The part of the way, in logarithms, that penalties move to their targets at first."""
SETTLING = 100
"""The iteration from which penalties adapt ever less, as ADMM's convergence needs."""


class Bidder:
    """Answers each signal with a report, which only has to reach the auctioneer in a sum.

    It has a penalty for each node, kept as its inverse, the *give*: the units by which it moves
    for each credit of difference in cost. The give is what it holds, over what a unit is worth
    to it and over rho. So measures, budgets and node sizes cancel, and rho starts at 1.
    """

    def __init__(
        self,
        capacity: ArrayLike,
        demand: ArrayLike,
        budget: float,
        max_units: float = math.inf,
        eligible: ArrayLike | None = None,
        max_node_units: ArrayLike | None = None,
        earlier: "Bidder | None" = None,
    ) -> None:
        market = Market(
            capacity, _row(demand), [budget], [max_units],
            None if eligible is None else _row(eligible),
            None if max_node_units is None else _row(max_node_units),
        )  # fmt: skip
        self._market, self._goods = market, market.capacity.shape
        self._nodes = np.flatnonzero(market.usable[0] & (not market.idle_reasons[0]))
        needs, supply = market.demand_at(0, self._nodes), market.capacity[self._nodes]
        self._needs = np.divide(needs, supply, out=np.zeros_like(needs), where=needs > 0)
        rows, columns = np.triu_indices(self._goods[1])
        self._need_pairs = self._needs[:, rows] * self._needs[:, columns]
        self._fits = 1 / self._needs.max(axis=1, initial=0.0)
        self._limits = np.full(len(self._nodes), np.inf)
        if market.max_node_units is not None:
            self._limits = market.max_node_units[0, self._nodes]
        self._cap = float(market.max_units[0])
        self._room = np.minimum(self._limits, MOST_OF_A_NODE * np.minimum(self._fits, self._cap))
        self._budget = 0.0
        self._anchor, self._move = np.zeros((2, len(self._nodes)))
        self._give, self._rho = np.ones((2, len(self._nodes)))
        self.units: Floats = np.zeros(self._goods[0])
        """(M,): what it asked for in its last report."""
        self._inherited = np.zeros(self._goods[0])
        if earlier is not None and earlier._goods == self._goods:
            self._inherited = earlier.units if earlier.units.any() else earlier._inherited

    @property
    def bundle(self) -> Floats:
        """(M, R): the resources that `units` take, in the market's own measures."""
        return self._market.usage(self.units[None])

    def step(self, signal: Floats) -> Floats:
        """Choose units at the signal's prices. Raises ValueError for a malformed signal."""
        heard = Signal.read(signal, self._goods)
        if min(heard.money, heard.scale.min(initial=1.0)) <= 0:
            raise ValueError("the signal's money and scales must be positive")
        if not len(self._nodes):
            return np.zeros(report_size(self._goods))
        self._budget = float(self._market.budget[0] / heard.money)
        with np.errstate(all="ignore"):
            pushed = self._give * self._costs(heard.shift)
            slid = RELAXATION * self._move - pushed
            if heard.iteration:
                self._anchor = self._anchor + slid
            else:
                self._start(warm=bool(heard.warm))
            base = self._anchor - self._give * self._costs(heard.prices)
            units = best_purchase(base, self._give, self._room, self._budget, self._cap)
            self._move = units - self._anchor
            pace = ADAPTATION / (1 + (float(heard.iteration) / SETTLING) ** 2)
            if heard.iteration:
                self._balance(slid, pushed, pace)
            give = self._give * (self._wanted_give(units) / self._give) ** pace
            # Clipping the report instead would hide part of the response from the auctioneer.
            self._give = np.minimum(give, REPORT_BOUND * self._fits**2 / heard.scale[self._nodes])
            report = flatten(self._report(heard, units))
        if np.isnan(report).any():
            raise ValueError("the signal's numbers are out of range")
        self.units = self._on_all_nodes(units)
        return np.clip(report, -REPORT_BOUND, REPORT_BOUND)

    def _costs(self, prices: Floats) -> Floats:
        return np.asarray(np.einsum("jr,jr->j", self._needs, prices[self._nodes]))

    def _start(self, *, warm: bool) -> None:
        anchor = np.minimum(self._inherited[self._nodes], self._room)
        if not (warm and anchor.any()):
            anchor = np.minimum(self._budget * self._fits, self._room)
            anchor *= min(1.0, self._cap / anchor.sum())
        self._anchor, self._rho = anchor, np.ones(len(anchor))
        self._give = self._wanted_give(anchor)

    def _wanted_give(self, units: Floats) -> Floats:
        total = units.sum()
        spread = total * self._room / self._room.sum()
        return np.asarray((units + CURIOSITY * spread) * total / (self._budget * self._rho))

    def _balance(self, slid: Floats, pushed: Floats, pace: float) -> None:
        """Stiffen where prices move but the anchor does not, and soften where it is the reverse."""
        primal, dual = pushed**2 / self._give, slid**2 / self._give
        ratio = (primal + 0.1 * primal.mean() + 1e-30) / (dual + 0.1 * dual.mean() + 1e-30)
        rho = self._rho * np.clip(ratio, 1e-2, 1e2) ** (BALANCING * pace)
        self._rho = np.clip(rho, 1 / RHO_RANGE, RHO_RANGE)

    def _report(self, heard: Signal, units: Floats) -> Report:
        response = (self._give * heard.scale[self._nodes])[:, None] * self._need_pairs
        violation = np.minimum(self._violation(units, self._costs(heard.quoted)), 1.0)
        return Report(
            bundle=self._on_all_nodes(units[:, None] * self._needs),
            move=self._on_all_nodes(self._move[:, None] * self._needs),
            response=self._on_all_nodes(response),
            log_rho=np.log(self._rho).mean(),
            violation=violation**2,
            sharp_violation=(violation / TOLERANCE) ** SHARPNESS,
        )

    def _violation(self, units: Floats, costs: Floats) -> float:
        """The worst of: not satisfied, not frugal, and still moving."""
        total, at_limit = units.sum(), units >= self._limits
        cheapest = costs.min(where=~at_limit, initial=np.inf)
        if at_limit.any():
            cheapest = min(cheapest, self._budget / total)
        wanted = min(self._cap, self._budget / cheapest)
        # Stricter than the certificate, which lets a rich, satiated service crowd a poor one.
        outlay = np.clip(
            np.maximum(costs, cheapest) @ units, TOLERANCE * self._budget, self._budget
        )
        overpaid = np.maximum(costs - cheapest, 0) @ units / outlay
        return float(max(abs(total / wanted - 1), overpaid, abs(self._move.sum()) / total))

    def _on_all_nodes(self, values: Floats) -> Floats:
        spread = np.zeros((self._goods[0], *values.shape[1:]))
        spread[self._nodes] = values
        return spread


def _row(values: ArrayLike) -> ArrayLike:
    return [values]  # type: ignore[return-value]
