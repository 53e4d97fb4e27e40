"""One round of enforcement, for all services together."""

from dataclasses import dataclass, replace

from fogmarket.clearing.plan import Plan, ServicePlan
from fogmarket.enforcement.actions import Action, PodReport
from fogmarket.enforcement.history import History
from fogmarket.enforcement.namespace_quotas import LEFT_OUT, NamespaceQuotas, namespace_quotas
from fogmarket.enforcement.round_state import RoundState
from fogmarket.enforcement.sized_pods import SizedPods, footprint
from fogmarket.enforcement.unbindable import review_unbindable
from fogmarket.enforcement.whole_pods import WholePods
from fogmarket.records.conditions import ConditionState
from fogmarket.records.services import Mode

_ADVISORY = ConditionState(False, "Advisory", "The quota is published, and no pod is held to it.")
_DRY_RUN = ConditionState(False, "DryRun", "The FogMarket is in dry run, so no pod is touched.")
_UNREADABLE = ConditionState(
    False, "InvalidSpec", "Its pods are left as they are until the spec is mended."
)
_SIZED = ConditionState(True, "PodsSized", "Each node with a share runs one pod of that size.")


@dataclass(frozen=True)
class Enforcement:
    reports: dict[str, PodReport]
    actions: list[Action]
    quotas: NamespaceQuotas
    due: float
    """When to look again, even if nothing changes."""


def enforce(plan: Plan, history: History, priority_class: str | None = None) -> Enforcement:
    dry_run = plan.clearing.settings.dry_run
    state = RoundState(plan, History() if dry_run else history, priority_class)
    sized, whole = _cast(state, plan)
    everyone: list[SizedPods | WholePods] = [*sized, *whole]
    for each in everyone:
        each.release()
    for candidates in state.candidates.values():
        candidates.sort(key=lambda each: each.pod.dispensability, reverse=True)
    for pods in whole:
        pods.keep_open_places()
    for each in everyone:
        each.take_free_room()
    for each in everyone:
        each.claim_room()
    for pods in whole:
        pods.finish()
    for service in sized:
        review_unbindable(state, service.service, {})
    state.history.end_round(state.now, state.reports.keys())

    quotas = namespace_quotas(plan)
    reports = {
        each.service.key: _told(state.reports[each.service.key], each, quotas, dry_run)
        for each in plan.services
    }
    if dry_run:
        return Enforcement(reports, [], quotas, float("inf"))
    return Enforcement(reports, state.actions, quotas, state.due)


def _cast(state: RoundState, plan: Plan) -> tuple[list[SizedPods], list[WholePods]]:
    """The services that have pods to look after, each with those pods entered on their nodes."""
    bids = {bid.service.key: bid for bid in plan.clearing.auction.bids}
    sized, whole = [], []
    for each in plan.services:
        service = each.service
        settled = _SIZED if service.mode is Mode.SIZED_PODS else _ADVISORY
        state.reports[service.key] = PodReport(settled if service.spec else _UNREADABLE)
        if service.spec is None:
            continue
        made = plan.clearing.members[service.key].sized
        if made or service.mode is Mode.SIZED_PODS:
            sized.append(SizedPods(state, each, service.spec, bids.get(service.key)))
        for pod, sizing in made:
            state.free.hold(sizing.node, [] if pod.finished else [footprint(pod, sizing)])
        if service.mode is Mode.WHOLE_PODS:
            whole.append(pods := WholePods(state, each))
            for node, there in pods.bound.items():
                state.free.hold(node, map(pods.footprint, there))
    return sized, whole


def _told(
    report: PodReport, plan: ServicePlan, quotas: NamespaceQuotas, dry_run: bool
) -> PodReport:
    service, settled = plan.service, report.settled
    if dry_run and service.mode is not Mode.ADVISORY:
        return replace(report, settled=_DRY_RUN, problems={}, held_back={})
    if service.namespace in quotas.left_out:
        note = LEFT_OUT.format("this namespace")
        return replace(report, settled=settled._replace(message=f"{settled.message} {note}"))
    if service.namespace in quotas.wanted and service.mode is Mode.ADVISORY:
        message = "The namespace's ResourceQuota holds its total, though not node by node."
        return replace(report, settled=ConditionState(True, "ResourceQuota", message))
    return report
