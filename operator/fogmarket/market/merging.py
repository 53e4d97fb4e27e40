"""Nodes that are equal up to scale can be cleared as one, and then share its answer pro rata."""

from dataclasses import dataclass

import numpy as np

from fogmarket.market.model import Floats, Indices, Market

FEWEST_NODES = 200
LEAST_SHRINKAGE = 3
DIGITS = 12


@dataclass(frozen=True, eq=False)
class Merged:
    """A smaller market with the same totals and prices."""

    market: Market
    group: Indices
    """For each original node, the merged node that it is part of."""
    share: Floats
    """And how large a part."""

    def split(self, units: Floats, prices: Floats) -> tuple[Floats, Floats]:
        return units[:, self.group] * self.share, prices[self.group]


def merge_nodes(market: Market) -> Merged | None:
    """None if too few nodes are alike.

    About one node is left for each service. Each then hosts few, so the split answer is sparse.
    """
    services, nodes, _ = market.shape
    if market.demand.ndim == 3 or market.max_node_units is not None or nodes < FEWEST_NODES:
        return None
    relative = market.capacity / np.maximum(market.capacity.max(axis=0), np.finfo(float).tiny)
    size = np.maximum(relative.max(axis=1), np.finfo(float).tiny)
    mantissa, exponent = np.frexp(relative / size[:, None])
    traits = np.hstack([mantissa.round(DIGITS), exponent, np.packbits(market.usable, axis=0).T])
    at_once = max(nodes // services, 1)
    seen: dict[bytes, int] = {}
    groups: dict[tuple[bytes, int], int] = {}
    group = np.zeros(nodes, dtype=np.intp)
    for node, kind in enumerate(map(np.ndarray.tobytes, traits)):
        seen[kind] = seen.get(kind, -1) + 1
        group[node] = groups.setdefault((kind, seen[kind] // at_once), len(groups))
    if len(groups) * LEAST_SHRINKAGE > nodes:
        return None
    capacity = np.column_stack([np.bincount(group, supply) for supply in market.capacity.T])
    eligible = market.usable[:, np.unique(group, return_index=True)[1]]
    merged = Market(capacity, market.demand, market.budget, market.max_units, eligible)
    return Merged(merged, group, size / np.bincount(group, size)[group])
