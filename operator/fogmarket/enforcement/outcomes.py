"""What came of evictions: whether their claimants ran, and whether the room is wanted for long."""

from collections import Counter

from fogmarket.clearing.plan import Plan
from fogmarket.enforcement.actions import Evict
from fogmarket.enforcement.history import STARTING_SECONDS, Claimed, RoomMade, Swing
from fogmarket.enforcement.round_state import RoundState
from fogmarket.records.phrases import plural
from fogmarket.records.pod_set_ids import pod_set_ids
from fogmarket.records.pods import PodRecord

IN_VAIN_AFTER_SECONDS = 120.0
"""From when the last victim has gone. It leaves time to make a volume."""
OUTCOMES = ("StillWaiting", "Withdrawn")
_MEMORY_SECONDS = 600.0
_SHORTEST_KEEP_SECONDS = 60.0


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
            service, outcome = claimed.service, OUTCOMES[not claimed.waiting]
            history.in_vain[service.namespace, service.name, outcome] += len(room.victims)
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


def review_swings(state: RoundState, plan: Plan) -> None:
    """Room that a service takes from other teams a second time stays with it for a while.

    It is kept for twice the time between the two, and again from each time that all of it is used.
    """
    swings, now = state.history.swings, state.now
    for action in state.actions:
        if (
            isinstance(action, Evict)
            and (claimant := action.claimant)
            and action.reason == "OverQuota"
        ):
            service = claimant.pod_set.service
            if state.team_of(service) != state.team_of(action.service):
                key = service.key, pod_set_ids(claimant.pod).of_shape
                swing = swings.setdefault(key, Swing(claimant.pod, now))
                if swing.was_given_up:
                    keep = min(
                        max(2 * (now - swing.taken_at), _SHORTEST_KEEP_SECONDS), _MEMORY_SECONDS
                    )
                    swings[key] = Swing(claimant.pod, now, keep_seconds=keep, kept_until=now + keep)
    services = {each.service.key: each for each in plan.services}
    for key, swing in list(swings.items()):
        name, shape = key
        if name not in services or now > max(swing.taken_at + _MEMORY_SECONDS, swing.kept_until):
            del swings[key]
            state.look_again_at(now)
            continue
        counts: Counter[str] = Counter()
        for pod_set, grants in services[name].pod_sets.items():
            places = sum(grant.pods for grant in grants)
            if pod_set.is_kept_room:
                counts["kept"] += places * (pod_set.id == shape)
            elif pod_set_ids(pod_set.pods[0]).of_shape == shape:
                live = sum(pod.live for pod in pod_set.pods)
                counts.update(wanted=live, used=min(live, places))
        swing.pods = max(swing.pods, counts["used"])
        swing.was_given_up |= counts["wanted"] < swing.pods
        if swing.kept_until and counts["used"] >= swing.pods:
            swing.kept_until = now + swing.keep_seconds
        elif 0 < swing.kept_until <= now:
            swing.kept_until = 0.0
            state.look_again_at(now)
        elif swing.kept_until:
            state.look_again_at(swing.kept_until)
        if counts["kept"]:
            state.reports[name].notes.append(
                f"It pays to keep the room of {plural(counts['kept'], 'pod')} for a while, as it "
                "has taken that from other teams again and again."
            )
