"""Pods that wait for the wrong scheduler: their namespace has joined or left, or ours is down.

A pod's `schedulerName` cannot be edited. So a waiting pod is removed if a new one would get the
other scheduler, and a built-in controller is sure to make it again. No pod that runs is touched.
"""

from collections import defaultdict
from collections.abc import Iterable

from fogmarket.acting.actions import Recreate
from fogmarket.acting.round_state import RoundState
from fogmarket.api.names import SCHEDULER_NAME
from fogmarket.records.membership import claimants
from fogmarket.records.phrases import some
from fogmarket.records.pods import PodRecord, owner_key
from fogmarket.records.snapshot import Snapshot

_MOST_IN_A_ROUND = 500
_TRIES_BEFORE_A_WARNING = 6
_JOINED = "waited for the default scheduler, and its namespace is enrolled"
_LEFT = "waited for the fogmarket scheduler, and its namespace is no longer enrolled"
_DOWN = "waited for the fogmarket scheduler, which is down"


def recreate_waiting_pods(state: RoundState, *, is_down: bool) -> None:
    snapshot = state.snapshot
    joining = (p for p in awaiting_enrolment(snapshot) if snapshot.gives_our_scheduler(p.namespace))
    _recreate(state, joining, _JOINED)
    stranded = list(filter(is_stranded, state.pods_on.get("", ())))
    left = _left_behind(snapshot, stranded)
    _recreate(state, (pod for pod in left if pod.comes_back), _LEFT)
    if is_down:
        cut_off = [
            pod
            for pod in stranded
            if pod.namespace in snapshot.enrolled
            and not snapshot.gives_our_scheduler(pod.namespace)
        ]
        _recreate(state, (pod for pod in cut_off if pod.comes_back), _DOWN)
    if stuck := [pod.key for pod in left if not pod.comes_back]:
        state.warnings.append(not_made_again(stuck))


def awaiting_enrolment(snapshot: Snapshot) -> list[PodRecord]:
    """The default scheduler has found no room for them, and ours may make some."""
    return [
        pod
        for pod in (snapshot.pods if snapshot.enrolled else ())
        if pod.unschedulable and pod.can_enroll and pod.pending and pod.comes_back
        if pod.namespace in snapshot.enrolled and not pod.nominated
    ]


def is_stranded(pod: PodRecord) -> bool:
    """It waits for our scheduler only because its namespace was enrolled."""
    return bool(pod.enrolled_as) and pod.uses_our_scheduler and pod.live and not pod.node


def not_made_again(keys: list[str]) -> str:
    return (
        "These pods wait for the fogmarket scheduler, and no built-in controller would make them "
        f"again: {some(keys, 20)}. Delete them and make them anew, without schedulerName."
    )


def _left_behind(snapshot: Snapshot, stranded: list[PodRecord]) -> list[PodRecord]:
    outside = [pod for pod in stranded if pod.namespace not in snapshot.enrolled]
    neighbours = defaultdict(list)
    for service in snapshot.services if outside else ():
        neighbours[service.namespace].append(service)
    return [pod for pod in outside if not claimants(pod, neighbours[pod.namespace])]


def _recreate(state: RoundState, pods: Iterable[PodRecord], why: str) -> None:
    """With a pause that grows, for a workload whose new pods are no different."""
    by_workload, room = defaultdict(list), _MOST_IN_A_ROUND
    for pod in pods:
        by_workload["recreate", why, *owner_key(pod)].append(pod)
    for what, own in by_workload.items():
        if (pause := state.history.backoffs.get(what)) and pause.retry_at > state.now:
            state.look_again_at(pause.retry_at)
            if pause.count >= _TRIES_BEFORE_A_WARNING and why is _JOINED:
                _report_bypassing(state, own[0])
        elif room > 0:
            state.history.back_off(what, "", "", state.now, first=1, longest=300)
            state.actions += [Recreate(pod, why) for pod in own[:room]]
            room -= len(own)


def _report_bypassing(state: RoundState, pod: PodRecord) -> None:
    neighbours = (each for each in state.snapshot.services if each.namespace == pod.namespace)
    for service in claimants(pod, neighbours)[:1]:
        state.reports[service.key].add(
            "PodsBypassMarket",
            f"Pod {pod.key} was made again, and still did not get our scheduler. Add the line "
            f"`schedulerName: {SCHEDULER_NAME}` under spec.template.spec of its workload.",
        )
