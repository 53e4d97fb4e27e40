"""What each traded node has to sell."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from enum import StrEnum
from functools import cached_property

import numpy as np

from fogmarket.api.fogmarket import FogMarketSpec
from fogmarket.api.selectors import selects
from fogmarket.records.node_index import Mask, NodeIndex, term_of
from fogmarket.records.nodes import NodeRecord, after_headroom, allocatable_by_resource
from fogmarket.records.pods import PodRecord
from fogmarket.records.resources import SLOTS, Floats, floor_amounts
from fogmarket.records.services import Grant

BLIP_SECONDS = 60.0


class NodeState(StrEnum):
    READY = "Ready"
    BLIP = "Blip"
    """NotReady for under a minute: traded as before, but its pods are not touched."""
    CORDONED = "Cordoned"
    NOT_READY = "NotReady"


@dataclass(frozen=True, eq=False)
class Supply:
    index: NodeIndex
    states: list[NodeState]
    open: Mask
    """Nodes on which new grants can be made."""
    allocatable: dict[str, Floats]
    amounts: dict[str, Floats]
    """Per resource, over the nodes; inf where it is unconstrained."""
    unmanaged: dict[str, list[float]]
    """What pods outside the market request."""
    warnings: list[str]
    overdrawn: dict[str, Floats]
    """How far those pods reach into the headroom, or beyond the node."""
    yielding: Sequence[PodRecord]
    """Those of them that a waiting pod of the market outranks."""
    _by_priority: dict[int, "Supply"] = field(default_factory=dict, init=False)

    @property
    def nodes(self) -> Sequence[NodeRecord]:
        return self.index.nodes

    @cached_property
    def pooled(self) -> dict[str, float]:
        return {name: float(amounts.sum()) for name, amounts in self.amounts.items()}

    @cached_property
    def lost(self) -> Mask:
        return np.array([state is NodeState.NOT_READY for state in self.states], dtype=bool)

    def same_as(self, other: "Supply") -> bool:
        """But for the prices and taints that we write on nodes. The snapshot has the latest."""
        return self._contents() == other._contents()

    def _contents(self) -> object:
        tables = self.allocatable, self.amounts, self.overdrawn
        amounts = [{name: each.tobytes() for name, each in table.items()} for table in tables]
        return self.nodes, self.states, self.unmanaged, self.yielding, amounts

    def among(self, mask: Mask) -> list[NodeRecord]:
        return [self.nodes[index] for index in np.flatnonzero(mask).tolist()]

    def without(self, grants: Iterable[Grant]) -> "Supply":
        left = {name: amounts.copy() for name, amounts in self.amounts.items()}
        for grant in grants:
            for name, amount in {**grant.resources, SLOTS: grant.pods}.items():
                left[name][self.index.position[grant.node]] -= amount
        amounts = {name: floor_amounts(name, np.maximum(each, 0)) for name, each in left.items()}
        return replace(self, amounts=amounts)

    def with_headroom(self, resource: str) -> Floats:
        """What the plain scheduler would see free if the market's own pods were not there."""
        if resource not in self.allocatable:
            return self.of(resource)
        return self.allocatable[resource] - self.unmanaged[resource]

    def for_priority(self, priority: int) -> "Supply":
        """With the room of the pods outside the market that a pod of this priority may evict."""
        if priority not in self._by_priority:
            lower = [pod for pod in self.yielding if pod.priority < priority]
            freed = _requested(lower, self.index, self.amounts) if lower else {}
            amounts = {
                name: self.amounts[name] + np.maximum(each - self.overdrawn[name], 0.0)
                for name, each in freed.items()
            }
            self._by_priority[priority] = replace(self, amounts=amounts) if lower else self
        return self._by_priority[priority]

    def of(self, resource: str) -> Floats:
        return self.amounts[resource] if resource in self.amounts else np.zeros(len(self.nodes))


def read_supply(
    nodes: Sequence[NodeRecord],
    unmanaged: Iterable[PodRecord],
    settings: FogMarketSpec,
    *,
    now: float,
    in_use: set[str],
    yielding: Iterable[PodRecord] = (),
) -> Supply:
    """Allocatable, less the headroom and the requests of pods that the market does not manage."""
    selector = term_of(settings.node_selector)
    index = NodeIndex([node for node in nodes if selects(selector, node.labels)])
    allocatable = allocatable_by_resource(index.nodes, settings)
    taken, amounts, overdrawn = _requested(unmanaged, index, allocatable), {}, {}
    for name, whole in after_headroom(allocatable, settings).items():
        stated = np.isfinite(whole)
        left = np.maximum(np.where(stated, whole, 0.0) - taken[name], 0.0)
        amounts[name] = np.where(stated, floor_amounts(name, left), np.inf)
        overdrawn[name] = np.maximum(taken[name] - whole, 0.0)
    states = [_state(node, now, node.name in in_use) for node in index.nodes]
    return Supply(
        index=index,
        states=states,
        open=np.array([state in (NodeState.READY, NodeState.BLIP) for state in states], bool),
        allocatable=allocatable,
        amounts=amounts,
        unmanaged=taken,
        overdrawn=overdrawn,
        yielding=[pod for pod in yielding if pod.node in index.position],
        warnings=[
            f"Node {node.name}: {node.bandwidth_problem}"
            for node in index.nodes
            if node.bandwidth_problem
        ],
    )


def _requested(
    pods: Iterable[PodRecord], index: NodeIndex, resources: Iterable[str]
) -> dict[str, list[float]]:
    taken = {name: [0.0] * len(index.nodes) for name in resources}
    for pod in pods:
        if (node := index.position.get(pod.node or pod.nominated)) is not None:
            taken[SLOTS][node] += 1
            for name, amount in pod.request.items():
                if name in taken:
                    taken[name][node] += amount
    return taken


def _state(node: NodeRecord, now: float, in_use: bool) -> NodeState:
    if node.not_ready_since is None:
        return NodeState.CORDONED if node.cordoned else NodeState.READY
    if now - node.not_ready_since >= BLIP_SECONDS or not in_use:
        return NodeState.NOT_READY
    return NodeState.CORDONED if node.cordoned else NodeState.BLIP
