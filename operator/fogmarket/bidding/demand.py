"""What one service needs of a node, and in what sizes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import reduce

import numpy as np

from fogmarket.api.fogservice import FogServiceSpec
from fogmarket.api.names import BANDWIDTH
from fogmarket.records.bodies import Resources
from fogmarket.records.node_index import Mask, NodeIndex
from fogmarket.records.nodes import NodeRecord
from fogmarket.records.pods import PodRecord
from fogmarket.records.resources import (
    SLOTS,
    Floats,
    comes_in_pieces,
    floor_amounts,
    largest,
    total,
)
from fogmarket.records.services import Grant
from fogmarket.records.sizes import PerNode, pod_size, stated_demand, units_in
from fogmarket.records.templates import init_peak, unsized_request

# Below these, a container does not start or its limit is refused.
_SMALLEST_LIMITS = {"cpu": 0.01, "memory": 16 * 2.0**20, BANDWIDTH: 1000.0}


@dataclass(frozen=True)
class Demand:
    per_unit: Mapping[str, PerNode]
    step: PerNode
    """Units in a pod or a GPU; 0 where divisible."""
    minimum: PerNode
    """The fewest units worth granting on a node."""
    fixed: Resources = field(default_factory=dict)
    """Needed on each node that the service runs on, however few units it has there."""

    def needs(self, units: PerNode) -> dict[str, PerNode]:
        """What a grant of this many units takes."""
        needs = {name: amount * units for name, amount in self.per_unit.items()}
        for name in needs:
            if name != SLOTS and comes_in_pieces(name):
                needs[name] = np.ceil(needs[name] - 1e-9)
        for name, amount in self.fixed.items():
            needs[name] = needs.get(name, np.zeros_like(units)) + amount
        return needs

    def least_needs(self) -> dict[str, PerNode]:
        return self.needs(np.maximum(self.minimum, 1e-6))

    def grants(self, granted: Floats, nodes: Sequence[NodeRecord]) -> list[Grant]:
        """Units on each node, as the pods and resources that they stand for."""
        where = np.flatnonzero(granted)
        units, needs = granted[where], self.on(where).needs(granted[where])
        columns = {name: floor_amounts(name, each).tolist() for name, each in needs.items()}
        pods = columns.pop(SLOTS, [0] * len(where))
        return [
            Grant(
                nodes[node].name,
                float(units[index]),
                int(pods[index]),
                {name: each[index] for name, each in columns.items() if each[index] > 0},
            )
            for index, node in enumerate(where.tolist())
        ]

    def on(self, nodes: np.ndarray) -> "Demand":
        def pick(values: PerNode) -> PerNode:
            return values if len(values) == 1 else values[nodes]

        demand = {name: pick(amounts) for name, amounts in self.per_unit.items()}
        return Demand(demand, pick(self.step), pick(self.minimum), self.fixed)


def advisory_demand(spec: FogServiceSpec, nodes: NodeIndex) -> Demand:
    demand = stated_demand(spec, spec.base_demand or {}, nodes)
    return Demand(demand, step=_units_per_piece(demand), minimum=np.zeros(1))


def sized_demand(spec: FogServiceSpec, overhead: Resources, nodes: NodeIndex) -> Demand:
    """`overhead` is what admission has been seen to add for the pods' RuntimeClass."""
    demand = stated_demand(spec, spec.base_demand or {}, nodes)
    fixed = unsized_request(spec) | {SLOTS: 1.0}
    floors = _least_sizes(spec, fixed)
    minimum = np.array([spec.min_pod_units or min(1.0, spec.max_units or np.inf)])
    for name in floors.keys() & demand.keys():
        minimum = np.maximum(minimum, units_in(floors[name], demand[name], otherwise=0.0))
    return Demand(demand, _units_per_piece(demand), minimum, total([fixed, overhead]))


def bundle_demand(
    spec: FogServiceSpec, bundle: Mapping[str, Floats], nodes: int
) -> tuple[Demand, Mask]:
    """A demand whose one unit is the whole bundle on a node, and where that is enough to run."""
    fixed = unsized_request(spec) | {SLOTS: 1.0} if spec.template else {}
    demand = {name: np.maximum(each - fixed.get(name, 0.0), 0.0) for name, each in bundle.items()}
    usable = np.zeros(nodes, dtype=bool)
    for amounts in demand.values():
        usable |= amounts > 0
    minimum = np.zeros(1)
    for name, least in _least_sizes(spec, fixed).items() if spec.template else ():
        if name in demand and bundle[name].any():
            minimum = np.maximum(minimum, units_in(least, demand[name], otherwise=2.0))
    return Demand(demand, _units_per_piece(demand), minimum, fixed), usable & (minimum <= 1)


def _least_sizes(spec: FogServiceSpec, fixed: Resources) -> Resources:
    # An init container that is larger than the rest of the pod sets the pod's request.
    peaks = {name: peak - fixed.get(name, 0.0) for name, peak in init_peak(spec).items()}
    return largest([_SMALLEST_LIMITS, peaks])


def whole_pod_demand(spec: FogServiceSpec, pods: Sequence[PodRecord], nodes: NodeIndex) -> Demand:
    """A place in the quota has room for any of the pods, so unequal ones count as the largest."""
    request = largest({id(pod.request): pod.request for pod in pods}.values())
    per_unit, worth = pod_size(spec, request, nodes)
    return Demand(per_unit | {SLOTS: 1 / worth}, step=worth, minimum=worth)


def _units_per_piece(demand: Mapping[str, PerNode]) -> PerNode:
    pieces = [units_in(1.0, each, 0.0) for name, each in demand.items() if comes_in_pieces(name)]
    return reduce(np.maximum, pieces, np.zeros(1))
