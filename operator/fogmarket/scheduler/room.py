"""What is left on each node, by three measures."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from fogmarket.api.fogmarket import FogMarketSpec
from fogmarket.records.bodies import Resources
from fogmarket.records.node_index import Mask, NodeIndex, term_of
from fogmarket.records.nodes import NodeRecord, after_headroom, allocatable_by_resource
from fogmarket.records.resources import Floats
from fogmarket.records.sizes import PerNode

Need = Mapping[str, PerNode | float]
Table = dict[str, Floats]
"""For each resource, an amount on each node."""


class Room:
    def __init__(self, nodes: Sequence[NodeRecord], settings: FogMarketSpec) -> None:
        self.index = NodeIndex(nodes)
        self.traded = self.index.matching(term_of(settings.node_selector))
        self.schedulable: Mask = np.array(
            [not n.cordoned and n.not_ready_since is None for n in nodes], bool
        )
        self._allocatable = allocatable_by_resource(nodes, settings)
        self._sellable = after_headroom(self._allocatable, settings)
        self.unrequested = _copy(self._allocatable)
        """Allocatable less all requests: what the stock scheduler would check."""
        self.unused = _copy(self._sellable)
        """The same after headroom, and counting the bandwidth that pods are charged."""
        self.ungranted = _copy(self._sellable)
        """The same, less the grants that nothing runs in."""

    def update(self, node: int, requested: Resources, used: Resources, reserved: Resources) -> None:
        for name, whole in self._allocatable.items():
            self.unrequested[name][node] = whole[node] - requested.get(name, 0.0)
            unused = self.unused[name][node] = self._sellable[name][node] - used.get(name, 0.0)
            self.ungranted[name][node] = unused - reserved.get(name, 0.0)

    def emptiness(self, need: Need) -> Floats:
        """What would be left of each node's CPU and memory, as the scheduler's score has it."""
        parts = (
            (self.unrequested[name] - need.get(name, 0.0))
            / np.maximum(self._allocatable[name], 1e-9)
            for name in ("cpu", "memory")
        )
        return np.asarray(sum(parts))

    def fits(self, need: Need, left: Table) -> Mask:
        fitting = np.ones(len(self.index.nodes), dtype=bool)
        for name, amount in need.items():
            fitting &= (amount <= 0) | (amount * (1 - 1e-12) - 1e-6 <= left.get(name, 0.0))
        return fitting


def without(left: Table, charges: Iterable[tuple[Need, Floats | Mask]]) -> Table:
    """Each charge is a pod's need, and how many such pods to count on each node."""
    left = dict(left)
    for need, pods in charges:
        for name in need.keys() & left.keys():
            left[name] = left[name] - need[name] * pods
    return left


def _copy(table: Table) -> Table:
    return {name: amounts.copy() for name, amounts in table.items()}
