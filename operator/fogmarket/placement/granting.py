"""The places of all whole pods in one round.

Running pods keep their places. Then waiting pods are served, the team that holds least for its
budget first, and each of a team's pods in its order of spending:

1. Pods that their shares pay for get free room.
2. Pods that fit in no free room take that of pods outside the market, if they outrank those.
3. Those still waiting take the places of pods that are over their share, or that rank below them.
4. Failing that, they move replicas to other nodes.
5. Failing that, they take from a team that stays much better off. Guaranteed pods take from any.
6. What is left goes to anyone who fits.
"""

import heapq
from collections import defaultdict
from collections.abc import Callable

import numpy as np

from fogmarket.bidding.spending_order import Tier
from fogmarket.placement.contenders import Contender, Share
from fogmarket.placement.grounds import Request
from fogmarket.placement.layout import Layout, Moves
from fogmarket.placement.searching import Search
from fogmarket.placement.start_order import StartOrder
from fogmarket.records.resources import Floats

_PASSES = 2
_MOST_FAILURES = 40
"""In a search for moves, or for teams that are better off. The worst-off teams are tried first."""
_NODES_IN_A_FAILURE = 50
"""A search that tries more nodes, for pods that move others in turn, counts as several."""
_WORTH_A_MOVE = 0.1
"""A team that lacks this part of its share may move others' pods for any of its own."""

Attempt = Callable[[Contender], bool]


class Granting:
    def __init__(
        self, layout: Layout, search: Search, order: StartOrder, advice: Floats, deadband: float
    ) -> None:
        self._order = order
        self._layout, self._search, self._advice = layout, search, advice
        self._failures = 0.0
        self._content = {
            each
            for each in layout.contenders
            if each.is_entitled
            and each.units * (1 + deadband) >= each.entitlement
            and not (each.is_paid_in_full or each.is_owed or search.is_under_way(each))
        }
        """They would gain too little to evict anyone for."""

    def run(self, outrank: Attempt | None) -> None:
        """`outrank` is step 2, where there is any pod to outrank."""
        self._serve(lambda each: not self._search.follows_advice(each) and self._seat_paid(each))
        self._seat_as_advised()
        for attempt in (self._seat_paid, outrank, self._claim, self._move_others, self._level):
            if attempt:
                self._serve(attempt)
        # What is left over can take a team past its share, which opens new claims.
        for _ in range(_PASSES):
            mark = self._layout.mark()
            self._serve(self._search.seat)
            if mark == self._layout.mark():
                break
            self._serve(self._claim)
        else:
            self._serve(self._search.seat)
        if outrank:
            self._serve(lambda each: self._search.seat(each) or outrank(each))

    def _serve(self, attempt: Attempt) -> None:
        """Until the attempt has failed for every bid that wants more."""
        waiting: dict[Share, list[Contender]] = defaultdict(list)
        for each in self._layout.contenders:
            if each.wants_more:
                waiting[each.shares[-1]].append(each)
        services = list(waiting.values())
        # A bid that loses a place meanwhile waits for the next step, so that this one ends.
        left = {each: each.bid.max_pods - each.pods for own in services for each in own}
        self._failures = 0.0

        def entry(index: int) -> tuple[list[float], int, Contender]:
            first = min(services[index], key=lambda each: (each.next_position, each.row))
            standings = [float(f"{s.standing(first.pod_cost / 2):.4g}") for s in first.shares]
            return [not first.is_owed, *standings], index, first

        queue = sorted(map(entry, range(len(services))))
        while queue:
            _, index, contender = head = heapq.heappop(queue)
            if head == entry(index):
                left[contender] -= 1
                is_served = contender.wants_more and self._whole(contender, attempt)
                if not (is_served and left[contender] > 0):
                    services[index].remove(contender)
            if services[index]:
                heapq.heappush(queue, entry(index))

    def _whole(self, contender: Contender, attempt: Attempt) -> bool:
        """A gang gets places for its least number of pods, or none."""
        if self._order.obstacle(contender):
            return False
        if (gang := contender.gang) is None or gang.pods >= gang.least:
            return attempt(contender)
        mark = self._layout.mark()
        for member in gang.members:
            for _ in range(round(gang.least)):
                if gang.pods >= gang.least or not (member.wants_more and attempt(member)):
                    break
        if gang.pods < gang.least:
            self._layout.undo(mark)
        return gang.pods >= gang.least

    def _seat_as_advised(self) -> None:
        layout = self._layout
        for each in (c for c in layout.contenders if c.wants_more and not c.gang):
            advised = self._advice[each.row] / each.worth
            for node in np.flatnonzero((advised > 0) & self._search.ready).tolist():
                while each.places[node] + 0.5 < advised[node] and self._is_paid(each):
                    has_room = layout.free[node] - layout.leaving[node] >= each.need[node]
                    may_start = each.wants_more and not self._order.obstacle(each)
                    if not (has_room.all() and may_start and each.may_use()[node]):
                        break
                    layout.add(each, node)

    def _is_paid(self, contender: Contender) -> bool:
        return contender.is_entitled and contender.shares[0].pays_for(contender.pod_cost)

    def _seat_paid(self, contender: Contender) -> bool:
        return contender.shares[0].pays_for(contender.pod_cost) and self._search.seat(contender)

    def _claim(self, contender: Contender) -> bool:
        if self._seat_paid(contender) or (contender.is_entitled and self._search.seat(contender)):
            return True
        return self._take(Request(contender, contender), may_grow=contender.is_entitled)

    def _move_others(self, contender: Contender) -> bool:
        """Nothing moves just to pack better, so the pod must matter."""
        team, is_first = contender.shares[0], contender.next_position.tier is Tier.FIRST_POD
        matters = is_first or contender.gang or contender.is_paid_in_full
        matters = matters or team.held < team.due * (1 - _WORTH_A_MOVE)
        request = Request(
            contender, contender, moves=Moves.REPLICAS if matters else Moves.OVERPRICED
        )
        return self._seat_paid(contender) or (contender.is_entitled and self._take(request))

    def _level(self, contender: Contender) -> bool:
        request = Request(contender, contender, levels=True)
        return self._seat_paid(contender) or (
            (contender.shortfall > 0.5 or contender.is_owed) and self._take(request, may_grow=True)
        )

    def _take(self, request: Request, *, may_grow: bool = False) -> bool:
        """Unless it `may_grow`, the team must end within its share, or with no more than before."""
        contender, mark = request.contender, self._layout.mark()
        team, before = contender.shares[0], contender.shares[0].held
        is_costly = bool(request.moves or request.levels)
        if contender in self._content or (is_costly and self._failures >= _MOST_FAILURES):
            return False
        tried = self._search.nodes_tried
        if not self._search.take(request):
            self._failures += max(1, (self._search.nodes_tried - tried) / _NODES_IN_A_FAILURE)
            return False
        has_grown = team.held > before + 1e-3 * contender.pod_cost
        if has_grown and team.is_over(contender.pod_cost) and not may_grow:
            self._layout.undo(mark)
            return False
        return True
