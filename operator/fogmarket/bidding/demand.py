"""What one service needs of a node, and in what sizes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, reduce

import numpy as np

from fogmarket.api.fogservice import FogServiceSpec
from fogmarket.bidding.sized.fixed_costs import FixedCosts
from fogmarket.records.bodies import Resources
from fogmarket.records.node_index import Mask, NodeIndex
from fogmarket.records.pods import PodRecord
from fogmarket.records.resources import (
    SLOTS,
    Floats,
    floor_amounts,
    largest,
    piece_size,
)
from fogmarket.records.services import Grant
from fogmarket.records.sizes import PerNode, pod_size, stated_demand, units_in


@dataclass(frozen=True)
class Demand:
    per_unit: Mapping[str, PerNode]
    step: PerNode
    """Units in a pod, a GPU or a huge page; 0 where divisible."""
    minimum: PerNode
    """The fewest units worth granting on a node."""
    fixed: Resources = field(default_factory=dict)
    """Needed on each node that the service runs on, however few units it has there."""

    @cached_property
    def least_step(self) -> float:
        return float(self.step.min())

    def sizes(self, units: PerNode) -> dict[str, PerNode]:
        """What this many units need, in whole devices and pages."""
        sizes = {name: amount * units for name, amount in self.per_unit.items()}
        for name in sizes:
            if piece := piece_size(name):
                sizes[name] = np.ceil(sizes[name] / piece - 1e-9) * piece
        return sizes

    def needs(self, units: PerNode) -> dict[str, PerNode]:
        """What a grant of this many units takes."""
        needs = self.sizes(units)
        for name, amount in self.fixed.items():
            needs[name] = needs.get(name, np.zeros_like(units)) + amount
        return needs

    def least_needs(self) -> dict[str, PerNode]:
        return self.needs(np.maximum(self.minimum, 1e-6))

    def grants(self, granted: Sequence[tuple[int, float]], nodes: NodeIndex) -> list[Grant]:
        """Units on some nodes, as the pods and resources that they stand for."""
        where = np.array([node for node, _ in granted], dtype=np.intp)
        needs = self.on(where).needs(np.array([units for _, units in granted]))
        columns = {name: floor_amounts(name, each).tolist() for name, each in needs.items()}
        pods = columns.pop(SLOTS, [0] * len(where))
        return [
            Grant(
                nodes.nodes[node].name,
                units,
                int(pods[index]),
                {name: each[index] for name, each in columns.items() if each[index] > 0},
            )
            for index, (node, units) in enumerate(granted)
        ]

    def on(self, nodes: np.ndarray) -> "Demand":
        def pick(values: PerNode) -> PerNode:
            return values if len(values) == 1 else values[nodes]

        demand = {name: pick(amounts) for name, amounts in self.per_unit.items()}
        return Demand(demand, pick(self.step), pick(self.minimum), self.fixed)


def advisory_demand(spec: FogServiceSpec, nodes: NodeIndex) -> Demand:
    demand = stated_demand(spec, spec.base_demand or {}, nodes)
    return Demand(demand, step=_units_per_piece(demand), minimum=np.zeros(1))


def sized_demand(spec: FogServiceSpec, costs: FixedCosts, nodes: NodeIndex) -> Demand:
    demand, floors = stated_demand(spec, spec.base_demand or {}, nodes), costs.least_size
    minimum = np.array([spec.min_pod_units or min(1.0, spec.max_units or np.inf)])
    for name in floors.keys() & demand.keys():
        minimum = np.maximum(minimum, units_in(floors[name], demand[name], otherwise=0.0))
    return Demand(demand, _units_per_piece(demand), minimum, costs.requests)


def bundle_demand(
    costs: FixedCosts | None, bundle: Mapping[str, Floats], nodes: int
) -> tuple[Demand, Mask]:
    """A demand whose one unit is the whole bundle on a node, and where that is enough to run."""
    fixed = costs.requests if costs else {}
    demand = {name: np.maximum(each - fixed.get(name, 0.0), 0.0) for name, each in bundle.items()}
    usable = np.zeros(nodes, dtype=bool)
    for amounts in demand.values():
        usable |= amounts > 0
    minimum = np.zeros(1)
    for name, least in costs.least_size.items() if costs else ():
        if name in demand and bundle[name].any():
            minimum = np.maximum(minimum, units_in(least, demand[name], otherwise=2.0))
    return Demand(demand, _units_per_piece(demand), minimum, fixed), usable & (minimum <= 1)


def whole_pod_demand(spec: FogServiceSpec, pods: Sequence[PodRecord], nodes: NodeIndex) -> Demand:
    """A place in the quota has room for any of the pods, so unequal ones count as the largest."""
    request = largest({id(pod.request): pod.request for pod in pods}.values())
    per_unit, worth = pod_size(spec, request, nodes)
    return Demand(per_unit | {SLOTS: 1 / worth}, step=worth, minimum=worth)


def _units_per_piece(demand: Mapping[str, PerNode]) -> PerNode:
    pieces = [units_in(piece_size(name), each, 0.0) for name, each in demand.items()]
    return reduce(np.maximum, pieces, np.zeros(1))
