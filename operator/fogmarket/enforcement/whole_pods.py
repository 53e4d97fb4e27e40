"""A workload's own pods: let in as far as the quota goes, evicted only for one that waits.

A place is one pod of a grant. It is taken while a pod is bound in it, open once its node has room
for a pod, and otherwise held back, which the status tells the extender. `passes.py` has the order.
"""

from collections import Counter, defaultdict

import numpy as np

from fogmarket.api.names import SCHEDULER_NAME, WAKE_ANNOTATION
from fogmarket.bidding.supply import NodeState
from fogmarket.clearing.plan import ServicePlan
from fogmarket.enforcement.actions import Annotate
from fogmarket.enforcement.history import Reservation
from fogmarket.enforcement.round_state import PreemptionCandidate, RoundState
from fogmarket.enforcement.unbindable import note_unbindable, review_unbindable
from fogmarket.records.bodies import Resources
from fogmarket.records.phrases import ConditionState, plural, some
from fogmarket.records.pods import PodRecord, owner_key
from fogmarket.records.resources import SLOTS, less
from fogmarket.records.services import Grant

_RESERVATION_SECONDS = 2.0
_FIRST_WAKE_SECONDS, _LONGEST_WAKE_SECONDS = 1.5, 60.0


class WholePods:
    def __init__(self, state: RoundState, plan: ServicePlan) -> None:
        self.state, self.service = state, plan.service
        self.members = state.clearing.filters.members[self.service.key]
        self.report = state.reports[self.service.key]
        self.quota = {each.node: each.pods for each in plan.grants}
        self.place = {each.node: _one_place(each) for each in plan.grants}
        self.bound: dict[str, list[PodRecord]] = defaultdict(list)
        for pod in self.members.pods:
            if pod.node:
                self.bound[pod.node].append(pod)
        self.waiting = [p for p in self.members.pods if not p.node and p.live and not p.gated]
        self.live = Counter(pod.node for pod in self.members.pods if pod.node and pod.live)
        self._unplaced = len(self.waiting)
        """Waiting pods that have no room yet, now or promised."""
        self._held_back: Counter[str] = Counter()
        """Empty places that have not been given room yet."""
        self._open: Counter[str] = Counter()
        """Places with room, which the scheduler may fill."""
        self._promised = 0
        """Waiting pods whose room is on its way."""

    def footprint(self, pod: PodRecord) -> Resources:
        place = self.place.get(pod.node) or next(iter(self.place.values()), {})
        return {**place, SLOTS: 1.0, **pod.request}

    def release(self) -> None:
        """Count on terminating pods to go, and list those over quota as candidates."""
        state = self.state
        for node, pods in self.bound.items():
            node_state, excess = state.node_state(node), self.live[node] - self.quota.get(node, 0)
            for pod in pods:
                if node_state and pod.terminating:
                    state.free[node].expect(self.footprint(pod), f"pod {pod.key} to terminate")
            if node_state is NodeState.READY and excess > 0:
                state.excess[self.service.key, node] = excess
                state.candidates[node] += [
                    PreemptionCandidate(self.service, pod, self.footprint(pod))
                    for pod in pods
                    if pod.live
                ]
        for node, pods_granted in self.quota.items():
            if state.node_state(node) is NodeState.READY:
                self._held_back[node] = max(0, pods_granted - len(self.bound.get(node, ())))

    def reserve_published_places(self) -> None:
        """A place that has just been withdrawn stays reserved until the extender has heard."""
        state = self.state
        reservations = state.history.reservations.setdefault(self.service.key, {})
        for grant in self.service.grants:
            node, allowed = grant.node, grant.pods - grant.held_back
            for _ in range(allowed - len(self.bound.get(node, ()))):
                if self._give_room(node):
                    self._unplaced = max(0, self._unplaced - 1)
            if allowed > max(self.quota.get(node, 0), len(self.bound.get(node, ()))):
                until = state.now + _RESERVATION_SECONDS
                reservations[node] = Reservation(allowed, _one_place(grant), until)
        for node, (allowed, place, until) in list(reservations.items()):
            unsure = allowed - max(self.quota.get(node, 0), len(self.bound.get(node, ())))
            if unsure <= 0 or until <= state.now or not state.node_state(node):
                del reservations[node]
                continue
            room = state.free[node]
            room.now = less(room.now, place, unsure)
            room.awaited.append(
                f"the scheduler to learn of the smaller quota of {self.service.key}"
            )
            state.look_again_at(until)

    def take_free_room(self) -> None:
        for node in self._held_back:
            while self._unplaced and self._give_room(node):
                self._unplaced -= 1

    def claim_room(self) -> None:
        """Room that is on its way comes first, so that nobody is evicted twice for one pod."""
        state, unclaimed = self.state, +self._held_back
        for node, pods_granted in self.quota.items() if self._unplaced else ():
            vacating = min(len(self.bound.get(node, ())), pods_granted) - self.live[node]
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
        self.report.held_back = dict(+self._held_back)
        self.report.running, self.report.waiting = self.live.total(), len(self.waiting)
        self.report.settled = self._summary()
        review_unbindable(self.state, self.service, self.live)
        if wanted:
            self._wake()
        elif not self._promised:
            self._report_stalled_rollout()
        self._report_strays()

    def _give_room(self, node: str) -> bool:
        if not (self._held_back[node] and self.state.free[node].take_now(self.place[node])):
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
        situation = self.service.uid, tuple(sorted(self._open))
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
        note_unbindable(state, self.service, nodes_tried, fitting, self.live, self.live.total())

    def _summary(self) -> ConditionState:
        over = sum(max(0, pods - self.quota.get(node, 0)) for node, pods in self.live.items())
        running, granted = self.live.total(), sum(self.quota.values())
        message = (
            f"{plural(running, 'pod')} placed, of {granted} granted; {len(self.waiting)} waiting."
        )
        if over:
            return ConditionState(
                True,
                "OverQuota",
                f"{message} Those beyond the quota ({over}) stay until someone needs their room.",
            )
        return ConditionState(True, "WithinQuota", message)

    def _report_stalled_rollout(self) -> None:
        def revisions(pods: list[PodRecord]) -> dict[str, set[str]]:
            found = defaultdict(set)
            for pod in pods:
                kind, _, name = owner_key(pod)
                if kind == "Deployment":
                    found[name].add(pod.owner_name)
            return found

        if not (waiting := revisions(self.waiting)):
            return
        running = revisions([pod for pod in self.members.pods if pod.node and pod.live])
        for name, new in waiting.items():
            if running[name] and len(running[name] | new) > 1:
                self.report.add(
                    "RolloutBlocked",
                    f"Deployment {name} is rolling out, but its quota of "
                    f"{plural(sum(self.quota.values()), 'pod')} is full. Set its "
                    "strategy.rollingUpdate.maxUnavailable above the number of replicas that have "
                    "no place (1 if all have one), use the Recreate strategy, or raise the budget.",
                )

    def _report_strays(self) -> None:
        if bypassing := self.members.bypassing:
            self.report.add(
                "PodsBypassMarket",
                f"Pods without schedulerName: {SCHEDULER_NAME} are not held to the quota, and come "
                f"off the nodes' supply instead: {some([pod.name for pod in bypassing])}.",
            )
        for other, owner in sorted(self.members.shared_with.items()):
            self.report.add(
                "SharedPods",
                f"FogService {other} selects some of the same pods. They count once, toward "
                f"{owner}, which is older; narrow one of the selectors.",
            )


def _one_place(grant: Grant) -> Resources:
    return {name: amount / grant.pods for name, amount in grant.resources.items()} | {SLOTS: 1.0}
