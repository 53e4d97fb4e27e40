"""How many of a service's pods each node could run, were room no object."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from fogmarket.bidding.supply import Supply
from fogmarket.records.constraints import Constraints, Term
from fogmarket.records.node_index import Mask, NodeIndex
from fogmarket.records.pods import PodRecord
from fogmarket.records.resources import Floats
from fogmarket.records.snapshot import Snapshot

VolumeTerms = tuple[tuple[Term, ...], ...]


@dataclass
class Exclusion:
    """Where a service's quota has proved unbindable, for a cause that the market does not model."""

    cause: str
    pods: dict[str, int] = field(default_factory=dict)
    """The most pods to grant, by node."""
    everywhere: bool = False


class Places:
    def __init__(
        self, snapshot: Snapshot, supply: Supply, exclusions: Mapping[str, Exclusion]
    ) -> None:
        self.snapshot, self.supply, self.exclusions = snapshot, supply, exclusions
        self._index: NodeIndex = supply.index

    def wanted(self, constraints: Constraints, volumes: VolumeTerms = ()) -> Mask:
        """Where selectors, affinity and volumes allow a pod; taints are another matter."""
        mask = self._index.matching(constraints.required) & self._index.matching_any(
            constraints.any_of
        )
        for terms in volumes:
            mask &= self._index.matching_any(terms)
        return mask

    def volumes_of(self, namespace: str, claims: Sequence[str]) -> VolumeTerms:
        found = (self.snapshot.claims.get(f"{namespace}/{name}") for name in claims)
        volumes = (self.snapshot.volumes.get(claim.volume) for claim in found if claim)
        return tuple(volume.any_of for volume in volumes if volume and volume.any_of is not None)

    def kinds(
        self, pods: Sequence[PodRecord]
    ) -> dict[tuple[Constraints, VolumeTerms], list[PodRecord]]:
        """The pods, grouped by what decides where they may go."""
        kinds = defaultdict(list)
        for pod in pods:
            volumes = self.volumes_of(pod.namespace, pod.claims) if pod.claims else ()
            kinds[pod.constraints, volumes].append(pod)
        return kinds

    def count(self, nodes: Sequence[str]) -> Floats:
        position = self._index.position
        there = np.array([position[name] for name in nodes if name in position], dtype=int)
        return np.bincount(there, minlength=len(position)).astype(float)

    def for_whole_pods(self, pods: Sequence[PodRecord]) -> tuple[Mask, Floats, float]:
        """The nodes that some pod asks for; the most pods per node; and the most in all."""
        wanted = np.zeros(len(self.supply.nodes), dtype=bool)
        most, in_all = np.zeros(len(wanted)), 0.0
        running = self.count([pod.node for pod in pods])
        ours = {pod.key for pod in pods}
        for (constraints, volumes), alike in self.kinds(pods).items():
            asked = self.wanted(constraints, volumes)
            wanted |= asked
            allowed = asked & self._index.tolerated(constraints.tolerations)
            allowed &= ~self.ports_taken(constraints, ours)
            each, total = self._apart(constraints, allowed, running, len(pods))
            # A pod that runs where no new one may go keeps its place.
            staying = self.count([pod.node for pod in alike])
            most += np.maximum(np.minimum(each, len(alike)), staying)
            in_all += min(len(alike), max(total, staying.sum()))
        if all(pod.constraints.host_ports or pod.constraints.apart_by for pod in pods):
            most = np.minimum(most, np.maximum(running, 1))
        return wanted, most, in_all

    def _apart(
        self, constraints: Constraints, allowed: Mask, running: Floats, pods: int
    ) -> tuple[Floats, float]:
        """What host ports, anti-affinity and spread constraints leave per node, and in all."""
        most, in_all = np.where(allowed, 1.0 if constraints.host_ports else np.inf, 0.0), np.inf
        for key in constraints.apart_by:
            domains = self._domains(key, allowed)
            for members in domains:
                taken = running[members].any()
                most[members] = np.minimum(most[members], running[members] > 0 if taken else 1)
            if sum(allowed[members].sum() for members in domains) == allowed.sum():
                in_all = min(in_all, len(domains))
        for key, skew in constraints.spreads:
            domains = self._domains(key, allowed)
            fullest = np.zeros_like(most)
            for members in domains:
                fullest[members] = max(pods - skew, 0) // len(domains) + skew
            most = np.minimum(most, fullest)
        return most, in_all

    def _domains(self, key: str, allowed: Mask) -> list[np.ndarray]:
        groups = self._index.by_label(key).items()
        return [
            members for value, members in groups if value is not None and allowed[members].any()
        ]

    def ports_taken(self, constraints: Constraints, ours: set[str]) -> Mask:
        """Where someone else's pod holds one of these host ports."""
        holders = self._port_holders if constraints.host_ports else ()
        nodes = [
            pod.node
            for pod in holders
            if pod.key not in ours and pod.constraints.host_ports & constraints.host_ports
        ]
        return self.count(nodes) > 0

    @cached_property
    def _port_holders(self) -> list[PodRecord]:
        return [
            p for p in self.snapshot.pods if p.constraints.host_ports and p.node and not p.finished
        ]

    def unblocked(self, service: str, most: Floats, running: Floats) -> Floats:
        """`most` pods per node, less what has proved unbindable."""
        if (block := self.exclusions.get(service)) is None:
            return most
        allowed = np.full_like(most, 0.0 if block.everywhere else np.inf)
        for name, pods in block.pods.items():
            if name in self._index.position:
                allowed[self._index.position[name]] = pods
        return np.minimum(most, np.maximum(allowed, running))
