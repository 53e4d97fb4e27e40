"""What a unit, and a whole pod, take of each node. The bids and the extender both count by this."""

from functools import reduce
from typing import NamedTuple

import numpy as np

from fogmarket.api.fogservice import FogServiceSpec
from fogmarket.records.bodies import Resources
from fogmarket.records.node_index import NodeIndex
from fogmarket.records.resources import Floats

PerNode = Floats
"""An array over the nodes, or of length 1 where they are all alike."""


class PodSize(NamedTuple):
    per_unit: dict[str, PerNode]
    units: PerNode


def pod_size(spec: FogServiceSpec, request: Resources, nodes: NodeIndex) -> PodSize:
    """A pod is worth the units that its request covers, and takes all that those need."""
    worth = np.ones(1)
    if not (spec.base_demand or spec.node_demands):
        return PodSize({name: np.array([float(request[name])]) for name in sorted(request)}, worth)
    unit = stated_demand(spec, spec.base_demand or request, nodes)
    if spec.base_demand:
        covers = [units_in(request[r], unit[r], np.inf) for r in request.keys() & unit.keys()]
        worth = reduce(np.minimum, covers, np.full(1, np.inf))
        worth = np.where(np.isfinite(worth), worth, 1.0)
    per_unit = {
        name: np.maximum(request.get(name, 0.0) / worth, unit.get(name, 0.0))
        for name in sorted(request.keys() | unit.keys())
    }
    return PodSize(per_unit, worth)


def stated_demand(spec: FogServiceSpec, base: Resources, nodes: NodeIndex) -> dict[str, PerNode]:
    """What one unit needs. On each node, the first entry of `nodeDemands` that matches counts."""
    demand = {name: np.array([amount], dtype=float) for name, amount in base.items()}
    unmatched = np.ones(len(nodes.nodes), dtype=bool)
    for entry in spec.node_demands:
        matched = unmatched & nodes.matching(entry.term)
        unmatched &= ~matched
        for name, amount in entry.demand.items() if matched.any() else ():
            demand[name] = np.where(matched, amount, demand.get(name, 0.0))
    return {name: amounts for name, amounts in demand.items() if amounts.any()}


def units_in(amount: float, per_unit: PerNode, otherwise: float) -> PerNode:
    return np.divide(amount, per_unit, out=np.full_like(per_unit, otherwise), where=per_unit > 0)
