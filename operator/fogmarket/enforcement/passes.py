"""One round of enforcement: from the plan's grants to what is done to pods now.

Services act in passes, and all finish one pass before any starts the next. `Rooms` keeps the score.

1. Release. Sized pods shrink or go. Each service lists its empty places and its spare pods.
2. Reserve. Room goes to the Preemptions under way, then to loans, and then to published places,
   which the scheduler may be filling at this moment.
3. Seat. Waiting pods get the room that is free, and then the room that is about to be.
4. Claim. For the pods that still wait, new Preemptions are proposed. All other room is gone by
   then, so nobody is evicted for a pod that fits anyway.
5. Finish. Places that nobody waits for get the room that is left, and the rest are held back.
   Sized pods start and grow, and their routes follow them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from fogmarket.acting.actions import Action, Evict, PodReport, Preempt, Tolerate
from fogmarket.acting.history import History
from fogmarket.acting.round_state import RoundState
from fogmarket.api.status import Preemption
from fogmarket.clearing.plan import Plan
from fogmarket.clearing.service_plans import ServicePlan
from fogmarket.enforcement.divisions import note_divisions
from fogmarket.enforcement.enrolling import recreate_waiting_pods
from fogmarket.enforcement.namespace_quotas import LEFT_OUT, NamespaceQuotas, namespace_quotas
from fogmarket.enforcement.outages import review_outage
from fogmarket.enforcement.replicas import keep_replicas
from fogmarket.enforcement.reports import (
    report_obstacles,
    report_waiting,
    report_whole_pods,
    review_unreclaimable,
)
from fogmarket.enforcement.sized_pods import SizedPods
from fogmarket.enforcement.traffic import Route
from fogmarket.enforcement.unbindable import review_unbindable
from fogmarket.preemption.gang_pods import GangPods
from fogmarket.preemption.limit_room import LimitRoom
from fogmarket.preemption.loans import Loans
from fogmarket.preemption.proposing import Proposer
from fogmarket.preemption.register import Register
from fogmarket.preemption.resuming import Resuming
from fogmarket.preemption.rooms import Claimant, Rooms
from fogmarket.preemption.tainting import taint_contested_nodes, taints_of, tolerations
from fogmarket.preemption.vacancies import review_vacancies
from fogmarket.preemption.whole_pods import WholePods
from fogmarket.records.phrases import ConditionState
from fogmarket.records.services import Mode, ServiceRecord

_ADVISORY = ConditionState(False, "Advisory", "The quota is published, and no pod is held to it.")
_DRY_RUN = ConditionState(False, "DryRun", "The FogMarket is in dry run, so no pod is touched.")
_UNREADABLE = ConditionState(
    False, "InvalidSpec", "Its pods run on, and none is started, until the spec is mended."
)
_SIZED = ConditionState(True, "PodsSized", "Each node with a grant runs one pod of that size.")


@dataclass(frozen=True)
class Enforcement:
    reports: dict[str, PodReport]
    actions: list[Action]
    quotas: NamespaceQuotas
    due: float
    """When to look again, even if nothing changes."""
    warnings: list[str]
    preemptions: tuple[Preemption, ...]
    """To be stored before any `Preempt` among the actions is carried out."""
    tolerations: list[Tolerate]
    """To be added before the Preemptions' taints are set."""


def enforce(plan: Plan, history: History, priority_class: str | None = None) -> Enforcement:
    dry_run = plan.clearing.snapshot.settings.dry_run
    state = RoundState(plan, History() if dry_run else history, is_preview=False)
    register = Register(state)
    for each in register.under_way if dry_run else ():
        register.finish(each, "Cancelled")
    review_vacancies(state)
    sets = _run_passes(state, Register(state) if dry_run else register, priority_class)
    review_unreclaimable(state, plan)
    taint_contested_nodes(state, register)
    recreate_waiting_pods(state, is_down=review_outage(state))
    preemptions = register.close()
    state.end()

    quotas = namespace_quotas(plan)
    reports = {
        each.service.key: _with_settings(state.reports[each.service.key], each, quotas, dry_run)
        for each in (*plan.services, *plan.strays)
    }
    if dry_run:
        return Enforcement(reports, [], quotas, float("inf"), quotas.warnings, preemptions, [])
    warnings = quotas.warnings + state.warnings
    tolerating = tolerations(state, taints_of(preemptions), sets)
    return Enforcement(reports, state.actions, quotas, state.due, warnings, preemptions, tolerating)


def preview_evictions(plan: Plan) -> list[Evict]:
    """The pods that would go for those that wait now, if no eviction were refused or put off."""
    state = RoundState(plan, History(), is_preview=True)
    _run_passes(state, Register(state), None)
    evictions = [each for each in state.actions if isinstance(each, Evict)]
    evictions += [e for each in state.actions if isinstance(each, Preempt) for e in each.evictions]
    return sorted(evictions, key=lambda each: each.pod.key)


def _run_passes(
    state: RoundState, register: Register, priority_class: str | None
) -> list[WholePods]:
    limits = LimitRoom(state.snapshot, state.clearing.bidding.unreclaimable)
    plan, rooms = state.plan, Rooms(state.supply, limits)
    routes = {each.service.key: Route(state, each) for each in plan.services if each.service.spec}
    sized, whole = _services_with_pods(state, rooms, routes, priority_class)
    sets = [each for _, own in whole for each in own]
    everyone: list[SizedPods | WholePods] = [*sized, *sets]
    proposer = Proposer(state, rooms, register, sets)
    loans, by_set = Loans(proposer, sets), {each.pod_set: each for each in sets}
    gangs = [
        GangPods(proposer, g, [by_set[s] for s in g.sets]) for g in plan.clearing.bidding.gangs
    ]
    # 1. Release.
    loans.review()
    for releasing in (*everyone, proposer.outside):
        releasing.release()
    rooms.assess_debts(everyone)
    # 2. Reserve.
    Resuming(proposer, everyone).run()
    loans.lend()
    for place in (place for pods in sets for place in pods.published_open()):
        proposer.give_room(place)
    # 3. Seat.
    _seat(proposer, everyone, or_soon=False)
    _seat(proposer, everyone, or_soon=True)
    # 4. Claim.
    stalled = {pods for gang in gangs if not gang.claim() for pods in gang.sets}
    for each in sorted(everyone, key=lambda each: rooms.is_in_arrears(each.team)):
        if each not in stalled:
            proposer.claim(each)
    for each in everyone:
        report_waiting(state, rooms, each)
    # 5. Finish.
    for place in (place for pods in sets for place in pods.without_room()):
        rooms.give_room(place, or_soon=place.is_vacating)
    for gang in gangs:
        gang.finish()
    for pods in sets:
        pods.finish()
    loans.finish()
    note_divisions(state, sized if whole and not state.is_preview else (), sets)
    for each in sized:
        each.finish()
    for service, own in whole:
        report_whole_pods(state, service, own)
    report_obstacles(state)
    for each in sized:
        review_unbindable(state, each.service)
    for service_plan in plan.services:
        if route := routes.get(service_plan.service.key):
            route.finish()
            keep_replicas(state, service_plan)
    return sets


def _seat(proposer: Proposer, claimants: Sequence[Claimant], *, or_soon: bool) -> None:
    for each in claimants:
        for place in each.without_room() if each.unplaced else ():
            if each.unplaced:
                proposer.give_room(place, or_soon=or_soon)


def _services_with_pods(
    state: RoundState, rooms: Rooms, routes: dict[str, Route], priority_class: str | None
) -> tuple[list[SizedPods], list[tuple[ServiceRecord, list[WholePods]]]]:
    sized, whole = [], []
    for each in (*state.plan.services, *state.plan.strays):
        service = each.service
        settled = _SIZED if service.mode is Mode.SIZED_PODS else _ADVISORY
        state.reports[service.key] = PodReport(settled if service.spec else _UNREADABLE)
        if service.spec is None:
            continue
        if state.clearing.filters.members[service.key].sized or service.mode is Mode.SIZED_PODS:
            sized.append(SizedPods(state, rooms, each, routes[service.key], priority_class))
        if service.mode is Mode.WHOLE_PODS:
            whole.append((service, [WholePods(state, rooms, *g) for g in each.pod_sets.items()]))
    return sized, whole


def _with_settings(
    report: PodReport, plan: ServicePlan, quotas: NamespaceQuotas, dry_run: bool
) -> PodReport:
    """The report as a dry run or a ResourceQuota changes it."""
    service, settled = plan.service, report.settled
    if dry_run and service.mode.has_pods:
        routed = report.routed and _DRY_RUN._replace(message="In dry run, no route is written.")
        return replace(
            report, settled=_DRY_RUN, problems={}, held_back={}, notes=[], loan=None, routed=routed
        )
    if service.namespace in quotas.left_out:
        note = LEFT_OUT.format("this namespace")
        return replace(report, settled=settled._replace(message=f"{settled.message} {note}"))
    if service.namespace in quotas.wanted and not service.mode.has_pods:
        message = "The namespace's ResourceQuota holds its total, though not node by node."
        return replace(report, settled=ConditionState(True, "ResourceQuota", message))
    return report
