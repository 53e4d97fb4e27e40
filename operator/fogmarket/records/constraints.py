"""Where a pod's own spec lets it run."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

from fogmarket.api.selectors import Requirement, Term, Toleration, compares, selects
from fogmarket.records.bodies import NOTHING, Body, Labels, dig

HOSTNAME = "kubernetes.io/hostname"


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


@dataclass(frozen=True, slots=True)
class Constraints:
    required: Term = ()
    any_of: tuple[Term, ...] | None = None
    tolerations: tuple[PodToleration, ...] = ()
    host_ports: frozenset[tuple[str, int]] = frozenset()
    apart_by: tuple[str, ...] = ()
    """Node labels per value of which the pod's anti-affinity allows one replica."""
    spreads: tuple[Spread, ...] = ()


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
    terms = (
        _requirements(term.get("matchExpressions")) + _requirements(term.get("matchFields"))
        for term in selector.get("nodeSelectorTerms") or ()
    )
    return tuple(term for term in terms if term)


def read_tolerations(tolerations: list[Body] | None) -> tuple[PodToleration, ...]:
    return tuple(
        PodToleration(*(each.get(field) or "" for field in PodToleration._fields))
        for each in tolerations or ()
    )


def read_constraints(spec: Body, labels: Labels, namespace: str) -> Constraints:
    hard = "requiredDuringSchedulingIgnoredDuringExecution"

    def about_itself(rule: Body) -> bool:
        selector = rule.get("labelSelector")
        here = "namespaceSelector" in rule or namespace in (rule.get("namespaces") or [namespace])
        return here and selector is not None and selects(read_selector(selector), labels)

    return _one_copy(
        Constraints(
            required=read_selector({"matchLabels": spec.get("nodeSelector")}),
            any_of=read_node_terms(dig(spec, "affinity", "nodeAffinity", hard)),
            tolerations=read_tolerations(spec.get("tolerations")),
            host_ports=_host_ports(spec),
            apart_by=tuple(
                rule.get("topologyKey", "")
                for rule in dig(spec, "affinity", "podAntiAffinity", hard) or ()
                if about_itself(rule)
            ),
            spreads=tuple(
                Spread(rule.get("topologyKey", ""), rule.get("maxSkew") or 1)
                for rule in spec.get("topologySpreadConstraints") or ()
                if rule.get("whenUnsatisfiable") == "DoNotSchedule" and about_itself(rule)
            ),
        )
    )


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


def tolerations_of(stated: Iterable[Toleration]) -> tuple[PodToleration, ...]:
    return tuple(PodToleration(t.key, t.operator, t.value, t.effect) for t in stated)
