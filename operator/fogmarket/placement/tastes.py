"""How much a pod likes each node: by its preferences, and away from its own replicas."""

from functools import cached_property

import numpy as np

from fogmarket.records.constraints import ZONE, Relation
from fogmarket.records.node_index import NodeIndex
from fogmarket.records.pods import PodRecord
from fogmarket.records.resources import Floats
from fogmarket.records.snapshot import Snapshot

_PREFERENCE_IN_REPLICAS = 4.0
"""A pod's strongest preference outweighs this many of its replicas on the same node."""


class Taste:
    def __init__(self, pod: PodRecord, index: NodeIndex, snapshot: Snapshot) -> None:
        self._pod, self._index, self._snapshot = pod, index, snapshot
        rules = *pod.constraints.rules, *(rule for _, rule in pod.constraints.preferred_pods)
        apart = (r for r in rules if r.relation is not Relation.AFFINITY)
        keys = {ZONE, *(r.topology_key for r in apart if r.is_about(pod.namespace, pod.labels))}
        self._domains = [index.domain_numbers(key) for key in sorted(keys)]

    @property
    def has_preferences(self) -> bool:
        return bool(self._pod.constraints.preferred_nodes or self._pod.constraints.preferred_pods)

    def appeal(self, replicas: Floats) -> Floats:
        appeal = self._preferences - replicas if self.has_preferences else -replicas
        for domains in self._domains:
            appeal -= 0.5 * np.bincount(domains, replicas)[domains]
        return appeal

    @cached_property
    def _preferences(self) -> Floats:
        constraints, index = self._pod.constraints, self._index
        weights = np.zeros(len(index.nodes))
        for weight, term in constraints.preferred_nodes:
            weights += weight * index.matching(term)
        for weight, rule in constraints.preferred_pods:
            draws = rule.relation is Relation.AFFINITY
            if draws or not rule.is_about(self._pod.namespace, self._pod.labels):
                pods = (p for p in self._snapshot.pods if p.node and p.live)
                there = index.named(p.node for p in pods if rule.is_about(p.namespace, p.labels))
                domains = index.domain_numbers(rule.topology_key)
                weights += (weight if draws else -weight) * np.isin(domains, domains[there])
        return weights * (_PREFERENCE_IN_REPLICAS / (np.abs(weights).max() or 1.0))
