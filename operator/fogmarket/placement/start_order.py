"""Within an application, the pod that others depend on starts first.

The head of a group may exist before the rest, and then cannot wait for them. They are taken to be
as large as it is, so that nobody is evicted for the head of a group that could not run.
"""

from collections import defaultdict
from collections.abc import Container

import numpy as np

from fogmarket.placement.contenders import Contender, Share
from fogmarket.placement.layout import Layout

_NOISE = 1.01
_NO_ROOM_FOR_ITS_GROUP = "It leads a group, and its team's share does not have room for them all."


class StartOrder:
    def __init__(self, layout: Layout, lately_evicted: Container[str]) -> None:
        """`lately_evicted` has the keys of pod sets."""
        self._layout, self._lately_evicted = layout, lately_evicted
        self._heads: dict[tuple[str, str], list[Contender]] = defaultdict(list)
        self._leaders: dict[Share, list[Contender]] = defaultdict(list)
        for each in layout.contenders:
            if each.application and each.is_of_heads:
                self._heads[each.application].append(each)
            if each.bid.pods_to_come or (each.gang and each.is_of_heads):
                self._leaders[each.shares[0]].append(each)

    def obstacle(self, contender: Contender) -> str:
        """Why it may not have another place now, if so."""
        if contender.bid.pods_to_come:
            return "" if self._may_lead(contender) else _NO_ROOM_FOR_ITS_GROUP
        heads = self._heads.get(contender.application, ()) if contender.application else ()
        if not heads or contender.is_of_heads or any(each.pods for each in heads):
            return ""
        starts_with_one = contender.gang and any(each.gang is contender.gang for each in heads)
        return "" if starts_with_one else "It waits for the pod that it depends on to start."

    def _may_lead(self, head: Contender) -> bool:
        layout, team = self._layout, head.shares[0]
        promised = sum(map(_pods_promised, self._leaders[team]))
        pods = 1 + head.bid.pods_to_come + promised
        empty = layout.free - layout.leaving
        fit = np.divide(empty, head.need, out=np.full(empty.shape, np.inf), where=head.need > 0)
        if room := np.floor(fit.min(axis=1).clip(0) + 1e-9)[head.may_use()].sum():
            # One group at a time may try its luck, since its other pods may well be smaller.
            return bool(room >= pods or not promised)
        assert head.bid.pod_set
        if head.bid.pod_set.key in self._lately_evicted:
            return False
        # Prices would rise if the team spent the rest of its budget.
        budget, spent = max(team.budget, team.due), sum(each.due for each in layout.teams)
        rise = (spent + budget - team.due) / max(spent, 1e-300)
        return not team.budget or (team.held + pods * head.pod_cost) * rise <= budget * _NOISE


def _pods_promised(leader: Contender) -> float:
    """The places that its group still lacks, once it has its own."""
    gang = leader.gang
    return bool(leader.pods) * (max(gang.least - gang.pods, 0) if gang else leader.bid.pods_to_come)
