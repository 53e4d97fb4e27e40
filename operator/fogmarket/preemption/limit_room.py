"""What is left of each team's limit in one round, once the pods that are leaving have gone.

It is counted as more resources, so that a Preemption makes room in a limit as it does on a node.
"""

from collections.abc import Container

from fogmarket.records.bodies import NOTHING, Resources
from fogmarket.records.pods import footprint
from fogmarket.records.resources import less, total
from fogmarket.records.snapshot import Snapshot


class LimitRoom:
    def __init__(self, snapshot: Snapshot, unreclaimable: Container[str]) -> None:
        self._bounds = snapshot.settings.bounds_over
        limits = {
            f"{name} of {bound}": amount
            for bound in snapshot.settings.bounds
            for name, amount in bound.limit.items()
        }
        staying = (
            pod
            for pod in (snapshot.pods if limits else ())
            if pod.node and pod.namespace in self._bounds and (pod.live or pod.key in unreclaimable)
        )
        self.left = less(limits, total(self.charge(p.namespace, footprint(p)) for p in staying))

    def charge(self, namespace: str, need: Resources) -> Resources:
        """What a pod takes of the limits over its namespace."""
        if namespace not in self._bounds:
            return NOTHING
        return {
            f"{name} of {bound}": need[name]
            for bound in self._bounds[namespace]
            for name in bound.limit.keys() & need.keys()
        }
