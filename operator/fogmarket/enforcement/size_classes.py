"""Sized pods, grouped into as many classes as a route has backends.

A Service spreads its requests evenly, so a class can take only as much as its smallest pod times
its number of pods. Up to 16 pods each have a class of their own, and keep it for life. More are
regrouped only when that makes a noticeable part of their units usable.
"""

from collections import Counter, defaultdict
from collections.abc import Mapping

import numpy as np

MAX_CLASSES = 16
_WORTH_REGROUPING = 0.02
_WEIGHT_OF_A_UNIT, _LARGEST_WEIGHT = 1000.0, 1_000_000


def capacities(units: Mapping[str, float], classes: Mapping[str, int]) -> dict[int, float]:
    """The units that each class can serve before one of its pods is overloaded."""
    members = defaultdict(list)
    for pod in units.keys() & classes.keys():
        members[classes[pod]].append(units[pod])
    return {number: len(own) * min(own) for number, own in sorted(members.items())}


def weights(served: Mapping[int, float]) -> dict[int, int]:
    """Thousandths of a unit, unless that would be too large or too coarse."""
    scale, largest = _WEIGHT_OF_A_UNIT, max(served.values(), default=0.0)
    while largest * scale > _LARGEST_WEIGHT:
        scale /= 10
    while 0 < largest * scale < _WEIGHT_OF_A_UNIT:
        scale *= 10
    return {number: round(units * scale) for number, units in served.items()}


def classify(units: Mapping[str, float], present: Mapping[str, int]) -> dict[str, int]:
    """Each pod's class. `present` are those that pods have now."""
    classes = {pod: present[pod] for pod in units if pod in present}
    sizes = Counter(classes.values())
    free = [number for number in reversed(range(MAX_CLASSES)) if not sizes[number]]
    for pod in sorted(units, key=lambda pod: (pod in classes, -units[pod], pod)):
        if pod in classes and (sizes[classes[pod]] == 1 or len(units) > MAX_CLASSES):
            continue
        if pod in classes:
            sizes[classes[pod]] -= 1
        # Beside the largest pod that is no larger, it lowers nobody's load.
        nearest = min(
            classes, key=lambda p: (units[p] > units[pod], abs(units[p] - units[pod])), default=""
        )
        classes[pod] = free.pop() if free else classes[nearest]
        sizes[classes[pod]] += 1
    if len(units) <= MAX_CLASSES:
        return classes
    best = _numbered_like(_best_groups(units), classes)
    served, most = (sum(capacities(units, each).values()) for each in (classes, best))
    return best if served < most * (1 - _WORTH_REGROUPING) else classes


def _best_groups(units: Mapping[str, float]) -> list[list[str]]:
    """Runs of pods in order of size, cut by dynamic programming so as to serve the most."""
    pods = sorted(units, key=lambda pod: (units[pod], pod))
    sizes, firsts = np.unique([units[pod] for pod in pods], return_index=True)
    # Cuts closer than a thousandth of the pods are not worth the memory.
    stride = -(-len(sizes) // 1000)
    sizes, cuts = sizes[::stride], np.append(firsts[::stride], len(pods))
    lengths = cuts[None, :] - cuts[:, None]
    gains = np.where(lengths >= 0, np.append(sizes, 0.0)[:, None] * lengths, -np.inf)
    served, starts = gains[0], []
    for _ in range(MAX_CLASSES - 1):
        starts.append((totals := served[:, None] + gains).argmax(axis=0))
        served = totals.max(axis=0)
    ends = [len(cuts) - 1]
    for start in reversed(starts):
        ends.append(int(start[ends[-1]]))
    return [pods[cuts[a] : cuts[b]] for a, b in zip([*ends[1:], 0], ends, strict=True) if a < b]


def _numbered_like(groups: list[list[str]], present: Mapping[str, int]) -> dict[str, int]:
    """So that the fewest pods are relabelled."""
    from scipy.optimize import linear_sum_assignment  # Few need it, and it takes 30 MB.

    kept = np.zeros((len(groups), MAX_CLASSES))
    for index, pods in enumerate(groups):
        np.add.at(kept[index], [present[pod] for pod in pods], 1)
    _, numbers = linear_sum_assignment(kept, maximize=True)
    return {pod: int(number) for pods, number in zip(groups, numbers, strict=True) for pod in pods}
