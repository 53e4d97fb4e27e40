"""Which pods can keep one another off a node, or draw one another to it.

The scheduler alone judges whether they do. This only says when its verdict can change as other
pods come and go, and errs toward yes.
"""

from collections import defaultdict
from collections.abc import Hashable
from functools import cached_property

from fogmarket.records.constraints import Relation
from fogmarket.records.nodes import NodeRecord
from fogmarket.records.pods import PodRecord
from fogmarket.records.snapshot import Snapshot

_AFFINITIES = Relation.AFFINITY, Relation.ANTI_AFFINITY


class Ties:
    def __init__(self, snapshot: Snapshot) -> None:
        self._snapshot = snapshot

    def is_tied(self, pod: PodRecord) -> bool:
        """Whether more than its selectors and tolerations decides where it can or must run."""
        if pod.constraints.rules or pod.constraints.host_ports or pod.claims or pod.shared_claims:
            return True
        others = (*self._with_affinity.get(pod.namespace, ()), *self._with_affinity.get(None, ()))
        return any(_has_a_rule_about(other, pod, *_AFFINITIES) for other in others)

    def situation(self, pod: PodRecord) -> Hashable:
        """Changes whenever a pod or a volume that matters to this one is placed or removed."""
        placed = frozenset(
            (other.key, other.node)
            for alike in self._replicas
            if _are_related(pod, alike[0]) or (pod.claims and alike[0].claims)
            for other in alike
            if other.node
        )
        return placed, tuple(self._snapshot.claims.get(f"{pod.namespace}/{c}") for c in pod.claims)

    def may_obstruct(
        self, pod: PodRecord, node: NodeRecord, other: PodRecord, there: NodeRecord
    ) -> bool:
        """Whether one of them, once on its node, could rule out the other's."""
        same_node = node.name == there.name
        if same_node and _share_a_port(pod, other):
            return True
        # There may be only one volume to be had.
        is_near = same_node or pod.namespace == other.namespace
        if is_near and self._needs_a_volume(pod) and self._needs_a_volume(other):
            return True
        if pod.namespace == other.namespace and set(pod.claims) & set(other.claims):
            return True
        for one, two in (pod, other), (other, pod):
            for rule in one.constraints.rules:
                key = rule.topology_key
                together = same_node or node.labels.get(key, 0) == there.labels.get(key, 1)
                # The first of pods that must run together decides where all of them can.
                if rule.is_about(two.namespace, two.labels) and together != (
                    rule.relation is Relation.AFFINITY
                ):
                    return True
        return False

    def _needs_a_volume(self, pod: PodRecord) -> bool:
        claims = (self._snapshot.claims.get(f"{pod.namespace}/{name}") for name in pod.claims)
        return any(not (claim and claim.volume) for claim in claims)

    @cached_property
    def _replicas(self) -> list[list[PodRecord]]:
        groups = defaultdict(list)
        for pod in self._snapshot.pods:
            if not pod.finished:
                groups[pod.namespace, id(pod.labels), id(pod.constraints), not pod.claims].append(
                    pod
                )
        return list(groups.values())

    @cached_property
    def _with_affinity(self) -> dict[str | None, list[PodRecord]]:
        """A pod for each affinity or anti-affinity rule, by the namespace that it is about."""
        found: dict[str | None, dict[Hashable, PodRecord]] = defaultdict(dict)
        for pod in self._snapshot.pods:
            for rule in pod.constraints.rules:
                if rule.relation in _AFFINITIES and not pod.finished:
                    for namespace in rule.namespaces or [None]:
                        found[namespace][rule] = pod
        return {namespace: list(pods.values()) for namespace, pods in found.items()}


def needs_beside_it(pod: PodRecord, other: PodRecord) -> bool:
    return _has_a_rule_about(pod, other, Relation.AFFINITY)


def _has_a_rule_about(pod: PodRecord, other: PodRecord, *relations: Relation) -> bool:
    rules = (rule for rule in pod.constraints.rules if rule.relation in relations)
    return any(rule.is_about(other.namespace, other.labels) for rule in rules)


def _share_a_port(pod: PodRecord, other: PodRecord) -> bool:
    return not pod.constraints.host_ports.isdisjoint(other.constraints.host_ports)


def _are_related(pod: PodRecord, other: PodRecord) -> bool:
    return (
        _share_a_port(pod, other)
        or _has_a_rule_about(pod, other, *Relation)
        or _has_a_rule_about(other, pod, Relation.ANTI_AFFINITY)
    )
