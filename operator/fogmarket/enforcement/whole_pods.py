"""The pods of one pod set: let in as far as the quota goes, evicted only for one that waits.

A place is one pod of a grant. It is taken while a pod is bound in it, open once its node has room
for a pod or soon will, and otherwise held back, which the status tells the extender.
"""

from collections import Counter, defaultdict
from functools import cached_property

from fogmarket.bidding.holdings import charged_at
from fogmarket.bidding.pod_sets import PodSet
from fogmarket.bidding.spending_order import eviction_rank
from fogmarket.bidding.supply import NodeState
from fogmarket.enforcement.actions import Claimant
from fogmarket.enforcement.debts import EmptyPlaces, SurplusPod
from fogmarket.enforcement.round_state import PreemptionCandidate, RoundState
from fogmarket.records.bodies import Resources
from fogmarket.records.pods import PodRecord
from fogmarket.records.resources import SLOTS
from fogmarket.records.services import Grant
from fogmarket.records.verdicts import TurnedDown


class WholePods:
    def __init__(self, state: RoundState, pod_set: PodSet, grants: list[Grant]) -> None:
        self.state, self.pod_set, self.service = state, pod_set, pod_set.service
        self.quota = {each.node: each.pods for each in grants}
        self.place = {each.node: each.one_place for each in grants}
        self.bound: dict[str, list[PodRecord]] = defaultdict(list)
        for pod in pod_set.pods:
            if pod.node:
                self.bound[pod.node].append(pod)
        self.pending = [pod for pod in pod_set.pods if pod.pending]
        self.waiting = [pod for pod in self.pending if pod.uses_our_scheduler or state.is_preview]
        """Those of `pending` that could take a place."""
        self.live = Counter(pod.node for pod in pod_set.pods if pod.node and pod.live)
        self.lent: Counter[str] = Counter()
        """Places that are held back although a pod is still in them, since it leaves for a loan."""
        self.may_evict = True
        self._unplaced = len(self.waiting)
        """Waiting pods that have no room yet, now or promised."""
        self._held_back: Counter[str] = Counter()
        """Empty places that have not been given room yet."""
        self._set_aside: Counter[str] = Counter()
        """Empty places for which room has been made, and which cannot open yet."""
        self._open: Counter[str] = Counter()
        """Places with room, which the scheduler may fill."""
        self._promised: Counter[str] = Counter()
        """Waiting pods whose room is on its way."""

    @property
    def has_prospects(self) -> bool:
        """Whether one of its waiting pods has room, now or promised."""
        return bool(self.waiting and (self._open or self._promised))

    @property
    def has_an_empty_place(self) -> bool:
        return any(pods > self.live[node] for node, pods in self.quota.items())

    @property
    def promised_places(self) -> int:
        return self._promised.total()

    @property
    def usable_places(self) -> int:
        """Open ones that a waiting pod would take, once the scheduler has tried or bound one."""
        return min(self._open.total(), len(self.waiting)) if self._tried or self.live else 0

    def places_without_room(self) -> list[str]:
        """The node of each that a waiting pod is to get."""
        return list(self._held_back.elements())[: self._unplaced]

    def close_places(self) -> None:
        """Their room stays set aside."""
        self._held_back += self._open
        self._open.clear()

    @cached_property
    def _tried(self) -> list[PodRecord]:
        """The waiting pods that can say where their like would run."""
        with_verdict = [pod for pod in self.waiting if pod.verdict]
        return with_verdict + [p for p in self.waiting if p.turned_down is TurnedDown.FOR_ROOM][:1]

    def claimant_on(self, node: str) -> Claimant | None:
        """A waiting pod for which others may be evicted there."""
        state = self.state
        if pause := state.pause_in_claiming(self.pod_set.key):
            state.reports[self.service.key].add(pause.reason, pause.message)
            state.look_again_at(pause.retry_at)
            return None
        pod = (
            self.waiting[0]
            if state.is_preview
            else state.confirmations.confirmed(self._tried, node)
        )
        place = self.live[node] + self._open[node] + self._promised[node] + 1
        may_preempt = any(each.may_preempt for each in self.waiting)
        return Claimant(self.pod_set, pod, place) if pod and may_preempt else None

    def footprint(self, pod: PodRecord) -> Resources:
        place = self.place.get(pod.node) or next(iter(self.place.values()), {})
        return {**place, SLOTS: 1.0, **pod.request}

    def release(self) -> None:
        """Count on terminating pods to go, and list those over quota as candidates."""
        state, team = self.state, self.state.team_of(self.service)
        stuck = state.clearing.bidding.unreclaimable
        for node, pods in self.bound.items():
            if (node_state := state.node_state(node)) is None:
                continue
            leaving = [pod for pod in pods if pod.terminating and pod.key not in stuck]
            for pod in leaving:
                state.free[node].expect(self.footprint(pod), f"pod {pod.key} to terminate")
                state.look_again_at(charged_at(pod))
            may_go = node_state is NodeState.READY and self.pod_set.key not in state.on_loan
            if may_go and len(pods) > self.quota.get(node, 0):
                self._offer(node, leaving, [p for p in pods if p.live and p.key not in stuck])
        for node, pods_granted in self.quota.items():
            empty = pods_granted - len(self.bound.get(node, ()))
            if empty > 0 and state.node_state(node) is NodeState.READY:
                self._held_back[node] = empty
                need = {name: empty * amount for name, amount in self.place[node].items()}
                state.debts.places[node].append(EmptyPlaces(team, need, bool(self.waiting)))

    def _offer(self, node: str, leaving: list[PodRecord], evictable: list[PodRecord]) -> None:
        state, surplus = self.state, len(self.bound[node]) - self.quota.get(node, 0)
        team = state.team_of(self.service)
        evictable.sort(key=eviction_rank, reverse=True)
        for pod in (leaving + evictable)[:surplus]:
            held = SurplusPod(team, pod, self.footprint(pod), state.will_go(pod))
            state.debts.surplus[node].append(held)
        if surplus > len(leaving):
            state.excess[self.pod_set.key, node] = surplus - len(leaving)
            state.candidates[node] += [
                PreemptionCandidate(self.service, self.pod_set.key, pod, self.footprint(pod))
                for pod in evictable
            ]

    def take_room_made(self) -> None:
        """Others may be granted places on that node too, but theirs is yet to be made.

        A place that cannot open yet, as while its team is in debt, keeps its room all the same.
        Otherwise a neighbour would take it, and a second pod be evicted for the same claimant.
        """
        claimed = self.state.history.claimed.get(self.pod_set.key)
        for node, _ in claimed.rooms if claimed else ():
            if not (self._unplaced and self._held_back[node]):
                continue
            room, place = self.state.free[node], self.place[node]
            if self._give_room(node):
                self._placed(node)
            elif room.take_now(place) or room.take_soon(place):
                self._held_back[node] -= 1
                self._set_aside[node] += 1
                self._promise(node)

    def keep_open(self) -> None:
        """Gives room to places that are published as open, which the scheduler may be filling."""
        for grant in self.service.grants if self._held_back else ():
            places, node = grant.places_for(self.pod_set.id), grant.node
            taken = len(self.bound.get(node, ())) + self._open[node]
            for _ in range(places.pods - places.held_back - taken):
                if not self._give_room(node):
                    break
                if self._unplaced:
                    self._placed(node)

    def take_free_room(self) -> None:
        for node in self._held_back:
            while self._unplaced and self._give_room(node):
                self._placed(node)

    def claim_room(self) -> None:
        """Room that is on its way comes first, so that nobody is evicted twice for one pod."""
        if not self._unplaced:
            return
        state, unclaimed = self.state, +self._held_back
        stuck = state.clearing.bidding.unreclaimable
        for node, pods_granted in self.quota.items():
            there = self.bound.get(node, ())
            vacating = min(len(there), pods_granted) - sum(p.live or p.key in stuck for p in there)
            if vacating > 0 and state.node_state(node) is NodeState.READY:
                unclaimed[node] += vacating
        for evicting in (False, True) if self.may_evict else (False,):
            for node in unclaimed:
                while self._unplaced and unclaimed[node] and self._claim(node, evicting):
                    self._promise(node)
                    unclaimed[node] -= 1
        for node in +unclaimed if self._unplaced else ():
            state.report_waiting(self.service, node)

    def open_the_rest(self) -> None:
        for node in self._held_back:
            while self._give_room(node):
                pass

    def finish(self) -> None:
        report = self.state.reports[self.service.key]
        held_back = self._held_back + self._set_aside
        for node, places in self._promised.items():
            if self.state.may_open_early(self.service, node) and not self.waiting[0].is_in_a_gang:
                held_back[node] -= places
        for node, places in (+held_back + self.lent).items():
            if node in self.quota:
                closed = min(places, self.quota[node])
                report.held_back.setdefault(node, {})[self.pod_set.id] = closed
        short = sum(self.quota.values()) - self.live.total()
        report.awaiting_room += max(0, min(len(self.pending), short))

    def _placed(self, node: str) -> None:
        """One more of its waiting pods has room there, now or promised."""
        self._unplaced -= 1
        self.state.takers[node].add(self.service.key)
        self.state.confirmations.expect(self.waiting[0], node)

    def _promise(self, node: str) -> None:
        self._placed(node)
        self._promised[node] += 1
        self.state.report_waiting(self.service, node)

    def _give_room(self, node: str) -> bool:
        state = self.state
        if not (self._held_back[node] and state.take_room(node, self.place[node], self.service)):
            return False
        self._held_back[node] -= 1
        self._open[node] += 1
        return True

    def _claim(self, node: str, evicting: bool) -> bool:
        if self.state.free[node].take_soon(self.place[node]):
            return True
        if not (evicting and self.state.candidates[node] and (claimant := self.claimant_on(node))):
            return False
        return self.state.make_room(node, self.place[node], self.service, claimant)
