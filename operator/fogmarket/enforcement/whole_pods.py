"""The pods of one pod set: let in as far as the quota goes, evicted only for one that waits.

A place is one pod of a grant. It is taken while a pod is bound in it, open once its node has room
for a pod, and otherwise held back, which the status tells the extender. `passes.py` has the order.
"""

from collections import Counter, defaultdict

import numpy as np

from fogmarket.api.names import WAKE_ANNOTATION
from fogmarket.bidding.holdings import charged_at
from fogmarket.bidding.pod_sets import PodSet
from fogmarket.bidding.supply import NodeState
from fogmarket.enforcement.actions import Annotate
from fogmarket.enforcement.debts import EmptyPlaces, SurplusPod
from fogmarket.enforcement.round_state import PreemptionCandidate, RoundState
from fogmarket.enforcement.unbindable import note_unbindable, review_unbindable
from fogmarket.records.bodies import Resources
from fogmarket.records.pods import PodRecord
from fogmarket.records.resources import SLOTS
from fogmarket.records.services import Grant

_FIRST_WAKE_SECONDS, _LONGEST_WAKE_SECONDS = 1.5, 60.0


class WholePods:
    def __init__(self, state: RoundState, pod_set: PodSet, grants: list[Grant]) -> None:
        self.state, self.pod_set, self.service = state, pod_set, pod_set.service
        self.quota = {each.node: each.pods for each in grants}
        self.place = {each.node: each.one_place for each in grants}
        self.bound: dict[str, list[PodRecord]] = defaultdict(list)
        for pod in pod_set.pods:
            if pod.node:
                self.bound[pod.node].append(pod)
        self.pending = [pod for pod in pod_set.pods if not pod.node and pod.live and not pod.gated]
        self.waiting = [pod for pod in self.pending if pod.uses_our_scheduler or state.is_preview]
        """Those of `pending` that could take a place."""
        self.live = Counter(pod.node for pod in pod_set.pods if pod.node and pod.live)
        self.unseen = Counter(p.node for p in pod_set.pods if p.node and not p.uses_our_scheduler)
        """The extender does not watch these, so their places are published as held back."""
        self._unplaced = len(self.waiting)
        """Waiting pods that have no room yet, now or promised."""
        self._held_back: Counter[str] = Counter()
        """Empty places that have not been given room yet."""
        self._open: Counter[str] = Counter()
        """Places with room, which the scheduler may fill."""
        self._promised = 0
        """Waiting pods whose room is on its way."""

    @property
    def has_prospects(self) -> bool:
        """Whether one of its waiting pods has room, now or promised."""
        return bool(self.waiting and (self._open or self._promised))

    def footprint(self, pod: PodRecord) -> Resources:
        place = self.place.get(pod.node) or next(iter(self.place.values()), {})
        return {**place, SLOTS: 1.0, **pod.request}

    def seen_on(self, node: str) -> int:
        """The pods that the extender counts there."""
        return len(self.bound.get(node, ())) - self.unseen[node]

    def most_on(self, node: str) -> int:
        """The most pods that the extender will count there, once it knows the new quota."""
        return max(self.quota.get(node, 0) - self.unseen[node], self.seen_on(node))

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
            if node_state is NodeState.READY and len(pods) > self.quota.get(node, 0):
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
        evictable.sort(key=lambda pod: pod.eviction_rank, reverse=True)
        for pod in (leaving + evictable)[:surplus]:
            held = SurplusPod(team, pod, self.footprint(pod), state.will_go(pod))
            state.debts.surplus[node].append(held)
        if surplus > len(leaving):
            state.excess[self.pod_set.key, node] = surplus - len(leaving)
            state.candidates[node] += [
                PreemptionCandidate(self.service, self.pod_set.key, pod, self.footprint(pod))
                for pod in evictable
            ]

    def keep_open(self, node: str, places: int) -> int:
        """Gives room to up to this many places that are published as open. Returns how many."""
        kept = 0
        while kept < places and self._give_room(node):
            kept += 1
        self._unplaced = max(0, self._unplaced - kept)
        return kept

    def take_free_room(self) -> None:
        for node in self._held_back:
            while self._unplaced and self._give_room(node):
                self._unplaced -= 1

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
        for evicting in (False, True):
            for node in unclaimed:
                while self._unplaced and unclaimed[node] and self._claim(node, evicting):
                    self._unplaced -= 1
                    self._promised += 1
                    unclaimed[node] -= 1
                    state.report_waiting(self.service, node)
        for node in +unclaimed if self._unplaced else ():
            state.report_waiting(self.service, node)

    def finish(self) -> None:
        wanted = bool(self._open and self.waiting)
        for node in self._held_back:
            while self._give_room(node):
                pass
        report = self.state.reports[self.service.key]
        for node, places in (self._held_back + self.unseen).items():
            if node in self.quota:
                closed = min(places, self.quota[node])
                report.held_back.setdefault(node, {})[self.pod_set.id] = closed
        review_unbindable(self.state, self.pod_set, self.live)
        if wanted:
            self._wake()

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
        return evicting and self.state.make_room(node, self.place[node], self.service)

    def _wake(self) -> None:
        """The scheduler retries a pod when the pod changes, but not when a quota does."""
        state, filters = self.state, self.state.clearing.filters
        has_room = filters.count(list(self._open)) > 0
        asleep = [pod for pod in self.waiting if pod.unschedulable]
        fitting, usable = [], np.zeros_like(has_room)
        for (constraints, volumes), alike in filters.kinds(asleep).items():
            if (nodes := filters.reachable(constraints, volumes) & has_room).any():
                fitting += alike[: self._open.total()]
                usable |= nodes
        situation = self.service.uid, self.pod_set.id, tuple(sorted(self._open))
        began = state.history.since(("room", *situation), state.now)
        pause = min(max(_FIRST_WAKE_SECONDS, (state.now - began) / 2), _LONGEST_WAKE_SECONDS)
        for pod in fitting:
            woken = state.history.since(("woken", pod.uid), state.now)
            if woken == state.now or state.now >= woken + pause:
                woken = state.now
                state.history.restart(("woken", pod.uid), woken)
                state.actions.append(Annotate(pod, {WAKE_ANNOTATION: f"{woken:.3f}"}))
            state.look_again_at(woken + pause)
        nodes_tried = [node.name for node in state.supply.among(usable)]
        note_unbindable(state, self.pod_set, nodes_tried, fitting, self.live, self.live.total())
