"""What a service's `Enforced` condition says once the round has dealt with its pods."""

from collections import defaultdict
from collections.abc import Sequence

from fogmarket.api.names import SCHEDULER_NAME
from fogmarket.clearing.plan import Plan, TeamPlan
from fogmarket.clearing.service_plans import ServicePlan
from fogmarket.enforcement.actions import PodReport
from fogmarket.enforcement.round_state import RoundState
from fogmarket.enforcement.whole_pods import WholePods
from fogmarket.records.phrases import ConditionState, plural, some
from fogmarket.records.pods import PodRecord, owner_key
from fogmarket.records.services import ServiceRecord


def report_whole_pods(state: RoundState, service: ServiceRecord, sets: Sequence[WholePods]) -> None:
    report, members = state.reports[service.key], state.clearing.filters.members[service.key]
    report.running = sum(each.live.total() for each in sets)
    report.waiting = sum(len(each.pending) for each in sets)
    report.settled = _summary(report, sets)
    _report_stalled_rollouts(report, sets)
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


def _report_stalled_rollouts(report: PodReport, sets: Sequence[WholePods]) -> None:
    of_deployment = defaultdict(list)
    for each in sets if report.waiting else ():
        for kind, name in each.pod_set.workloads:
            if kind == "Deployment":
                of_deployment[name].append(each)
    for name, own in of_deployment.items():
        if any(each.has_prospects for each in own) or not any(each.waiting for each in own):
            continue
        pods = [p for each in own for p in each.pod_set.pods if p.live and owner_key(p)[2] == name]
        is_split = {bool(pod.node) for pod in pods if not pod.gated} == {True, False}
        if is_split and len({pod.owner_name for pod in pods}) > 1:
            granted = sum(sum(each.quota.values()) for each in own)
            report.add(
                "RolloutBlocked",
                f"Deployment {name} is rolling out, but its quota of {plural(granted, 'pod')} is "
                "full. Set its strategy.rollingUpdate.maxUnavailable above the number of replicas "
                "that have no place (1 if all have one), use the Recreate strategy, or raise the "
                "budget.",
            )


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
                question = pod.uid if pod.uid in protected else pod.disruption_group
                if short and pod.live and question in protected:
                    state.probe(pod, question)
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
