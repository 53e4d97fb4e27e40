"""The tree of budgets: group, namespace, FogService. A budget is a weight among its siblings."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

from fogmarket.records.services import ServiceRecord
from fogmarket.records.snapshot import Snapshot


@dataclass(frozen=True)
class Team:
    """A root of the tree."""

    kind: Literal["Group", "Namespace", "FogService"]
    name: str
    budget: float


@dataclass(frozen=True)
class Budgets:
    team_of: dict[str, Team]
    path: dict[str, tuple[str, ...]]
    """For each service, the branches between its team and itself."""
    credits: dict[str, float]
    """Each service's own part of its team's budget, which it has even if no sibling leaves any."""


def namespace_budget(snapshot: Snapshot, namespace: str) -> float | None:
    stated = snapshot.settings.budget_of(namespace, namespace in snapshot.enrolled)
    return snapshot.tried_budgets.get(namespace, stated)


def budget_tree(snapshot: Snapshot, services: Sequence[ServiceRecord]) -> Budgets:
    """`services` are the snapshot's, and those that stand for stray pods."""
    by_namespace = defaultdict(list)
    for service in services:
        by_namespace[service.namespace].append(service)
    lines: dict[str, list[Team]] = {}
    for namespace, own in by_namespace.items():
        weights = _weights(own)
        shared = namespace_budget(snapshot, namespace)
        above = (
            []
            if shared is None
            else [*_groups_above(snapshot, namespace), Team("Namespace", namespace, shared)]
        )
        for service in own:
            lines[service.key] = [*above, Team("FogService", service.key, weights[service.key])]
        # Without namespace budgets, the oldest service that has a budget pays for stray pods.
        payer = min(own, key=lambda each: (not weights[each.key], each.created, each.name))
        for service in (each for each in own if each.is_stray and not (above or weights[each.key])):
            lines[service.key] = lines[payer.key]

    # A branch without a weight anywhere beneath it takes no part of its parent's budget.
    siblings: dict[Team, set[Team]] = defaultdict(set)
    for line in (each for each in lines.values() if all(step.budget for step in each)):
        for parent, child in pairwise(line):
            siblings[parent].add(child)
    totals = {parent: math.fsum(each.budget for each in own) for parent, own in siblings.items()}
    credits = {}
    for key, line in lines.items():
        parts = [child.budget / totals.get(parent, math.inf) for parent, child in pairwise(line)]
        credits[key] = line[0].budget * math.prod(parts) if line[-1].name == key else 0.0
    paths = {
        key: tuple(f"{each.kind} {each.name}" for each in line[1:-1]) for key, line in lines.items()
    }
    return Budgets({key: line[0] for key, line in lines.items()}, paths, credits)


def _weights(services: list[ServiceRecord]) -> dict[str, float]:
    weights = {
        each.key: each.spec.budget if each.spec and not each.is_stray else 0.0 for each in services
    }
    # The pods of a service that cannot be read are strays, and go on at its last known budget.
    last = sum(each.status.effective_budget or 0 for each in services if not each.spec)
    if last or not any(weights.values()):
        weights |= {each.key: last or 1.0 for each in services if each.is_stray}
    return weights


def _groups_above(snapshot: Snapshot, namespace: str) -> list[Team]:
    return [Team("Group", g.name, g.budget) for g in snapshot.settings.groups_above(namespace)]
