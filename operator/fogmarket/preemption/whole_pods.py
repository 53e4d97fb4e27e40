"""The pods of one pod set against its grants: which places are empty, and which pods are spare."""

from collections import Counter, defaultdict

from fogmarket.acting.round_state import RoundState
from fogmarket.bidding.holdings import charged_at
from fogmarket.bidding.pod_sets import PodSet
from fogmarket.bidding.spending_order import eviction_rank
from fogmarket.bidding.supply import NodeState
from fogmarket.preemption.rooms import Claimant, EmptyPlace, HeldRoom, Readiness, Rooms
from fogmarket.records.bodies import Resources
from fogmarket.records.pods import PodRecord
from fogmarket.records.resources import SLOTS
from fogmarket.records.services import Grant


class WholePods(Claimant):
    pod_set: PodSet

    def __init__(
        self, state: RoundState, rooms: Rooms, pod_set: PodSet, grants: list[Grant]
    ) -> None:
        self.pending = [pod for pod in pod_set.pods if pod.pending]
        waiting = [
            pod
            for pod in self.pending
            if pod.uses_our_scheduler
            or (state.is_preview and not pod.is_left_to_the_default_scheduler)
        ]
        team = state.team_of(pod_set.service)
        super().__init__(pod_set.service, team, pod_set, waiting, len(waiting))
        self._state, self._rooms = state, rooms
        self.quota = {each.node: each.pods for each in grants}
        self._need = {each.node: each.one_place for each in grants}
        self.bound: dict[str, list[PodRecord]] = defaultdict(list)
        for pod in (each for each in pod_set.pods if each.node):
            self.bound[pod.node].append(pod)
        for node, pods in self.bound.items():
            rooms.hold(node, map(self.footprint, pods))
        self.live = Counter(pod.node for pod in pod_set.pods if pod.node and pod.live)
        self.is_on_loan = False
        """Its rollout has borrowed room, so none of its pods is spare."""
        self.is_closed = False
        """Its gang cannot start yet, so all its empty places are held back."""

    @property
    def has_an_empty_place(self) -> bool:
        return any(pods > self.live[node] for node, pods in self.quota.items())

    def footprint(self, pod: PodRecord) -> Resources:
        need = self._need.get(pod.node) or next(iter(self._need.values()), {})
        return {**need, SLOTS: 1.0, **pod.request}

    def held(self, pod: PodRecord) -> HeldRoom:
        return HeldRoom(self, pod, self.footprint(pod))

    def release(self) -> None:
        """Counts on terminating pods to go, and lists the spare pods and the empty places."""
        state, stuck = self._state, self._state.clearing.bidding.unreclaimable
        for node in [node for node in {**self.quota, **self.bound} if state.node_state(node)]:
            pods, granted = self.bound.get(node, []), self.quota.get(node, 0)
            leaving = [pod for pod in pods if pod.terminating and pod.key not in stuck]
            for pod in leaving:
                self._rooms[node].expect(self.footprint(pod), f"pod {pod.key} to terminate")
                state.look_again_at(charged_at(pod))
            if state.node_state(node) is not NodeState.READY:
                continue
            self.places += [
                EmptyPlace(self, node, self._need[node], is_vacating=number < len(pods))
                for number in reversed(range(len(pods) - len(leaving), granted))
            ]
            if len(pods) > granted and not self.is_on_loan:
                live = [self.held(pod) for pod in pods if pod.live and pod.key not in stuck]
                live.sort(key=lambda each: eviction_rank(each.pod), reverse=True)
                surplus = [*map(self.held, leaving), *live][: len(pods) - granted]
                self._rooms.surplus[node] += surplus
                self.spare[node] = max(len(pods) - len(leaving) - granted, 0)
                self._rooms[node].candidates += live if self.spare[node] else ()

    def published_open(self) -> list[EmptyPlace]:
        """The places without room yet that its status shows as open."""
        opened = Counter[str]()
        for grant in self.service.grants if self.places else ():
            places, taken = grant.places_for(self.pod_set.id), len(self.bound.get(grant.node, ()))
            opened[grant.node] = places.pods - places.held_back - taken
        found = []
        for place in sorted(self.places, key=lambda each: each.room is Readiness.NO_ROOM):
            opened[place.node] -= not place.is_vacating
            if place.room is Readiness.NO_ROOM and opened[place.node] >= 0:
                found.append(place)
        return found

    def finish(self) -> None:
        report = self._state.reports[self.service.key]
        for place in (each for each in self.places if not each.is_lent):
            if place.is_vacating:
                # Until its pod has gone, it is taken. To hold it back as well would close another.
                is_open = place.room is not Readiness.NO_ROOM
            else:
                is_open = self._rooms.is_open(place) and not self.is_closed
                is_open &= place.room is Readiness.NOW or not self.pod_set.pods[0].is_in_a_gang
            if not is_open:
                held_back = report.held_back.setdefault(place.node, {})
                held_back[self.pod_set.id] = held_back.get(self.pod_set.id, 0) + 1
        short = sum(self.quota.values()) - self.live.total()
        report.awaiting_room += max(0, min(len(self.pending), short))
