"""What each namespace's pods hold in all, for the limits."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable

from fogmarket.records.pods import PodRecord, footprint
from fogmarket.records.team_limits import counts_toward_a_limit

_PARTS = 1000
"""Sums are kept in whole thousandths, so that they never drift."""


class NamespaceHoldings:
    def __init__(self) -> None:
        self._sums: dict[str, Counter[str]] = defaultdict(Counter)
        self._stopping: dict[str, dict[str, PodRecord]] = defaultdict(dict)

    def count(self, pod: PodRecord, sign: int) -> None:
        sums = self._sums[pod.namespace]
        for name, amount in footprint(pod).items():
            sums[name] += sign * round(amount * _PARTS)
        if pod.terminating and sign > 0:
            self._stopping[pod.namespace][pod.uid] = pod
        elif pod.terminating:
            del self._stopping[pod.namespace][pod.uid]
        if not any(sums.values()):
            del self._sums[pod.namespace]
            self._stopping.pop(pod.namespace, None)

    def of(self, namespaces: Iterable[str], is_lost: Callable[[str], bool]) -> dict[str, float]:
        held = defaultdict[str, float](float)
        for namespace in (each for each in namespaces if each in self._sums):
            for name, parts in self._sums[namespace].items():
                held[name] += parts / _PARTS
            for pod in self._stopping.get(namespace, {}).values():
                if not counts_toward_a_limit(pod, is_on_a_lost_node=is_lost(pod.node)):
                    for name, amount in footprint(pod).items():
                        held[name] -= amount
        return held
