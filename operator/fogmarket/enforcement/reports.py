"""What a service's `Enforced` condition says once the round has dealt with its pods."""

from collections import Counter, defaultdict
from collections.abc import Sequence

from fogmarket.acting.actions import PodReport
from fogmarket.acting.round_state import RoundState
from fogmarket.api.names import SCHEDULER_NAME
from fogmarket.bidding.pod_sets import Workload
from fogmarket.clearing.plan import Plan, TeamPlan
from fogmarket.clearing.service_plans import ServicePlan
from fogmarket.preemption.rooms import Claimant, Readiness, Rooms
from fogmarket.preemption.whole_pods import WholePods
from fogmarket.records.applications.roles import ROLLING_KINDS
from fogmarket.records.phrases import ConditionState, plural, some
from fogmarket.records.pods import PodRecord, owner_key
from fogmarket.records.services import ServiceRecord


def report_whole_pods(state: RoundState, service: ServiceRecord, sets: Sequence[WholePods]) -> None:
    report, members = state.reports[service.key], state.clearing.filters.members[service.key]
    report.running = sum(each.live.total() for each in sets)
    report.waiting = sum(len(each.pending) for each in sets)
    report.settled = _summary(report, sets)
    _report_rollouts(state, report, sets)
    if pod := next((each for each in members.pods if each.unpriced), None):
        report.notes.append(
            f"Some devices of pod {pod.name} have no price, and are not shared fairly: "
            f"{pod.unpriced}."
        )
    if pod := next((each for each in members.pods if each.role.doubt), None):
        report.notes.append(f"Pod {pod.name}: {pod.role.doubt}. That is ignored.")
    if members.bypassing:
        report.add(
            "PodsBypassMarket",
            f"Pods without schedulerName: {SCHEDULER_NAME} are not held to the quota, and come "
            f"off the nodes' supply instead: {some([pod.name for pod in members.bypassing])}.",
        )
    for other, owner in sorted(members.shared_with.items()):
        report.add(
            "SharedPods",
            f"FogService {other} selects some of the same pods. They count once, toward "
            f"{owner}, which is older; narrow one of the selectors.",
        )


def report_waiting(state: RoundState, rooms: Rooms, claimant: Claimant) -> None:
    """Says for what its first place without free room waits, if a pod waits for that place."""
    places = [each for each in claimant.places if each.room is Readiness.SOON]
    for place in (places + (claimant.without_room() if claimant.unplaced else []))[:1]:
        awaited, debt = some(rooms[place.node].awaited, 2), rooms.debts.get(claimant.team)
        if debt and not awaited:
            owed = some([each.pod.key for each in debt.pods], 2)
            awaited = f"its own team to give up room that is granted to others ({owed})"
        message = f"On {place.node}, it waits for {awaited or 'other pods to leave'}."
        state.reports[claimant.service.key].add("WaitingForRoom", message)


def report_obstacles(state: RoundState) -> None:
    """What kept places from being granted."""
    places, bids = state.clearing.places, state.clearing.auction.bids
    for row, overrun in places.blocked:
        state.reports[bids[row].service.key].add("DisruptionBudget", overrun.message)
    for service, pods in Counter(each.service for each in places.kept).items():
        state.reports[service].notes.append(
            f"It may keep the room of {plural(pods, 'pod')} for a while, as it gave that up and "
            "soon took it back."
        )


def _summary(report: PodReport, sets: Sequence[WholePods]) -> ConditionState:
    granted = sum(sum(each.quota.values()) for each in sets)
    over = sum(
        max(0, pods - each.quota.get(node, 0)) for each in sets for node, pods in each.live.items()
    )
    message = (
        f"{plural(report.running, 'pod')} placed, of {granted} granted; {report.waiting} waiting."
    )
    if over:
        message += f" Those beyond the quota ({over}) stay until someone needs their room."
    return ConditionState(True, "OverQuota" if over else "WithinQuota", message)


def _report_rollouts(state: RoundState, report: PodReport, sets: Sequence[WholePods]) -> None:
    """What Kubernetes will not do for a workload that has more replicas than places."""
    by_workload = defaultdict(list)
    for each in sets if report.waiting else ():
        for workload in each.pod_set.workloads:
            by_workload[workload].append(each)
    snapshot = state.clearing.snapshot
    for workload, own in by_workload.items():
        kind, name, is_a_part = workload
        rolls = kind in (*ROLLING_KINDS, "StatefulSet") and not is_a_part
        if not (rolls and any(each.waiting for each in own)):
            continue
        if any(each.waiting and each.has_an_empty_place for each in own):
            continue
        pods = [p for each in own for p in each.pod_set.pods if p.live and owner_key(p)[2] == name]
        placed = [pod for pod in pods if pod.node]
        remedy = f"Lower its replicas to {len(placed)}, or raise the budget."
        if kind == "StatefulSet":
            known = snapshot.stateful_sets.get(f"{pods[0].namespace}/{name}") if pods else None
            revisions = {pod.labels.get("controller-revision-hash") for pod in placed}
            if known and known.rolling_to and revisions - {known.rolling_to}:
                message = (
                    f"Kubernetes will not roll StatefulSet {name} while one of its pods waits."
                )
                report.add("RolloutBlocked", f"{message} {remedy}")
        elif placed and len({pod.owner_name for pod in pods}) > 1:
            _report_deployment(state, report, own, workload, remedy)


def _report_deployment(
    state: RoundState, report: PodReport, own: Sequence[WholePods], workload: Workload, remedy: str
) -> None:
    kind, name, _ = workload
    rollouts = state.clearing.bidding.rollouts.get(own[0].service.key, ())
    if (rollout := next((each for each in rollouts if each.deployment == name), None)) is None:
        if kind != "Deployment":
            return
        report.add(
            "RolloutBlocked",
            f"Deployment {name} is rolling out, but its quota is full, and its revisions share "
            "their places. Set its strategy.rollingUpdate.maxUnavailable above the number of "
            "replicas that have no place (1 if all have one), or use the Recreate strategy.",
        )
    elif not any(each.live for each in own if each.pod_set in rollout.old):
        report.notes.append(
            f"Every place of {kind} {name} has the new revision, but Kubernetes will not "
            f"report the rollout complete while replicas wait. {remedy}"
        )
    elif sum(each.live.total() for each in own if each.pod_set in rollout.new) > rollout.available:
        report.add("RollingOut", f"{kind} {name} goes on once its new pods are available.")


def review_unreclaimable(state: RoundState, plan: Plan) -> None:
    """Tells those concerned of pods that cannot be reclaimed, and asks again about refusals."""
    stuck, protected = state.clearing.bidding.unreclaimable, state.history.protected
    short = [
        each
        for each in plan.services
        if (each.rows and not each.satiated) or each.service.is_private
    ]
    for team in plan.teams if stuck else ():
        told = set()
        for own in team.services:
            for pod in state.clearing.filters.members[own.service.key].pods:
                if (why := stuck.get(pod.key)) is None:
                    continue
                if short and pod.live and {pod.uid, pod.disruption_group} & protected.keys():
                    state.probe(pod)
                if (own.service.key, why.reason) not in told:
                    told.add((own.service.key, why.reason))
                    for each in _concerned(plan, team, own, short, pod, why):
                        state.reports[each.service.key].add(why.reason, why.message)


def _concerned(
    plan: Plan,
    team: TeamPlan,
    holder: ServicePlan,
    short: list[ServicePlan],
    pod: PodRecord,
    why: ConditionState,
) -> list[ServicePlan]:
    """A pod that merely could not be evicted is no news while its team is within its budget."""
    auction, holders = plan.clearing.auction, [holder]
    if holder.service.is_stray:
        holders = [each for each in team.services if each.service.namespace == pod.namespace]
    node = auction.supply.index.position.get(pod.node)
    if node is not None and short and (team.is_overdrawn or team.spent is None):
        return holders + [each for each in short if auction.market.eligible[each.rows, node].any()]
    return [] if why.reason == "NotReclaimable" else holders
