"""One service's grants, set against its pods."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fogmarket.api.names import BANDWIDTH
from fogmarket.records.bodies import Resources
from fogmarket.records.node_index import NodeIndex
from fogmarket.records.pod_set_ids import pod_set_ids
from fogmarket.records.pods import PodRecord, footprint
from fogmarket.records.resources import SLOTS, Floats, less, total
from fogmarket.records.services import Grant, ServiceRecord
from fogmarket.records.sizes import PerNode, pod_size

_REMEMBERED_SIZES = 64
ANY_POD = ""
"""In place of a pod set's id, where a grant's places are for any of the service's pods."""


class Assignment(NamedTuple):
    """A pod that is bound to a node, or is being bound."""

    pod: PodRecord
    node: str


class Size(NamedTuple):
    need: dict[str, PerNode | float]
    """A plain number where it is the same on all nodes, which is quicker to compare."""
    units: PerNode


class Tally(NamedTuple):
    """The service on one node."""

    used: Resources
    reserved: Resources
    """What its empty places will take."""
    open: dict[str, int]
    empty: dict[str, int]
    """Both by pod set. An empty place is open unless it is held back."""
    beyond: dict[str, int]
    """Live pods less places, by pod set."""
    running_units: float
    empty_units: float


class Account:
    def __init__(self, service: ServiceRecord, index: NodeIndex) -> None:
        self.tallies: dict[int, Tally] = {}
        """By the node's position."""
        self._with_places: dict[int, Tally] = {}
        """Those of them that have a place without a pod, which are few."""
        self._index, self._sizes = index, dict[object, Size]()
        self.set_service(service)

    def set_service(self, service: ServiceRecord) -> None:
        """For a change of status. Another spec takes a new account."""
        self.service, self.grants = service, {grant.node: grant for grant in service.grants}
        self.known_sets = frozenset(service.status.pod_sets or ())
        loan = service.status.loan
        self.nodes = self.grants.keys() | ({loan.node} if loan and loan.node else set())
        """Where it may have places."""

    def pod_set(self, pod: PodRecord) -> str:
        known = self.known_sets
        return (
            next((each for each in pod_set_ids(pod) if each in known), ANY_POD)
            if known
            else ANY_POD
        )

    def size(self, request: Resources) -> Size:
        if (key := tuple(request.items())) not in self._sizes:
            if len(self._sizes) >= _REMEMBERED_SIZES:
                self._sizes.clear()
            need, units = {name: np.array([amount]) for name, amount in key}, np.ones(1)
            if self.service.spec:
                per_unit, units = pod_size(self.service.spec, request, self._index)
                need = {name: amount * units for name, amount in per_unit.items()}
            plain = {name: each.item() if len(each) == 1 else each for name, each in need.items()}
            self._sizes[key] = Size(plain | {SLOTS: 1.0}, units)
        return self._sizes[key]

    def places(self, pod: PodRecord, *, held_back_too: bool = False) -> Floats:
        """The pod's open places on each node."""
        places, pod_set = np.zeros(len(self._index.nodes)), self.pod_set(pod)
        for node, tally in self._with_places.items():
            counts = tally.empty if held_back_too else tally.open
            if ANY_POD in counts:
                places[node] = counts[ANY_POD] * _has_room_for(pod.request, tally.reserved)
            elif pod_set in counts:
                places[node] = counts[pod_set]
        return places

    def runs_all_it_is_granted(self, pod: PodRecord) -> bool:
        """Of pods like this one, on whichever nodes."""
        pod_set = self.pod_set(pod)
        return sum(tally.beyond.get(pod_set, 0) for tally in self.tallies.values()) >= 0

    def forget(self, position: int) -> None:
        self.tallies.pop(position, None)
        self._with_places.pop(position, None)

    def count(self, node: str, pods: Sequence[PodRecord]) -> Tally:
        """Brings the node's tally up to date. `pods` are the service's there."""
        position, grant = self._index.position[node], self.grants.get(node) or Grant(node, 0, 0, {})
        by_set, beyond, running = defaultdict(list), defaultdict[str, int](int), 0.0
        for pod in pods:
            need, units = self._size_on(pod, position)
            pod_set = ANY_POD if grant.pod_sets is None and grant.pods else self.pod_set(pod)
            by_set[pod_set].append(need)
            beyond[pod_set] += pod.live
            running += units * pod.live
        opened, empty, in_places = dict[str, int](), dict[str, int](), list[Resources]()
        for pod_set, places in (grant.pod_sets or {ANY_POD: grant.places_for(ANY_POD)}).items():
            in_places += by_set[pod_set][: places.pods]
            beyond[pod_set] -= places.pods
            if (unfilled := places.pods - len(by_set[pod_set])) > 0:
                empty[pod_set] = unfilled
            if unfilled > places.held_back:
                opened[pod_set] = unfilled - places.held_back
        reserved = dict[str, float]()
        if empty or not self.service.mode.selects_pods:
            left = less({**grant.resources, SLOTS: grant.pods}, total(in_places))
            reserved = {name: amount for name, amount in left.items() if amount > 0}
            if (grant.pods or grant.units) and not grant.resources:
                # The status had no room to say how large the places are.
                reserved = {SLOTS: np.inf} if empty or not grant.pods else {}
        loan = self.service.status.loan
        if loan and loan.node == node and loan.pod_set:
            lent = (loan.pods or 0) - len(by_set[loan.pod_set])
            if lent > opened.get(loan.pod_set, 0):
                opened[loan.pod_set] = lent
        used = total(need for needs in by_set.values() for need in needs)
        empty_units = (grant.units or 0) * sum(empty.values()) / max(grant.pods, 1)
        tally = Tally(used, reserved, opened, empty, beyond, running, empty_units)
        self.forget(position)
        self.tallies[position] = tally
        if opened or empty:
            self._with_places[position] = tally
        return tally

    def _size_on(self, pod: PodRecord, node: int) -> tuple[Resources, float]:
        spec = self.service.spec
        if pod.sizing:
            grant = self.grants.get(pod.node)
            held = pod.sizing.bandwidth_within(grant.resources.get(BANDWIDTH, 0.0) if grant else 0)
            return {**pod.request, SLOTS: 1.0, BANDWIDTH: held}, pod.sizing.units
        if not (spec and (spec.base_demand or spec.node_demands)):
            return footprint(pod), 1.0
        need, units = self.size(pod.request)
        return {name: _on(each, node) for name, each in need.items()}, _on(units, node)


def _on(amount: PerNode | float, node: int) -> float:
    return amount if isinstance(amount, float) else float(amount[node % len(amount)])


def _has_room_for(request: Resources, left: Resources) -> bool:
    """Where places are for any of a service's pods, their requests must fit the grant as well."""
    # Grants are published rounded down, to millicores and to whole bytes.
    return left.get(SLOTS) == np.inf or all(
        amount <= left.get(name, 0.0) + (1e-6 if name == "cpu" else 0.999)
        for name, amount in request.items()
    )
