"""Pods that wait for the wrong scheduler, because their namespace has joined or left since.

A pod's `schedulerName` cannot be edited, so such a pod is removed, and its controller makes it
again. No pod that runs is touched here.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterable

from fogmarket.acting.actions import Preempt, Recreate
from fogmarket.acting.history import Replaced
from fogmarket.acting.round_state import RoundState
from fogmarket.api.names import SCHEDULER_NAME
from fogmarket.bidding.budgets import Team
from fogmarket.bidding.holdings import waiting_for_the_default_scheduler
from fogmarket.clearing.plan import Plan
from fogmarket.records.membership import claimants
from fogmarket.records.phrases import ConditionState, some
from fogmarket.records.pods import PodRecord, owner_key

_MOST_IN_A_ROUND = 500
_JOINED = "waited for the default scheduler, and its namespace is enrolled"
LEFT = "waited for the fogmarket scheduler, and its namespace is no longer enrolled"


class Enrolling:
    def __init__(self, state: RoundState, plan: Plan) -> None:
        self._state, self._snapshot = state, plan.clearing.snapshot
        self._newest = self._notice_bypassing()
        self._pending: dict[Team, list[PodRecord]] = defaultdict(list)
        team_of = {each.service.namespace: state.team_of(each.service) for each in plan.services}
        for pod in waiting_for_the_default_scheduler(self._snapshot):
            can_move = self._snapshot.has_enroll_policy and pod.namespace in team_of
            if can_move and pod.owner_kind and owner_key(pod) not in state.history.bypassing:
                self._pending[team_of[pod.namespace]].append(pod)
        state.enrolling = dict.fromkeys(self._pending, False)
        for team, pods in self._pending.items():
            if fatal := state.jobs.failed_by(pods):
                since = state.since(("enrolling", team))
                if state.now < (until := since + self._snapshot.settings.job_grace_seconds):
                    state.jobs_in_the_way[team] = state.jobs.explain(fatal, until)
                    state.look_again_at(until)

    def finish(self) -> list[str]:
        """Returns warnings."""
        state = self._state
        joining = [
            pod
            for team, pods in self._pending.items()
            for pod in pods
            # A Job counts a removed pod as failed, so its pods go only if they must.
            if (state.enrolling[team] and not (pod.job and team in state.jobs_in_the_way))
            or (pod.unschedulable and not pod.job)
        ]
        for team in (team for team, is_holding_up in state.enrolling.items() if is_holding_up):
            state.keep_waiting(("enrolling", team))
        state.jobs.plan(joining)
        self._recreate(joining, _JOINED)
        removed = [each.pod for each in state.actions if isinstance(each, Recreate)]
        removed += [e.pod for p in state.actions if isinstance(p, Preempt) for e in p.evictions]
        for pod in (each for each in removed if each.can_enroll):
            noted = Replaced(self._newest.get(owner_key(pod), pod.created), state.now)
            state.history.replaced.setdefault(owner_key(pod), noted)
        left = self._left_behind()
        self._recreate((pod for pod in left if pod.owner_kind), LEFT)
        bare = [pod.key for pod in left if not pod.owner_kind]
        return [without_a_controller(bare)] if bare else []

    def _notice_bypassing(self) -> dict[Hashable, float]:
        """Returns when each workload last got a pod of the default scheduler."""
        history, newest = self._state.history, dict[Hashable, float]()
        history.bypassing = {}
        for pod in self._snapshot.pods if self._snapshot.enrolled else ():
            if pod.enrolled_as or not (pod.can_enroll and pod.namespace in self._snapshot.enrolled):
                continue
            workload = owner_key(pod)
            newest[workload] = max(newest.get(workload, 0.0), pod.created)
            if workload in history.replaced and pod.created > history.replaced[workload].newest_pod:
                message = (
                    f"The admission policy did not give pod {pod.key} our scheduler. Add the line "
                    f"`schedulerName: {SCHEDULER_NAME}` under spec.template.spec of its workload."
                )
                history.bypassing[workload] = ConditionState(False, "PodsBypassMarket", message)
        history.replaced = {key: each for key, each in history.replaced.items() if key in newest}
        return newest

    def _left_behind(self) -> list[PodRecord]:
        snapshot = self._snapshot
        marked = [
            p for p in snapshot.pods if is_stranded(p) and p.namespace not in snapshot.enrolled
        ]
        neighbours = defaultdict(list)
        for service in snapshot.services if marked else ():
            neighbours[service.namespace].append(service)
        return [pod for pod in marked if not claimants(pod, neighbours[pod.namespace])]

    def _recreate(self, pods: Iterable[PodRecord], why: str) -> None:
        """With a pause that grows, for a workload whose new pods are no different."""
        state, by_workload, room = self._state, defaultdict(list), _MOST_IN_A_ROUND
        for pod in pods:
            by_workload["recreate", why, *owner_key(pod)].append(pod)
        for what, own in by_workload.items():
            if (pause := state.history.backoffs.get(what)) and pause.retry_at > state.now:
                state.look_again_at(pause.retry_at)
            elif room > 0:
                state.history.back_off(what, "", "", state.now, first=1, longest=300)
                state.actions += [Recreate(pod, why) for pod in own[:room]]
                room -= len(own)


def is_stranded(pod: PodRecord) -> bool:
    """It waits for our scheduler only because the admission policy said so."""
    return bool(pod.enrolled_as) and pod.uses_our_scheduler and pod.live and not pod.node


def without_a_controller(keys: list[str]) -> str:
    return (
        "These pods wait for the fogmarket scheduler, and have no controller to make them again: "
        f"{some(keys, 20)}. Delete them and make them anew, without schedulerName."
    )
