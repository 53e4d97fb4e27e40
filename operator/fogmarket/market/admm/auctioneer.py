"""The side of the auction that sets prices. It knows capacity, budgets and sums of reports."""

import math
from typing import NamedTuple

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
    symmetric,
)
from fogmarket.market.admm.steps import clearing_prices
from fogmarket.market.certificate import TOLERANCE
from fogmarket.market.model import Floats, SolveError, read_amounts

MOST_ITERATIONS = 2000
STOP_AT = 0.4 * TOLERANCE
"""Well inside the certificate, as totals can be further from the equilibrium than it is."""
CLEARLY_NOT_FULL = 0.99
HIGHEST_PRICE = 100.0
"""No equilibrium price is above 1, all the money there is; this keeps rubbish from overflowing."""
SCALED_RESPONSE = 100.0
"""The size at which each node's response is kept: far from both ends of fixed point."""
ROUNDING = 2.0**-30
"""More than fixed point can change one entry of one report."""


class ImplausibleSum(SolveError):
    """Honest bidders cannot have produced this total."""


class NotConverged(SolveError):
    """The iteration limit was reached."""


class Progress(NamedTuple):
    """One iteration, as the sums show it."""

    residual: float
    """The estimate of the certificate."""
    primal: float
    """The most by which a good is overfilled, or a priced one unsold, as a part of its capacity."""
    dual: float
    """The most by which a service is unsatisfied, overpays or still moves; an upper estimate."""
    rho: float
    """The geometric mean of the bidders' self-tuned factors on their penalties."""


class Auctioneer:
    """Broadcast `signal`, `absorb` the sum of the reports, and repeat until `done`."""

    def __init__(
        self, capacity: ArrayLike, budgets: ArrayLike, earlier: "Auctioneer | None" = None
    ) -> None:
        self._capacity = read_amounts("capacity", capacity)
        budgets = read_amounts("budgets", budgets)
        if self._capacity.ndim != 2 or budgets.ndim != 1:
            raise ValueError(
                "capacity and budgets must have shapes (nodes, resources) and (services,), "
                f"not {self._capacity.shape} and {budgets.shape}"
            )
        self._goods, self._bidders = self._capacity.shape, len(budgets)
        self._money = float(budgets.sum()) or 1.0
        self.done = False
        self.residual = math.inf
        self.trace: list[Progress] = []
        self.demanded: Floats = np.zeros(self._goods)
        """(M, R): the last sum of bundles, in the market's own measures."""
        self._shift: Floats = np.zeros(self._goods)
        supply = self._capacity.sum(axis=0)
        self._prices = self._capacity / np.where(supply > 0, supply * np.count_nonzero(supply), 1)
        self._scale = np.full(self._goods[0], 1e-2 / max(self._goods[0], 1))
        self._warm = False
        if earlier is not None and earlier._goods == self._goods and earlier.iterations:
            self._warm = True
            self._prices = np.where(self._capacity > 0, earlier._quoted, 0.0)
            self._scale = np.minimum(self._scale, earlier._scale)
        self._quoted: Floats = self._prices

    @property
    def iterations(self) -> int:
        return len(self.trace)

    @property
    def prices(self) -> Floats:
        """(M, R): credits per unit of capacity."""
        return self._money * self._quoted / np.where(self._capacity > 0, self._capacity, 1)

    @property
    def signal(self) -> Floats:
        iteration, warm, money = np.array([self.iterations, self._warm, self._money])
        return flatten(
            Signal(iteration, warm, money, self._prices, self._shift, self._quoted, self._scale)
        )

    def absorb(self, total: Floats) -> None:
        """Take the sum of every bidder's answer to `signal`. An implausible one changes nothing."""
        report = self._plausible(total)
        used = np.maximum(report.bundle, 0.0)
        self.demanded = used * self._capacity
        self.trace.append(self._progress(report))
        self.residual = self.trace[-1].residual
        self.done = self.residual <= STOP_AT
        if self.done:
            return
        if self.iterations >= MOST_ITERATIONS:
            best = min(progress.residual for progress in self.trace)
            raise NotConverged(
                f"no equilibrium after {self.iterations} iterations: "
                f"the best residual was {best:.2g}, and the limit is {TOLERANCE:g}",
                best,
            )
        excess = used + (RELAXATION - 1) * report.move - 1
        self._reprice(symmetric(report.response, self._goods[1]), excess)
        self._quoted = np.where(used >= CLEARLY_NOT_FULL, self._prices, 0.0)

    def _plausible(self, total: Floats) -> Report:
        try:
            report = Report.read(total, self._goods)
        except ValueError as error:
            raise ImplausibleSum(str(error)) from None
        noise, count = ROUNDING * self._bidders, self._bidders
        response = symmetric(report.response, self._goods[1])
        squares = (report.response, report.violation, report.sharp_violation)
        faults = {
            "is out of range": np.abs(total).max() > REPORT_BOUND * count,
            "holds a negative bundle": (report.bundle < -noise).any(),
            "holds more than all can ask for": (
                report.bundle > MOST_OF_A_NODE * count + noise
            ).any(),
            "holds goods that have no capacity": (report.bundle[self._capacity == 0] > noise).any(),
            "holds a negative square": any((part < -noise).any() for part in squares),
            "holds an impossible rho": abs(report.log_rho) > count * math.log(RHO_RANGE) + noise,
            "holds a response that rises with prices": (
                np.linalg.eigvalsh(response) < -noise * self._goods[1]
            ).any(),
        }
        for fault, found in faults.items():
            if found:
                raise ImplausibleSum(f"the sum of reports {fault}")
        return report

    def _progress(self, report: Report) -> Progress:
        # Trimming cuts everything on a node by its worst excess, and so each service by no more.
        cut = report.bundle.max(axis=1, initial=1.0, keepdims=True)
        excess = float(cut.max(initial=1.0)) - 1
        unsold = float((1 - report.bundle / cut).max(where=self._quoted > 0, initial=0.0))
        if report.sharp_violation < REPORT_BOUND:
            own = TOLERANCE * max(float(report.sharp_violation), 0.0) ** (1 / SHARPNESS)
        else:
            own = max(math.sqrt(abs(report.violation)), TOLERANCE * REPORT_BOUND ** (1 / SHARPNESS))
        rho = math.exp(report.log_rho / max(self._bidders, 1))
        return Progress(max(own + excess, unsold), max(excess, unsold), own, rho)

    def _reprice(self, response: Floats, excess: Floats) -> None:
        """Set the prices at which the bidders' next anchors fit the nodes."""
        size = np.trace(response, axis1=1, axis2=2)
        # A good that nobody responds to, or two that all need in one ratio, make it singular.
        ridge = 1e-6 * np.abs(size) + 2 * ROUNDING * max(self._bidders, 1) * self._goods[1]
        response = response + ridge[:, None, None] * np.eye(self._goods[1])
        prices = clearing_prices(response / self._scale[:, None, None], self._prices, excess)
        prices = np.minimum(prices, HIGHEST_PRICE)
        self._prices, self._shift = prices, prices - self._prices
        rescaled = self._scale * SCALED_RESPONSE / np.maximum(size, 1e-2)
        self._scale = np.where(size > 0, np.clip(rescaled, 1e-30, 1e30), self._scale)
