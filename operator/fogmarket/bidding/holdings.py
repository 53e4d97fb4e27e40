"""A team pays for all that it holds: pods that have left their service, and pods that cannot go.

Nothing that a tenant can edit takes a pod out of the market. One that we placed or made, and that
no service has any more, is a *stray*: it bids for its namespace, before that namespace's other
pods. One that cannot be reclaimed keeps its room whatever that costs, and its team pays for it,
beyond its budget if need be. The other teams then share what is left by budget.
"""

from collections import defaultdict
from collections.abc import Mapping

from fogmarket.api.errors import printable
from fogmarket.api.names import SCHEDULER_NAME
from fogmarket.bidding.budgets import namespace_budget
from fogmarket.bidding.gangs import gang_name, least_size
from fogmarket.bidding.lessons import Exclusion, Protections
from fogmarket.bidding.spending_order import eviction_rank
from fogmarket.records.membership import ServicePods
from fogmarket.records.phrases import ConditionState
from fogmarket.records.pods import PodRecord, owner_key
from fogmarket.records.resources import shortages
from fogmarket.records.services import STRAYS, ServiceRecord, read_service
from fogmarket.records.snapshot import Snapshot

LINGERING_SECONDS = 300.0
"""A pod that terminates for longer is charged, as is one a minute past its grace period."""
_OVERDUE_SECONDS = 60.0
NO_POLICY = (
    "The cluster has no webhook or policy to give new pods our scheduler. Add the line "
    f"`schedulerName: {SCHEDULER_NAME}` under spec.template.spec of each workload; until then its "
    "pods count toward the team's share, but cannot be reclaimed."
)


def protection_of(pod: PodRecord, protected: Protections) -> ConditionState | None:
    if not protected or pod.terminating:
        return None
    return protected.get(pod.uid) or protected.get(pod.disruption_group)


def disown_stuck_sized_pods(
    snapshot: Snapshot, members: dict[str, ServicePods], protected: Protections
) -> tuple[list[PodRecord], dict[str, Exclusion]]:
    """Takes out of `members` the sized pods that exceed their grant and cannot be made to go.

    They are charged as strays, and their service gets no second pod on the same node.
    """
    stuck, exclusions = [], dict[str, Exclusion]()
    for service in snapshot.services:
        own = members[service.key]
        for pod, sizing in list(own.sized):
            lingers = pod.terminating and charged_at(pod) <= snapshot.now
            if pod.finished or not pod.node or not (lingers or protection_of(pod, protected)):
                continue
            grant = next((each for each in service.grants if each.node == pod.node), None)
            if grant is None or (grant.resources and shortages(pod.request, grant.resources)):
                own.sized.remove((pod, sizing))
                stuck.append(pod)
                cause = Exclusion("its earlier pod there cannot be removed")
                exclusions.setdefault(service.key, cause).nodes.add(pod.node)
    return stuck, exclusions


def adopt_strays(
    snapshot: Snapshot, members: dict[str, ServicePods], unowned: list[PodRecord]
) -> tuple[list[ServiceRecord], list[PodRecord]]:
    """Enters the strays in `members`. Returns their stand-ins, and the pods that stay unmanaged."""
    with_services = {service.namespace for service in snapshot.services}
    strays: dict[str, list[PodRecord]] = defaultdict(list)
    unmanaged = []
    for pod in unowned:
        enrolled = pod.joins_with_its_namespace and pod.namespace in snapshot.enrolled
        is_ours = pod.node and (pod.uses_our_scheduler or pod.made_by_us or pod.sizing or enrolled)
        # A namespace without a service or a budget has left the market.
        if is_ours and (
            pod.namespace in with_services or namespace_budget(snapshot, pod.namespace)
        ):
            strays[pod.namespace].append(pod)
        else:
            unmanaged.append(pod)
    services = []
    for namespace, pods in strays.items():
        body = {"metadata": {"namespace": namespace, "name": STRAYS}, "spec": {"podSelector": {}}}
        services.append(read_service(body))
        members[services[-1].key] = ServicePods(pods)
    return services, unmanaged


def may_be_outranked(pod: PodRecord, protected: Protections, now: float) -> bool:
    """For a pod outside the market. A DaemonSet's or a mirror pod would only come straight back."""
    is_ordinary = pod.can_enroll or pod.third_scheduler or pod.uses_our_scheduler
    is_slow = pod.terminating and charged_at(pod) <= now
    return bool(pod.node and is_ordinary) and not (
        pod.is_critical or is_slow or protection_of(pod, protected)
    )


def charged_at(pod: PodRecord) -> float:
    """When a terminating pod comes to count as one that cannot be reclaimed."""
    told, deadline = pod.grace_period
    return min(told + LINGERING_SECONDS, deadline + _OVERDUE_SECONDS)


def unreclaimable_pods(
    snapshot: Snapshot,
    members: Mapping[str, ServicePods],
    protected: Protections,
) -> dict[str, ConditionState]:
    """By pod key, why it cannot be."""
    found: dict[str, ConditionState] = {}
    for own in members.values():
        lingering = [pod for pod in own.pods if pod.terminating and charged_at(pod) <= snapshot.now]
        # Its siblings have as long a grace period, so evicting them would free nothing sooner.
        slow = {
            owner_key(pod): pod
            for pod in lingering
            if pod.owner_kind and snapshot.now < pod.grace_period[1]
        }
        for pod in (each for each in own.pods if each.node):
            if why := protection_of(pod, protected) or _why_it_stays(pod, snapshot, slow):
                found[pod.key] = why
        for name, why in _kept_together(own.pods, snapshot).items():
            found.setdefault(name, why)
    return found


def _kept_together(pods: list[PodRecord], snapshot: Snapshot) -> dict[str, ConditionState]:
    """Pods that could go only all at once, where a disruption budget would let only some go."""
    groups, found = defaultdict(list), dict[str, ConditionState]()
    for pod in pods if pods and pods[0].namespace in snapshot.disruption_budgets else ():
        if pod.node and pod.live:
            gang = [gang_name(pod)] * pod.is_in_a_gang
            for name in (*gang, *pod.shared_claims):
                groups[name].append(pod)
    for name, own in groups.items():
        first = own[0]
        least = len(own) if name in first.shared_claims else least_size(own, snapshot)
        core = sorted(own, key=eviction_rank)[:least]
        for budget in snapshot.disruption_budgets[first.namespace] if len(core) > 1 else ():
            if sum(pod.ready and budget.covers(pod.labels) for pod in core) > budget.allowed:
                why = f"could go only with others, which PodDisruptionBudget {budget.name} forbids"
                found |= {
                    p.key: ConditionState(False, "NotReclaimable", f"Pod {p.key} {why}.")
                    for p in core
                }
    return found


def _why_it_stays(
    pod: PodRecord,
    snapshot: Snapshot,
    slow: Mapping[tuple[str, str, str], PodRecord],
) -> ConditionState | None:
    if pod.terminating:
        why = "is slow to terminate" if charged_at(pod) <= snapshot.now else ""
    elif pod.is_critical:
        why = "has a system priority class, and is never evicted"
    elif pod.holds_a_withdrawn_device:
        why = "holds a device that is out of use, and that no other pod could have"
    elif slow and (sibling := slow.get(owner_key(pod))):
        why = f"would take as long to terminate as {sibling.name} does"
    elif not pod.joins_with_its_namespace:
        why = ""
    elif pod.enrolled_as == "nodeName" and pod.owner_kind:
        why = "names its node itself, as its successor would; remove nodeName from its template"
    elif pod.can_enroll and not snapshot.has_enroll_policy:
        return ConditionState(False, "PodsBypassMarket", NO_POLICY)
    elif not (pod.owner_kind or pod.enrolled_as):
        scheduler = printable(pod.third_scheduler) or "the default scheduler"
        why = f"was placed by {scheduler}, and has no controller to make it again"
    else:
        why = ""
    return ConditionState(False, "NotReclaimable", f"Pod {pod.key} {why}.") if why else None
