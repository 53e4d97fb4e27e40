"""One round of enforcement, for all services together."""

from dataclasses import dataclass, replace

from fogmarket.clearing.plan import Plan, ServicePlan
from fogmarket.enforcement.actions import Action, Outcome
from fogmarket.enforcement.history import Memory
from fogmarket.enforcement.namespace_quotas import LEFT_OUT, NamespaceQuotas, namespace_quotas
from fogmarket.enforcement.round_state import Stage
from fogmarket.enforcement.sized_pods import SizedPods, footprint
from fogmarket.enforcement.unbindable import review_suspicion
from fogmarket.enforcement.whole_pods import WholePods
from fogmarket.records.conditions import Verdict
from fogmarket.records.services import Mode

_ADVISORY = Verdict(False, "Advisory", "The quota is published, and no pod is held to it.")
_DRY_RUN = Verdict(False, "DryRun", "The FogMarket is in dry run, so no pod is touched.")
_UNREADABLE = Verdict(
    False, "InvalidSpec", "Its pods are left as they are until the spec is mended."
)
_SIZED = Verdict(True, "PodsSized", "Each node with a share runs one pod of that size.")


@dataclass(frozen=True)
class Enforcement:
    outcomes: dict[str, Outcome]
    actions: list[Action]
    quotas: NamespaceQuotas
    due: float
    """When to look again, even if nothing changes."""


def enforce(plan: Plan, memory: Memory, priority_class: str | None = None) -> Enforcement:
    dry_run = plan.clearing.settings.dry_run
    stage = Stage(plan, Memory() if dry_run else memory, priority_class)
    sized, whole = _cast(stage, plan)
    everyone: list[SizedPods | WholePods] = [*sized, *whole]
    for each in everyone:
        each.release()
    for squatters in stage.squatters.values():
        squatters.sort(key=lambda each: each.pod.dispensability, reverse=True)
    for pods in whole:
        pods.keep_open_places()
    for each in everyone:
        each.take_free_room()
    for each in everyone:
        each.claim_room()
    for pods in whole:
        pods.finish()
    for service in sized:
        review_suspicion(stage, service.service, {})
    stage.memory.end_round(stage.now, stage.outcomes.keys())

    quotas = namespace_quotas(plan)
    outcomes = {
        each.service.key: _told(stage.outcomes[each.service.key], each, quotas, dry_run)
        for each in plan.services
    }
    if dry_run:
        return Enforcement(outcomes, [], quotas, float("inf"))
    return Enforcement(outcomes, stage.actions, quotas, stage.due)


def _cast(stage: Stage, plan: Plan) -> tuple[list[SizedPods], list[WholePods]]:
    """The services that have pods to look after, each with those pods entered on their nodes."""
    bids = {bid.service.key: bid for bid in plan.clearing.auction.bids}
    sized, whole = [], []
    for each in plan.services:
        service = each.service
        settled = _SIZED if service.mode is Mode.SIZED_PODS else _ADVISORY
        stage.outcomes[service.key] = Outcome(settled if service.spec else _UNREADABLE)
        if service.spec is None:
            continue
        made = plan.clearing.members[service.key].sized
        if made or service.mode is Mode.SIZED_PODS:
            sized.append(SizedPods(stage, each, service.spec, bids.get(service.key)))
        for pod, sizing in made:
            stage.rooms.hold(sizing.node, [] if pod.finished else [footprint(pod, sizing)])
        if service.mode is Mode.WHOLE_PODS:
            whole.append(pods := WholePods(stage, each))
            for node, there in pods.bound.items():
                stage.rooms.hold(node, map(pods.footprint, there))
    return sized, whole


def _told(outcome: Outcome, plan: ServicePlan, quotas: NamespaceQuotas, dry_run: bool) -> Outcome:
    service, settled = plan.service, outcome.settled
    if dry_run and service.mode is not Mode.ADVISORY:
        return replace(outcome, settled=_DRY_RUN, problems={}, held_back={})
    if service.namespace in quotas.left_out:
        note = LEFT_OUT.format("this namespace")
        return replace(outcome, settled=settled._replace(message=f"{settled.message} {note}"))
    if service.namespace in quotas.wanted and service.mode is Mode.ADVISORY:
        message = "The namespace's ResourceQuota holds its total, though not node by node."
        return replace(outcome, settled=Verdict(True, "ResourceQuota", message))
    return outcome
