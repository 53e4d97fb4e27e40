"""Noticing a service that gives room up and soon takes it back; see `preemption/kept_room.py`."""

from collections import Counter, defaultdict

from fogmarket.enforcement.actions import Claimant, Evict
from fogmarket.enforcement.history import Swing
from fogmarket.enforcement.round_state import RoundState
from fogmarket.preemption.kept_room import FLAPPING_SECONDS, pods_that_swing, swinging_with
from fogmarket.records.phrases import plural
from fogmarket.records.pods import PodRecord


def review_swings(state: RoundState) -> None:
    swings, members, taken = state.history.swings, state.clearing.filters.members, _taken(state)
    for key, own in taken.items():
        swings.setdefault(key, Swing(own[0][0].pod))
    for (service, kind), swing in list(swings.items()):
        pods = pods_that_swing(members[service].pods, kind) if service in members else []
        top = swing.top
        _follow(swing, pods, state.now)
        if evictions := taken.get((service, kind)):
            _note_taking(swing, evictions, state)
        if service not in members or not (pods or swing.held_at):
            del swings[service, kind]
        if swing.top != top:
            state.look_again_at(state.now)
        elif swing.top > swing.held:
            state.look_again_at(swing.held_at[swing.top] + FLAPPING_SECONDS)
    for service, pods_kept in Counter(k.room.service for k in state.clearing.places.kept).items():
        state.reports[service].notes.append(
            f"It may keep the room of {plural(pods_kept, 'pod')} for a while, as it gave that up "
            "and soon took it back."
        )


def _taken(state: RoundState) -> dict[tuple[str, str], list[tuple[Claimant, Evict]]]:
    """This round's evictions from other teams, by the claimant's service and kind of pod."""
    found = defaultdict(list)
    for action in state.actions:
        if isinstance(action, Evict) and action.reason == "OverQuota" and action.claimant:
            service, pod = action.claimant.pod_set.service, action.claimant.pod
            if state.team_of(action.service) != state.team_of(service):
                found[service.key, swinging_with(pod)].append((action.claimant, action))
    return found


def _follow(swing: Swing, pods: list[PodRecord], now: float) -> None:
    if len(pods) < swing.held:
        swing.gave_up_at = now
    nodes = [pod.node for pod in pods if pod.node]
    most = max(swing.held, len(nodes))
    recent = {count: at for count, at in swing.held_at.items() if now < at + FLAPPING_SECONDS}
    swing.held_at = recent | dict.fromkeys(range(1, most + 1), now)
    swing.held, swing.top = min(most, len(pods)), min(swing.top, len(swing.held_at))
    if swing.top <= swing.bottom:
        swing.top = swing.bottom = 0
    swing.nodes = {*nodes, *(swing.nodes if len(swing.held_at) > len(nodes) else ())}


def _note_taking(swing: Swing, evictions: list[tuple[Claimant, Evict]], state: RoundState) -> None:
    """The new pods count at once, since they may come and go before the next round."""
    if state.now <= swing.gave_up_at + FLAPPING_SECONDS and len(swing.held_at) > swing.held:
        swing.bottom = min(swing.bottom, swing.held) if swing.top else swing.held
        swing.top = len(swing.held_at)
    swing.held += len({(each.pod_set, e.pod.node, each.place) for each, e in evictions})
    swing.held_at |= dict.fromkeys(range(1, swing.held + 1), state.now)
    for claimant, eviction in evictions:
        team, swing.pod = state.team_of(eviction.service), claimant.pod
        swing.taken_from.add((team.kind, team.name))
        swing.nodes.add(eviction.pod.node)
