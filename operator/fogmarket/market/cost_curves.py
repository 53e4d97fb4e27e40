"""What a service would buy where its cheap nodes have limits, so that more costs more each.

Its team judges a claim by the average cost, which depends on how much the service buys. Where the
first units are nearly free, that feedback is too strong for a search that takes the cost as given.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fogmarket.market.model import Floats, Market

_HALVINGS = 24
_NEAR = 5e-5
"""So near to the end of its cheap nodes, as a part of them, a service counts as being there."""


class Response(NamedTuple):
    average: float
    budget: float
    """With which the service buys that much."""


class CostCurve:
    def __init__(self, market: Market, service: int, costs: Floats) -> None:
        """`costs` are those of a unit on each node."""
        assert market.max_node_units is not None
        nodes = np.flatnonzero(market.usable[service])
        nodes = nodes[np.argsort(costs[nodes], kind="stable")]
        ends = np.minimum(market.max_node_units[service, nodes].cumsum(), market.max_units[service])
        is_reached = ends > np.append(0.0, ends[:-1])
        self._costs, self._ends = costs[nodes[is_reached]], ends[is_reached]

    @property
    def rises(self) -> bool:
        return len(self._costs) > 1 and self._costs[-1] > self._costs[0] * (1 + 1e-6)

    def respond(self, bought_at: Callable[[float], float], credits: float) -> Response:
        """`bought_at` gives the units that its team would buy for it at an average cost."""
        most = float(self._ends[-1])
        if most < np.inf and bought_at(self._average(most)) >= most * (1 - 1e-9):
            return Response(self._average(most), np.inf)
        low, high = 0.0, min(most, float(self._ends[-2] + credits / self._costs[-1]))
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            low, high = (
                (middle, high) if bought_at(self._average(middle)) > middle else (low, middle)
            )
        step = min(int(np.searchsorted(self._ends, high * (1 + _NEAR))), len(self._ends) - 1)
        if step and not self._average(high * (1 - _NEAR)):
            # At an average cost of exactly 0, its team could pay for any number of units.
            high = float(self._ends[step - 1]) * (1 + _NEAR)
        return Response(self._average(high), float(self._costs[step]) * high)

    def _average(self, units: float) -> float:
        taken = np.diff(np.minimum(self._ends, units), prepend=0.0)
        return float(taken @ self._costs) / units
