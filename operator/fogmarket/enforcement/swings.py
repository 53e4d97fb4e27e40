"""Noticing a service that gives room up and soon takes it back; see `preemption/kept_room.py`."""

from fogmarket.bidding.budgets import Team
from fogmarket.enforcement.actions import Evict
from fogmarket.enforcement.history import Swing
from fogmarket.enforcement.round_state import RoundState
from fogmarket.preemption.kept_room import FLAPPING_SECONDS, pods_that_swing, swinging_with
from fogmarket.records.phrases import plural
from fogmarket.records.pods import PodRecord


def review_swings(state: RoundState) -> None:
    swings, members = state.history.swings, state.clearing.filters.members
    for action in state.actions:
        if isinstance(action, Evict) and action.claimant and action.reason == "OverQuota":
            service, pod = action.claimant.pod_set.service, action.claimant.pod
            if (victim := state.team_of(action.service)) != state.team_of(service):
                swing = swings.setdefault((service.key, swinging_with(pod)), Swing(pod))
                _note_taking(swing, pod, victim, state.now)
    for (key, kind), swing in list(swings.items()):
        pods = pods_that_swing(members[key].pods, kind) if key in members else []
        was_kept = swing.top
        _follow(swing, pods, state.now, is_queue=not kind)
        if not (pods or swing.ran_at):
            del swings[key, kind]
        if swing.top != was_kept:
            state.look_again_at(state.now)
        elif swing.top > swing.running:
            state.look_again_at(swing.ran_at[swing.top] + FLAPPING_SECONDS)
    for key in {each.room.service for each in state.clearing.places.kept}:
        kept = plural(sum(each.room.service == key for each in state.clearing.places.kept), "pod")
        state.reports[key].notes.append(
            f"It may keep the room of {kept} for a while, as it gave that up and soon took it back."
        )


def _note_taking(swing: Swing, pod: PodRecord, victim: Team, now: float) -> None:
    swing.pod = pod
    swing.taken_from.add((victim.kind, victim.name))
    most = max(swing.ran_at, default=0)
    if now <= swing.gave_up_at + FLAPPING_SECONDS and most > swing.running:
        swing.bottom = min(swing.bottom, swing.running) if swing.top else swing.running
        swing.top = most


def _follow(swing: Swing, pods: list[PodRecord], now: float, *, is_queue: bool) -> None:
    """A busy queue's pods end all the time. It gives its room up only when it is empty."""
    if len(pods) < swing.running and not (is_queue and pods):
        swing.gave_up_at = now
    running = [pod.node for pod in pods if pod.node]
    swing.ran_at |= dict.fromkeys(range(1, max(swing.running, len(running)) + 1), now)
    swing.ran_at = {count: at for count, at in swing.ran_at.items() if now < at + FLAPPING_SECONDS}
    swing.running, swing.top = len(running), min(swing.top, len(swing.ran_at))
    if swing.top <= swing.bottom:
        swing.top = swing.bottom = 0
    swing.nodes = {*running, *(swing.nodes if len(swing.ran_at) > len(running) else ())}
