"""Where a pod's own spec lets it run."""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import StrEnum
from functools import lru_cache
from typing import NamedTuple

from fogmarket.api.names import PREEMPTION_TAINT
from fogmarket.api.selectors import Requirement, Term, Toleration, compares, selects
from fogmarket.records.bodies import NOTHING, Body, Labels, dig

HOSTNAME = "kubernetes.io/hostname"
ZONE = "topology.kubernetes.io/zone"
_REQUIRED = "requiredDuringSchedulingIgnoredDuringExecution"
_PREFERRED = "preferredDuringSchedulingIgnoredDuringExecution"
_SOFT_SPREAD_WEIGHT = 50
_RULE_FIELDS = "nodeSelector", "affinity", "topologySpreadConstraints"
"""All that `read_constraints` parses. Most pods have none, and are read a fifth sooner for it."""


class Taint(NamedTuple):
    key: str
    value: str
    effect: str

    def __str__(self) -> str:
        return f"{self.key}{'=' if self.value else ''}{self.value}:{self.effect}"


class PodToleration(NamedTuple):
    key: str
    operator: str
    value: str
    effect: str

    def tolerates(self, taint: Taint) -> bool:
        if self.effect not in ("", taint.effect) or self.key not in ("", taint.key):
            return False
        if self.operator in ("Gt", "Lt"):
            return compares(taint.value, self.operator, self.value)
        return self.operator == "Exists" or self.value == taint.value


class Spread(NamedTuple):
    """A hard limit on how unevenly the replicas may lie over the values of a node label."""

    topology_key: str
    max_skew: int


class Relation(StrEnum):
    AFFINITY = "affinity"
    ANTI_AFFINITY = "anti-affinity"
    SPREAD = "spread"


class PodRule(NamedTuple):
    """A rule that ties a pod to other pods. It may be read as about more pods than it is."""

    relation: Relation
    topology_key: str
    selector: Term
    namespaces: tuple[str, ...] | None
    """None stands for any."""

    def is_about(self, namespace: str, labels: Labels) -> bool:
        here = self.namespaces is None or namespace in self.namespaces
        return here and selects(self.selector, labels)


@dataclass(frozen=True, slots=True)
class Constraints:
    required: Term = ()
    any_of: tuple[Term, ...] | None = None
    tolerations: tuple[PodToleration, ...] = ()
    host_ports: frozenset[tuple[str, int]] = frozenset()
    apart_by: tuple[str, ...] = ()
    """Node labels per value of which the pod's anti-affinity allows one replica."""
    spreads: tuple[Spread, ...] = ()
    rules: tuple[PodRule, ...] = ()
    """All that it requires of other pods. Only the scheduler judges these."""
    preferred_nodes: tuple[tuple[int, Term], ...] = ()
    preferred_pods: tuple[tuple[int, PodRule], ...] = ()
    """Both with their weights."""


def _requirements(expressions: list[Body] | None) -> Term:
    return tuple(
        Requirement(each.get("key", ""), each.get("operator", ""), tuple(each.get("values") or ()))
        for each in expressions or ()
    )


def read_selector(selector: Body) -> Term:
    labels = selector.get("matchLabels") or NOTHING
    equalities = tuple(Requirement(key, "In", (value,)) for key, value in sorted(labels.items()))
    return equalities + _requirements(selector.get("matchExpressions"))


def read_node_terms(selector: Body | None) -> tuple[Term, ...] | None:
    """The alternatives of a NodeSelector. An empty term matches no node, so it is left out."""
    if not selector:
        return None
    return tuple(filter(None, map(_node_term, selector.get("nodeSelectorTerms") or ())))


def _node_term(term: Body) -> Term:
    return _requirements(term.get("matchExpressions")) + _requirements(term.get("matchFields"))


def read_tolerations(tolerations: list[Body] | None) -> tuple[PodToleration, ...]:
    """Without those for a Preemption's taint, which must not set a pod apart from its replicas."""
    return tuple(
        PodToleration._make([each.get(field) or "" for field in PodToleration._fields])
        for each in tolerations or ()
        if not _is_for_a_preemption(each)
    )


def tolerated_preemptions(spec: Body) -> tuple[str, ...]:
    """The values of our taint that a pod has been given tolerations for."""
    return tuple(t["value"] for t in spec.get("tolerations") or () if _is_for_a_preemption(t))


def _is_for_a_preemption(toleration: Body) -> bool:
    return toleration.get("key") == PREEMPTION_TAINT and bool(toleration.get("value"))


def read_constraints(spec: Body, labels: Labels, namespace: str) -> Constraints:
    tolerations, ports = read_tolerations(spec.get("tolerations")), _host_ports(spec)
    if not (ports or any(map(spec.get, _RULE_FIELDS))):
        return _only_tolerating(tolerations)

    def about_itself(rule: PodRule) -> bool:
        return rule.is_about(namespace, labels)

    affinity = spec.get("affinity") or NOTHING
    rules, preferred, spreads = list[PodRule](), list[tuple[int, PodRule]](), list[Spread]()
    for field, relation in (
        ("podAffinity", Relation.AFFINITY),
        ("podAntiAffinity", Relation.ANTI_AFFINITY),
    ):
        for term in dig(affinity, field, _REQUIRED) or ():
            rules += _pod_rule(relation, term, namespace)
        for each in dig(affinity, field, _PREFERRED) or ():
            found = _pod_rule(relation, each.get("podAffinityTerm") or NOTHING, namespace)
            preferred += [(each.get("weight") or 1, rule) for rule in found]
    for term in spec.get("topologySpreadConstraints") or ():
        for rule in _pod_rule(Relation.SPREAD, term, namespace):
            if term.get("whenUnsatisfiable") != "DoNotSchedule":
                preferred.append((_SOFT_SPREAD_WEIGHT, rule))
                continue
            rules.append(rule)
            if about_itself(rule):
                spreads.append(Spread(rule.topology_key, term.get("maxSkew") or 1))
    return _one_copy(
        Constraints(
            required=read_selector({"matchLabels": spec.get("nodeSelector")}),
            any_of=read_node_terms(dig(affinity, "nodeAffinity", _REQUIRED)),
            tolerations=tolerations,
            host_ports=ports,
            apart_by=tuple(
                rule.topology_key
                for rule in rules
                if rule.relation is Relation.ANTI_AFFINITY and about_itself(rule)
            ),
            spreads=tuple(spreads),
            rules=tuple(rules),
            preferred_nodes=tuple(
                (each.get("weight") or 1, term)
                for each in dig(affinity, "nodeAffinity", _PREFERRED) or ()
                if (term := _node_term(each.get("preference") or NOTHING))
            ),
            preferred_pods=tuple(preferred),
        )
    )


def _pod_rule(relation: Relation, term: Body, namespace: str) -> list[PodRule]:
    """Nothing for a term without a selector, which is about no pod."""
    if (selector := term.get("labelSelector")) is None:
        return []
    anywhere = term.get("namespaceSelector") is not None
    namespaces = None if anywhere else tuple(term.get("namespaces") or [namespace])
    return [PodRule(relation, term.get("topologyKey") or "", read_selector(selector), namespaces)]


def _host_ports(spec: Body) -> frozenset[tuple[str, int]]:
    sidecars = [c for c in spec.get("initContainers") or () if c.get("restartPolicy") == "Always"]
    field = "containerPort" if spec.get("hostNetwork") else "hostPort"
    return frozenset(
        (port.get("protocol") or "TCP", port[field])
        for container in [*(spec.get("containers") or ()), *sidecars]
        for port in container.get("ports") or ()
        if port.get(field)
    )


@lru_cache(maxsize=8192)
def _one_copy(constraints: Constraints) -> Constraints:
    return constraints


@lru_cache(maxsize=1024)
def _only_tolerating(tolerations: tuple[PodToleration, ...]) -> Constraints:
    return _one_copy(Constraints(tolerations=tolerations))


def tolerations_of(stated: Iterable[Toleration]) -> tuple[PodToleration, ...]:
    return tuple(PodToleration(t.key, t.operator, t.value, t.effect) for t in stated)
