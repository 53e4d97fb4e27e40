"""Selectors and taints, matched once per group of like nodes rather than once per node."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from functools import cache
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from fogmarket.api.selectors import NODE_NAME, LabelSelector, Term
from fogmarket.records.constraints import Constraints, PodToleration
from fogmarket.records.nodes import NodeRecord
from fogmarket.records.resources import Floats
from fogmarket.records.verdicts import Verdict

Mask = NDArray[np.bool_]
Value = TypeVar("Value", bound=Hashable)


def term_of(selector: LabelSelector | None) -> Term:
    return selector.term if selector else ()


class NodeIndex:
    """Answers are masks over the nodes. They are cached, so callers must not change them."""

    def __init__(self, nodes: Sequence[NodeRecord]) -> None:
        self.nodes = nodes
        self.position = {node.name: index for index, node in enumerate(nodes)}
        self._by_taints = self._group(lambda node: node.taints)
        self.by_label = cache(self._by_label)
        self.domain_numbers = cache(self._domain_numbers)
        self.matching = cache(self._matching)
        self.tolerated = cache(self._tolerated)

    def _group(self, value_of: Callable[[NodeRecord], Value]) -> dict[Value, NDArray[np.intp]]:
        groups = defaultdict(list)
        for index, node in enumerate(self.nodes):
            groups[value_of(node)].append(index)
        return {value: np.array(members) for value, members in groups.items()}

    def _by_label(self, key: str) -> dict[str | None, NDArray[np.intp]]:
        return self._group(lambda node: node.name if key == NODE_NAME else node.labels.get(key))

    def _domain_numbers(self, key: str) -> NDArray[np.intp]:
        """Nodes have the same number if they have the same value of the label."""
        numbers = np.zeros(len(self.nodes), dtype=np.intp)
        for number, members in enumerate(self.by_label(key).values()):
            numbers[members] = number
        return numbers

    def _matching(self, term: Term) -> Mask:
        mask = np.ones(len(self.nodes), dtype=bool)
        for requirement in term:
            groups = self.by_label(requirement.key)
            admitted = np.zeros_like(mask)
            for value in requirement.values if requirement.operator == "In" else groups:
                if value in groups and requirement.admits(value):
                    admitted[groups[value]] = True
            mask &= admitted
        return mask

    def matching_any(self, terms: tuple[Term, ...] | None) -> Mask:
        mask = np.full(len(self.nodes), terms is None)
        for term in terms or ():
            mask |= self.matching(term)
        return mask

    def allowed_by(self, constraints: Constraints) -> Mask:
        """By a pod's selector, node affinity and tolerations."""
        selected = self.matching(constraints.required) & self.matching_any(constraints.any_of)
        return selected & self.tolerated(constraints.tolerations)

    def named(self, names: Iterable[str]) -> Mask:
        mask = np.zeros(len(self.nodes), dtype=bool)
        mask[self.positions(names)] = True
        return mask

    def positions(self, names: Iterable[str]) -> NDArray[np.intp]:
        position = self.position
        return np.array([position[name] for name in names if name in position], dtype=np.intp)

    def count(self, names: Iterable[str]) -> Floats:
        """How often each node is named."""
        return np.bincount(self.positions(names), minlength=len(self.nodes)).astype(float)

    def in_verdict(self, verdict: Verdict) -> Mask:
        return self.named(verdict.nodes) if verdict.only_on else ~self.named(verdict.nodes)

    def _tolerated(self, tolerations: tuple[PodToleration, ...]) -> Mask:
        mask = np.zeros(len(self.nodes), dtype=bool)
        for taints, members in self._by_taints.items():
            mask[members] = all(any(t.tolerates(taint) for t in tolerations) for taint in taints)
        return mask
