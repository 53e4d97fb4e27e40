"""One round of enforcement: from the plan's grants to what is done to pods now.

Grants fit their nodes, but pods lag behind grants, so the room that one service is granted may
still hold another's pods. Services therefore act in passes, and all finish one pass before any
starts the next. `FreeCapacity` keeps the score for each node.

1. Release. Do what frees room or needs none: shrink or remove sized pods, count on terminating
   pods to go, and list the whole pods that are over quota as preemption candidates.
2. Take stock. Order the candidates, so that those that matter least are evicted first, and work
   out what each team owes the others (`debts.py`).
3. Reserve. Room is set aside for loans (`loans.py`), for the pods that it was made for, and for
   published places, which the scheduler may be filling at this moment.
4. Take free room. Waiting pods and growing pods get whatever is free now.
5. Claim. Those still waiting take room that is about to be free, and only failing that evict
   candidates. As all free room is gone by then, nobody is evicted for a pod that fits anyway,
   nor for one that the scheduler would not place there (`confirming.py`), nor for a part of a gang
   (`gang_pods.py`). An eviction that would lose work waits a moment, and one that would fail a Job
   waits longer (`job_grace.py`).
6. Finish. Places that nobody waits for get the room that is left, and the rest are published as
   held back. Routes follow the sized pods (`traffic.py`).
"""

from dataclasses import dataclass, replace

from fogmarket.bidding.spending_order import eviction_rank
from fogmarket.clearing.plan import Plan
from fogmarket.clearing.service_plans import ServicePlan
from fogmarket.enforcement.actions import Action, Evict, PodReport
from fogmarket.enforcement.confirming import ASK_AGAIN_SECONDS
from fogmarket.enforcement.enrolling import Enrolling
from fogmarket.enforcement.gang_pods import GangPods, evict_companions, review_paused_gangs
from fogmarket.enforcement.history import History
from fogmarket.enforcement.loans import Loans
from fogmarket.enforcement.namespace_quotas import LEFT_OUT, NamespaceQuotas, namespace_quotas
from fogmarket.enforcement.outcomes import review_claimants
from fogmarket.enforcement.replicas import keep_replicas
from fogmarket.enforcement.reports import report_whole_pods, review_unreclaimable
from fogmarket.enforcement.round_state import RoundState
from fogmarket.enforcement.sized_pods import SizedPods
from fogmarket.enforcement.swings import review_swings
from fogmarket.enforcement.traffic import Route
from fogmarket.enforcement.unbindable import review_unbindable
from fogmarket.enforcement.vacancies import review_vacancies
from fogmarket.enforcement.whole_pods import WholePods
from fogmarket.enforcement.withdrawn_places import note_withdrawn_places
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


def enforce(plan: Plan, history: History, priority_class: str | None = None) -> Enforcement:
    dry_run = plan.clearing.snapshot.settings.dry_run
    state = RoundState(plan, History() if dry_run else history, priority_class, is_preview=False)
    enrolling = Enrolling(state, plan)
    review_claimants(state)
    review_vacancies(state)
    review_paused_gangs(state)
    _run_passes(state, plan)
    review_unreclaimable(state, plan)
    review_swings(state)
    warnings = enrolling.finish()
    state.history.end_round(state.now, state.reports)

    quotas = namespace_quotas(plan)
    reports = {
        each.service.key: _with_settings(state.reports[each.service.key], each, quotas, dry_run)
        for each in (*plan.services, *plan.strays)
    }
    if dry_run:
        return Enforcement(reports, [], quotas, float("inf"), quotas.warnings)
    return Enforcement(reports, state.actions, quotas, state.due, quotas.warnings + warnings)


def preview_evictions(plan: Plan) -> list[Evict]:
    """The pods that would go for those that wait now, if no eviction were refused or put off."""
    state = RoundState(plan, History(), None, is_preview=True)
    _run_passes(state, plan)
    evictions = (each for each in state.actions if isinstance(each, Evict))
    return sorted(evictions, key=lambda each: each.pod.key)


def _run_passes(state: RoundState, plan: Plan) -> None:
    routes = {each.service.key: Route(state, each) for each in plan.services if each.service.spec}
    sized, whole = _services_with_pods(state, plan, routes)
    sets = [each for _, own in whole for each in own]
    everyone: list[SizedPods | WholePods] = [*sized, *sets]
    loans, by_set = Loans(state, plan, sets), {each.pod_set: each for each in sets}
    gangs = [GangPods(state, g, [by_set[s] for s in g.sets]) for g in plan.clearing.bidding.gangs]
    for each in everyone:
        each.release()
    for candidates in state.candidates.values():
        candidates.sort(key=lambda each: eviction_rank(each.pod), reverse=True)
    state.debts.assess(state.free)
    for service, own in whole if sized else ():
        note_withdrawn_places(state, service, own)
    loans.lend()
    for pods in sets:
        pods.take_room_made()
    for pods in sets:
        pods.keep_open()
    for each in everyone:
        each.take_free_room()
    for gang in gangs:
        gang.take_stock()
    for each in everyone:
        each.claim_room()
    for pods in sets:
        pods.open_the_rest()
    for gang in gangs:
        gang.finish()
    for pods in sets:
        pods.finish()
    evict_companions(state)
    for service, own in whole:
        report_whole_pods(state, service, own)
    for each in sized:
        review_unbindable(state, each.service)
    for service_plan in plan.services:
        if route := routes.get(service_plan.service.key):
            route.finish()
            keep_replicas(state, service_plan)
    state.actions += state.confirmations.questions
    if state.history.questions:
        state.look_again_at(state.now + ASK_AGAIN_SECONDS)


def _services_with_pods(
    state: RoundState, plan: Plan, routes: dict[str, Route]
) -> tuple[list[SizedPods], list[tuple[ServiceRecord, list[WholePods]]]]:
    """Also counts their pods against the free capacity of the nodes."""
    sized, whole = [], []
    for each in (*plan.services, *plan.strays):
        service = each.service
        settled = _SIZED if service.mode is Mode.SIZED_PODS else _ADVISORY
        state.reports[service.key] = PodReport(settled if service.spec else _UNREADABLE)
        if service.spec is None:
            continue
        made = plan.clearing.filters.members[service.key].sized
        if made or service.mode is Mode.SIZED_PODS:
            sized.append(SizedPods(state, each, service.spec, routes[service.key]))
        for pod, sizing in made:
            state.free.hold(sizing.node, [] if pod.finished else [sized[-1].footprint(pod, sizing)])
        if service.mode is Mode.WHOLE_PODS:
            own = [WholePods(state, *granted) for granted in each.pod_sets.items()]
            whole.append((service, own))
            for pods in own:
                for node, there in pods.bound.items():
                    state.free.hold(node, map(pods.footprint, there))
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
