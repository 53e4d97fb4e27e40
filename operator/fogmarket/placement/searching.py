"""Finding a place for one more pod: in free room, or else where it does least harm."""

from collections.abc import Container
from dataclasses import replace

import numpy as np

from fogmarket.bidding.eligibility import NodeFilters
from fogmarket.bidding.spending_order import loses_work
from fogmarket.bidding.supply import NodeState
from fogmarket.placement.contenders import Contender
from fogmarket.placement.grounds import (
    DISTURBING,
    Ground,
    Option,
    Request,
    option_on,
    possible_victims,
)
from fogmarket.placement.layout import Layout, Moves, Place, suffices
from fogmarket.placement.tastes import Taste
from fogmarket.records.disruption_budgets import Overrun, first_overrun
from fogmarket.records.node_index import Mask
from fogmarket.records.resources import Floats

_OPTIONS_COMPARED, _NODES_TRIED = 16, 32
_MOVES_TRIED = 3
"""For one pod."""


class Search:
    def __init__(
        self,
        layout: Layout,
        filters: NodeFilters,
        advice: Floats,
        published: Floats,
        lost: Container[tuple[str, str]],
    ) -> None:
        """`lost` has the pod sets that may not evict on a node, with that node."""
        self._layout, self._filters, self._lost = layout, filters, lost
        self._advice, self._published = advice, published
        self.ready = np.array([state is NodeState.READY for state in filters.supply.states])
        self._tastes: dict[Contender, Taste] = {}
        self._disturbs: dict[Place, bool] = {}
        self.blocked: dict[Contender, Overrun] = {}
        """The claimants that a disruption budget has cost an option."""
        self.nodes_tried = 0

    def disturbed(self) -> list[Place]:
        """The places taken from pods that are neither over their share nor outranked."""
        return [
            place
            for place, disturbs in self._disturbs.items()
            if disturbs and place.pod and place not in self._layout.on[place.node]
        ]

    def seat(self, contender: Contender, but_not_on: int | None = None) -> bool:
        """In room that is in no place. It takes empty room before room that a pod must leave."""
        layout = self._layout
        allowed = layout.fits(contender) & self.ready
        if not allowed.any() or not len(nodes := self._among(contender, allowed, but_not_on)):
            return False
        is_empty = suffices(layout.free[nodes] - layout.leaving[nodes], contender.need[nodes])
        is_advised = self._lacks(contender, self._advice[contender.row])
        best_last = np.lexsort(
            (
                -nodes,
                self._appeal(contender)[nodes],
                is_advised[nodes] & self.follows_advice(contender),
                contender.worth[nodes],
                ~contender.is_dear[nodes],
                self._is_published(contender)[nodes],
                is_empty,
            )
        )
        layout.add(contender, int(nodes[best_last[-1]]))
        return True

    def follows_advice(self, contender: Contender) -> bool:
        """The rounding packs the nodes well, but knows nothing of a pod's preferences."""
        return not self._taste(contender).has_preferences

    def is_under_way(self, contender: Contender) -> bool:
        """Whether its status has a place that the layout has not."""
        return bool(self._is_published(contender).any())

    def take(self, request: Request, but_not_on: int | None = None) -> bool:
        """In the places of others. If no option works out, the layout is as it was."""
        tried: dict[int, Option | None] = {}
        for _ in range(_MOVES_TRIED):
            if (option := self._best_option(request, but_not_on, tried)) is None:
                break
            mark = self._layout.mark()
            if (stuck := self._carry_out(request, option)) is None:
                return True
            self._layout.undo(mark)
            request = replace(request, stuck=request.stuck | {stuck})
            tried = {
                node: each
                for node, each in tried.items()
                if not (each and any(place.owner is stuck for place in each.victims))
            }
        return False

    def _carry_out(self, request: Request, option: Option) -> Contender | None:
        """Returns one that had to move and found no place."""
        layout = self._layout
        for place, ground in option.victims.items():
            rivals = request.contender.rivalry(place.owner)
            is_within_share = ground is not Ground.OWN_ORDER and not (rivals and rivals[1].ran_over)
            self._disturbs[place] = ground is Ground.MOVE or is_within_share
            layout.remove(place)
        layout.add(request.contender, option.node)
        for gang in {place.owner.gang for place, g in option.victims.items() if g != Ground.MOVE}:
            for member in gang.members if gang and gang.pods < gang.least else ():
                for place in (each for each in layout.places_of(member) if not each.is_firm):
                    layout.remove(place)
        movers = [place for place, ground in option.victims.items() if ground is Ground.MOVE]
        movers.sort(key=lambda place: -place.cost)
        return next((place.owner for place in movers if not self._move(place, request)), None)

    def _move(self, place: Place, cause: Request) -> bool:
        """A pod that moves may in turn move others, but only ones that are on the wrong node."""
        request = Request(place.owner, cause.claimant, is_a_move=True)
        return (
            self.seat(place.owner, place.node)
            or self.take(request, place.node)
            or (
                place.moves <= Moves.MISPLACED
                and not cause.is_a_move
                and self.take(replace(request, moves=Moves.MISPLACED), place.node)
            )
        )

    def _best_option(
        self, request: Request, but_not_on: int | None, tried: dict[int, Option | None]
    ) -> Option | None:
        """`tried` has what each node was found to offer, and gains the nodes that are tried now."""
        contender, options = request.contender, list[Option]()
        if not (kinds := possible_victims(self._layout, request)).any():
            return None
        for node in self._promising_nodes(contender, kinds, but_not_on)[:_NODES_TRIED].tolist():
            if node not in tried:
                self.nodes_tried += 1
                tried[node] = self._option_within_budgets(request, node, kinds)
            option = tried[node]
            if option and not (option.running() and self._is_barred(request, option)):
                options.append(option)
            if len(options) == _OPTIONS_COMPARED:
                break
        if not options:
            return None
        is_published, appeal = self._is_published(contender), self._appeal(contender)
        is_exact = self._lacks(contender, contender.exact)
        return min(
            options,
            key=lambda each: (
                *self._harm(contender, each, is_exact),
                not is_published[each.node],
                -appeal[each.node],
                each.node,
            ),
        )

    def _option_within_budgets(self, request: Request, node: int, kinds: Mask) -> Option | None:
        """A budget that allows no eviction is passed over here.

        Its pods are to be asked for and refused, since their team then pays for keeping them.
        """
        budgets, spared = self._filters.snapshot.disruption_budgets, set[Place]()
        while option := option_on(self._layout, request, node, kinds, spared):
            pods = [place.pod for place in option.victims if place.pod]
            if not ((overrun := first_overrun(pods, budgets)) and overrun.budget.allowed):
                break
            self.blocked[request.claimant] = overrun
            spared.update(place for place in option.victims if place.pod is overrun.pod)
        return option

    def _harm(self, contender: Contender, option: Option, is_exact: Mask) -> tuple[object, ...]:
        """`is_exact` is where the equilibrium has one more of its pods."""
        layout, running, now = self._layout, option.running(), self._filters.snapshot.now
        pods = [place.pod for place in running if place.pod and loses_work(place.pod)]
        # Each entry counts only between options that tie in all those before it.
        return (
            bool(running),
            bool(disturbed := option.running(*DISTURBING)),
            bool(contender.is_dear[option.node]),
            bool(disturbed) and not is_exact[option.node],
            len(option.running(Ground.OWN_ORDER)),
            max(map(layout.harm, running), default=0.0),
            len(disturbed),
            sum(now - pod.started for pod in pods),
            len(running),
            sum(ground is Ground.MOVE for ground in option.victims.values()),
        )

    def _is_barred(self, request: Request, option: Option) -> bool:
        """Either would let two pods swap one place back and forth."""
        contender, node = request.contender, option.node
        assert contender.bid.pod_set
        if (contender.bid.pod_set.key, self._filters.supply.nodes[node].name) in self._lost:
            return True
        # A pod that starts there may come to be charged that node's own price.
        team, cost = contender.shares[0], contender.cost_on(node)
        is_too_dear = contender.is_dear[node] and team.standing(cost) > 1 + 1e-3
        is_too_dear = is_too_dear and not contender.is_owed
        return bool(is_too_dear and len(option.running(Ground.OWN_ORDER)) < len(option.running()))

    def _promising_nodes(
        self, contender: Contender, kinds: Mask, but_not_on: int | None
    ) -> np.ndarray:
        """Those with enough that might be taken, the likeliest first."""
        room, least_harm = self._layout.yield_of(kinds, contender.need)
        allowed = suffices(self._layout.free + room, contender.need) & self.ready
        nodes = self._among(contender, allowed, but_not_on)
        if not len(nodes):
            return nodes
        best_first = np.lexsort(
            (
                -self._appeal(contender)[nodes],
                least_harm[nodes],
                contender.is_dear[nodes],
                ~self._is_published(contender)[nodes],
            )
        )
        return np.asarray(nodes[best_first])

    def _among(self, contender: Contender, allowed: Mask, but_not_on: int | None) -> np.ndarray:
        allowed = allowed & contender.may_use()
        if but_not_on is not None:
            allowed[but_not_on] = False
        return np.flatnonzero(allowed)

    def _is_published(self, contender: Contender) -> Mask:
        return self._lacks(contender, self._published[contender.row])

    def _lacks(self, contender: Contender, units: Floats) -> Mask:
        """Where these units have a place for it that the layout has not."""
        return np.asarray(units >= (contender.places_by_node() + 0.5) * contender.worth)

    def _appeal(self, contender: Contender) -> Floats:
        return self._taste(contender).appeal(contender.places_by_node())

    def _taste(self, contender: Contender) -> Taste:
        if contender not in self._tastes:
            assert contender.bid.pod_set
            pod, filters = contender.bid.pod_set.pods[0], self._filters
            self._tastes[contender] = Taste(pod, filters.supply.index, filters.snapshot)
        return self._tastes[contender]
