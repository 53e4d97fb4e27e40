"""A linear program over a growing set of (service, node) pairs, which HiGHS solves again warm."""

import highspy
import numpy as np

from fogmarket.market.model import Floats, Indices, Market, SolveError
from fogmarket.market.values import node_room, within_limits, worth

GAIN = 1e-6
"""A pair joins if a unit there is worth this fraction more than it costs."""
PRIMAL_SIMPLEX, DUAL_SIMPLEX = 4, 1
INTERIOR_FROM = 2_000
"""From this many columns, a cold start is quicker by the interior-point method."""


class PairProgram:
    """Maximises. Rows are each service's total, then each good, then the sum of all totals."""

    def __init__(self, market: Market, scale: Floats | None = None) -> None:
        services, nodes, resources = market.shape
        self.market = market
        self.room = within_limits(market, node_room(market))
        self.reach = worth(market, self.room)
        """(N,): the most that each service could get."""
        scale = self.reach if scale is None else scale
        self.scale = np.where(scale > 0, scale, 1.0)
        """(N,): the units in which each service's row counts."""
        self.outside = self.room > 0
        self.supply = np.where(market.capacity > 0, market.capacity, 1.0)
        self.highs = highspy.Highs()
        self.highs.setOptionValue("output_flag", False)
        self.highs.setOptionValue("presolve", "off")
        self.highs.setOptionValue("small_matrix_value", 1e-12)
        self.highs.changeObjectiveSense(highspy.ObjSense.kMaximize)
        self._sum_row = services + nodes * resources
        upper = np.full(self._sum_row + 1, np.inf)
        upper[services:-1] = 1
        none = np.zeros(0, dtype=np.int32)
        self.highs.addRows(len(upper), np.full(len(upper), -np.inf), upper, 0, none, none, none)
        self._columns: list[tuple[int, Indices, Indices, Floats]] = []
        self._in_sum = 0.0
        self._warm = False
        self.values, self._duals = np.zeros(0), np.zeros(len(upper))

    def bound_totals(self, least: Floats, most: Floats) -> None:
        for row, bounds in enumerate(zip(least / self.scale, most / self.scale, strict=True)):
            self.highs.changeRowBounds(row, *bounds)

    def require_sum(self, least: float) -> None:
        """Call this before adding pairs."""
        self._in_sum = len(self.scale) / least
        self.highs.changeRowBounds(self._sum_row, len(self.scale), np.inf)

    def add_pairs(
        self, service: Indices, node: Indices, reward: Floats | float, most: Floats
    ) -> None:
        """Add columns that earn `reward` for each unit, up to `most` units."""
        services, _, resources = self.market.shape
        size = np.minimum(self.room[service, node], self.scale[service])
        goods = self.market.demand_at(service, node) / self.supply[node]
        entries = np.column_stack([1 / self.scale[service], goods, size * 0 + self._in_sum])
        entries *= size[:, None]
        good_rows = services + node[:, None] * resources + np.arange(resources)
        rows = np.column_stack([service, good_rows, np.full(len(node), self._sum_row)])
        present = entries > 0
        counts = present.sum(axis=1)
        self._columns.append((self.highs.getNumCol(), service, node, size))
        self.highs.addCols(
            len(size),
            reward * size,
            np.zeros(len(size)),
            most / size,
            counts.sum(),
            (counts.cumsum() - counts).astype(np.int32),
            rows[present].astype(np.int32),
            entries[present],
        )
        self.outside[service, node] = False

    def limits(self, service: Indices, node: Indices) -> Floats:
        limits = self.market.max_node_units
        return np.full(len(node), np.inf) if limits is None else limits[service, node]

    def admit(self, service: Indices, node: Indices, reward: float) -> None:
        self.add_pairs(service, node, reward, self.limits(service, node))

    def run(self) -> None:
        """Solve from the last basis, and afresh if that fails."""
        large = self.highs.getNumCol() >= INTERIOR_FROM
        attempts = [("ipm", DUAL_SIMPLEX), ("simplex", DUAL_SIMPLEX)]
        if self._warm or not large:
            attempts.insert(0, ("simplex", PRIMAL_SIMPLEX))
        for method, strategy in attempts:
            self.highs.setOptionValue("solver", method)
            self.highs.setOptionValue("simplex_strategy", strategy)
            self.highs.setOptionValue("ipm_iteration_limit", 300)
            self.highs.setOptionValue("simplex_iteration_limit", 100 * self._sum_row + 1000)
            self.highs.run()
            status = self.highs.getModelStatus()
            if status == highspy.HighsModelStatus.kOptimal:
                solution = self.highs.getSolution()
                self.values, self._duals = np.array(solution.col_value), np.array(solution.row_dual)
                self._warm = True
                return
            self.highs.clearSolver()
        raise SolveError(f"HiGHS ended with: {self.highs.modelStatusToString(status)}")

    def units(self) -> Floats:
        units = np.zeros(self.room.shape)
        for first, service, node, size in self._columns:
            shares = self.values[first : first + len(size)]
            units[service, node] += np.where(shares > 1e-11, shares, 0) * size
        return units

    def duals(self, reward: float) -> tuple[Floats, Floats]:
        """What one more unit of each service is worth, and the (M, R) prices."""
        services = len(self.scale)
        worths = reward - self._duals[:services] / self.scale - self._duals[-1] * self._in_sum
        prices = self._duals[services:-1].reshape(self.supply.shape) / self.supply
        return np.maximum(worths, 0), np.maximum(prices, 0)

    def grow(self, reward: float) -> bool:
        """Admit the best new pair of each node and of each service; False if none gains."""
        worths, prices = self.duals(reward)
        costs = self.market.unit_costs(prices)
        gains = (worths[:, None] * (1 - GAIN) - costs) * np.minimum(self.room, self.scale[:, None])
        gains[~self.outside | (gains < 1e-10)] = 0
        if not gains.any():
            return False
        self.admit(*best_pairs(gains), reward)
        return True


def best_pairs(scores: Floats) -> tuple[Indices, Indices]:
    """A good pair for each node and each service. Noise keeps them from all choosing alike."""
    services, nodes = scores.shape
    noisy = scores * np.random.default_rng(0).uniform(0.5, 1, scores.shape)
    chosen = np.zeros(scores.shape, dtype=bool)
    chosen[noisy.argmax(axis=0), np.arange(nodes)] = True
    chosen[np.arange(services), noisy.argmax(axis=1)] = True
    service, node = np.nonzero(chosen & (scores > 0))
    return service, node
