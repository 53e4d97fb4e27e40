"""The pods outside the market that are to go for pods of a higher priority."""

from fogmarket.acting.actions import PodReport
from fogmarket.acting.round_state import RoundState
from fogmarket.bidding.budgets import Team
from fogmarket.preemption.rooms import Claimant, HeldRoom, Rooms
from fogmarket.records.phrases import ConditionState
from fogmarket.records.pods import footprint
from fogmarket.records.resources import less
from fogmarket.records.services import OUTSIDE


class OutsidePods(Claimant):
    """They claim nothing. Their room is not in the supply, so they hold none of it."""

    def __init__(self, state: RoundState, rooms: Rooms) -> None:
        super().__init__(OUTSIDE, Team("Namespace", OUTSIDE.name, 0.0))
        state.reports[OUTSIDE.key] = PodReport(ConditionState(True, "", ""))
        self._state, self._rooms = state, rooms
        self.by_uid: dict[str, HeldRoom] = {}
        """Those that are not stopping yet."""

    def release(self) -> None:
        pods, supply = self._state.clearing.places.outranked, self._state.supply
        for node in {pod.node for pod in pods}:
            at, room = supply.index.position[node], self._rooms[node]
            room.soon = less(room.soon, {name: each[at] for name, each in supply.overdrawn.items()})
        for pod in pods:
            held = HeldRoom(self, pod, footprint(pod))
            if pod.live:
                self.by_uid[pod.uid] = held
                self.spare[pod.node] += 1
                self._rooms[pod.node].candidates.append(held)
            else:
                self._rooms[pod.node].expect(held.footprint, f"pod {pod.key} to terminate")
