"""Telling that our scheduler is down, by its webhook's answer or by pods that it has not tried."""

from fogmarket.acting.round_state import RoundState
from fogmarket.records.enrolment import WebhookAnswer
from fogmarket.records.pods import PodRecord
from fogmarket.records.snapshot import Snapshot

UNTRIED_SECONDS = 30.0
_FAILOVER_SECONDS = 10.0
"""A standby takes over within this long of the webhook missing the leader."""


def untried_pods(snapshot: Snapshot) -> list[PodRecord]:
    return [p for p in snapshot.pods if p.uses_our_scheduler and p.pending and not p.unschedulable]


def review_outage(state: RoundState) -> bool:
    """Returns whether there is one, and tells the services that it touches."""
    snapshot, untried = state.snapshot, untried_pods(state.snapshot)
    namespaces = {pod.namespace for pod in untried}
    if snapshot.webhook in (WebhookAnswer.NO_LEADER, WebhookAnswer.SILENT):
        namespaces |= snapshot.enrolled
        message = (
            "New pods of enrolled namespaces go to the default scheduler, and nobody is evicted "
            f"for them, since {snapshot.webhook.value}."
        )
    elif untried and _has_stalled(state, untried):
        message = "Pods wait that the fogmarket scheduler has not tried. Check its Deployment."
    else:
        return False
    state.keep_waiting("outage", _FAILOVER_SECONDS)
    if not state.has_waited("outage", _FAILOVER_SECONDS):
        return False
    state.warnings.append(message)
    for service in snapshot.services:
        if service.namespace in namespaces and service.mode.selects_pods:
            state.reports[service.key].add("SchedulerDown", message)
    return True


def _has_stalled(state: RoundState, untried: list[PodRecord]) -> bool:
    """A scheduler that is still binding pods is only busy."""
    last_bind = max(pod.bound_at for pod in state.snapshot.pods if pod.uses_our_scheduler)
    due = max(last_bind, min(pod.created for pod in untried)) + UNTRIED_SECONDS
    if state.now < due:
        state.look_again_at(due)
    return state.now >= due
