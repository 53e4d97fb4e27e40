"""Following the pods for which room was made, until they run."""

from fogmarket.enforcement.history import STARTING_SECONDS, Claimed, RoomMade
from fogmarket.enforcement.round_state import RoundState
from fogmarket.records.pods import PodRecord

IN_VAIN_AFTER_SECONDS = 120.0
"""From when the last victim has gone. It leaves time to make a volume."""


def review_claimants(state: RoundState) -> None:
    """A pod set whose room went unused evicts nobody for a while."""
    history, snapshot = state.history, state.clearing.snapshot
    if not history.claimed:
        return
    sets = {each.key: each for own in state.clearing.bidding.pod_sets.values() for each in own}
    present = {pod.uid: pod for pod in snapshot.pods}
    for key, claimed in list(history.claimed.items()):
        pods = sets[key].pods if key in sets else []
        _cross_off(claimed, [*pods, *(present[uid] for uid in claimed.waiting if uid in present)])
        claimed.waiting = {pod.uid for pod in pods if pod.pending}
        claimed.is_withdrawn |= not claimed.waiting
        for place, room in list(claimed.rooms.items()):
            is_free = not any(uid in present for uid in room.victims)
            _time_the_start(state, room, is_free)
            if not is_free:
                continue
            room.free_since = room.free_since or state.now
            if state.now < (due := room.free_since + IN_VAIN_AFTER_SECONDS):
                state.look_again_at(due)
                continue
            del claimed.rooms[place]
            if claimed.waiting and not state.pause_in_claiming(key):
                message = (
                    f"Room was made on {place[0]} for a pod that did not start, so nobody is "
                    "evicted for its like for a while."
                )
                history.back_off(
                    ("claim", key), "Unbindable", message, state.now, first=300, longest=3600
                )
        if not claimed.rooms:
            del history.claimed[key]


def _time_the_start(state: RoundState, room: RoomMade, is_free: bool) -> None:
    """The pod's time to start begins again once its place is open.

    A victim may take long to go, and the round that then opens the place may take long too. So
    the time is counted from the round after that one.
    """
    if is_free and not room.is_offered:
        room.due_by, room.is_offered = state.now + STARTING_SECONDS, room.free_since is not None
    if room.due_by:
        state.look_again_at(state.now if is_free and not room.is_offered else room.due_by)
        room.due_by *= state.now < room.due_by


def _cross_off(claimed: Claimed, pods: list[PodRecord]) -> None:
    for pod in pods:
        if pod.node and pod.uid not in claimed.bound:
            claimed.bound.add(pod.uid)
            if claimed.rooms:
                del claimed.rooms[min(claimed.rooms, key=lambda each: (each[0] != pod.node, each))]
