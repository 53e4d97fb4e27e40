"""Places in the room of pods outside the market, for pods of a higher priority.

The plain scheduler would preempt those pods, so we do. Their room is not for sale until they have
gone, so a pod that only waits cannot change the prices with it.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from fogmarket.api.status import Preemption
from fogmarket.bidding.eligibility import NodeFilters
from fogmarket.bidding.spending_order import eviction_rank
from fogmarket.bidding.supply import NodeState
from fogmarket.placement.contenders import Contender
from fogmarket.placement.layout import Layout, Outranked, need_of
from fogmarket.records.disruption_budgets import first_overrun
from fogmarket.records.pods import PodRecord
from fogmarket.records.resources import Floats

_OPTIONS_COMPARED = 16
_NOISE = 1e-9


class Outranking:
    def __init__(self, layout: Layout, filters: NodeFilters, resources: Sequence[str]) -> None:
        self._layout, self._snapshot, self._resources = layout, filters.snapshot, resources
        self._supply = supply = filters.supply
        self._on: dict[int, list[PodRecord]] = defaultdict(list)
        """In the order in which they go."""
        for pod in sorted(supply.yielding, key=lambda p: (not p.live, eviction_rank(p)))[::-1]:
            if supply.states[node := supply.index.position[pod.node]] is NodeState.READY:
                self._on[node].append(pod)
        self._nodes = sorted(self._on, key=lambda node: self._harm(self._on[node][:1]))

    def resume(self, under_way: Sequence[Preemption]) -> None:
        going = {victim.uid for each in under_way for victim in each.victims}
        for node, pods in self._on.items():
            if victims := [pod for pod in pods if pod.uid in going]:
                self._layout.outrank(Outranked(node, victims, self._room(node, victims)))

    def take(self, contender: Contender) -> bool:
        """Only for a pod that waits, may preempt, and fits in no free room."""
        bid, layout = contender.bid, self._layout
        waits = bid.max_pods > len(bid.pods) and contender.pods < contender.most_by_eviction
        if not (self._on and waits):
            return False
        allowed, options = contender.may_use(), list[Outranked]()
        if (layout.fits(contender) & allowed).any():
            return False
        for node in (each for each in self._nodes if allowed[each]):
            if victims := self._victims(contender, node):
                options.append(Outranked(node, victims, self._room(node, victims)))
            if len(options) == _OPTIONS_COMPARED:
                break
        if not options:
            return False
        layout.outrank(best := min(options, key=lambda each: self._harm(each.pods)))
        layout.add(contender, best.node)
        return True

    def _victims(self, contender: Contender, node: int) -> list[PodRecord]:
        """Takes pods in order until the contender's fits, then spares those not needed."""
        layout, victims = self._layout, list[PodRecord]()
        lacking = contender.need[node] - layout.free[node]

        def is_enough(pods: Sequence[PodRecord]) -> bool:
            return bool((self._room(node, pods) >= lacking).all())

        for pod in (each for each in self._on[node] if each.key not in layout.outranked):
            if pod.priority < contender.bid.priority and self._may_go_too(pod, victims):
                victims.append(pod)
                if is_enough(victims):
                    break
        else:
            return []
        for pod in victims[-2::-1]:
            if is_enough(others := [each for each in victims if each is not pod]):
                victims = others
        return victims

    def _may_go_too(self, pod: PodRecord, victims: Sequence[PodRecord]) -> bool:
        budgets = self._snapshot.disruption_budgets
        if pod.namespace not in budgets or not pod.live:
            return True
        return not first_overrun([*self._layout.outranked.values(), *victims, pod], budgets)

    def _room(self, node: int, pods: Sequence[PodRecord]) -> Floats:
        """What these add to the room of those that are to go. The headroom is made up first."""
        earlier = [pod for pod in self._on[node] if pod.key in self._layout.outranked]
        overdrawn = np.array([self._supply.overdrawn[name][node] for name in self._resources])
        before, after = (
            np.maximum(sum(need_of(pod.request, self._resources) for pod in each) - overdrawn, 0.0)
            for each in (earlier, [*earlier, *pods])
        )
        return np.asarray((after - before) * (1 + _NOISE))

    def _harm(self, pods: Sequence[PodRecord]) -> tuple[bool, bool, float, int]:
        live = [pod for pod in pods if pod.live]
        fails_a_job = any(map(self._snapshot.eviction_fails_job, live))
        return bool(live), fails_a_job, max((pod.priority for pod in live), default=0), len(live)
