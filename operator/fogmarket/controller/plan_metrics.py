"""The gauges that describe a plan."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping

from prometheus_client.core import GaugeMetricFamily, Metric

from fogmarket.acting.actions import PodReport
from fogmarket.api.status import MAX_WORKLOADS
from fogmarket.bidding.bounds.bounding import BoundPlan
from fogmarket.clearing.plan import NodePlan, Plan, TeamPlan
from fogmarket.clearing.service_plans import ServicePlan
from fogmarket.enforcement.outages import UNTRIED_SECONDS, untried_pods
from fogmarket.records.resources import SLOTS, price_unit, total
from fogmarket.records.snapshot import Snapshot

_KEEPING_OUT = {"DisruptionBudget", "EvictionRefused", "NotReclaimable", "OtherScheduler"}
_SERVICE_GAUGES: dict[str, tuple[str, Callable[[ServicePlan], float | None]]] = {
    "budget": ("The service's own part of its team's credits.", lambda s: s.budget),
    "units": ("Units at equilibrium, before rounding.", lambda s: s.units),
    "granted_units": ("Units granted, after rounding.", lambda s: s.granted_units),
    "cap": ("The most units that the service can use; absent if uncapped.", lambda s: s.cap),
    "spent": ("Credits that the share costs.", lambda s: s.spent),
    "unit_price": ("Credits per unit on the service's cheapest nodes.", lambda s: s.unit_price),
    "satiated": ("1 if the service has reached its cap.", lambda s: s.satiated),
}


def gauge(name: str, text: str, *labels: str) -> GaugeMetricFamily:
    return GaugeMetricFamily(f"fogmarket_{name}", text, labels=labels)


def clearing_metrics(plan: Plan) -> Iterator[Metric]:
    clearing = plan.clearing
    for name, text, value in (
        ("clearing_residual", "Residual of the last good clearing.", clearing.result.residual),
        ("last_clearing_timestamp_seconds", "Time of that clearing.", clearing.snapshot.now),
        (
            "interval_seconds",
            "Time between clearings at rest.",
            clearing.snapshot.settings.interval_seconds,
        ),
        ("enrolled_namespaces", "Namespaces that are enrolled.", len(clearing.snapshot.enrolled)),
        (
            "pods_untried",
            "Pods that our scheduler has not tried in 30 s.",
            _untried(clearing.snapshot),
        ),
    ):
        yield GaugeMetricFamily(f"fogmarket_{name}", text, value)
    if not (measures := clearing.fairness):
        return
    fairness = gauge("fairness_index", "1 or more where the guarantee holds.", "measure", "shares")
    for shares, measured in ("exact", measures.exact), ("granted", measures.granted):
        for name in ("envy_free", "proportionality", "sharing_incentive"):
            fairness.add_metric([name, shares], getattr(measured, name))
    yield fairness


def _untried(snapshot: Snapshot) -> int:
    return sum(pod.created < snapshot.now - UNTRIED_SECONDS for pod in untried_pods(snapshot))


def team_metrics(plans: list[TeamPlan], reports: Mapping[str, PodReport]) -> Iterator[Metric]:
    budget = gauge("team_budget", "The team's credits.", "kind", "team")
    spent = gauge("team_spent", "Credits that the team's share costs.", "kind", "team")
    spending = gauge("team_spending", "Credits that the team's running pods cost.", "kind", "team")
    balance = gauge(
        "team_balance_credit_seconds", "Its savings, or below 0 its debt.", "kind", "team"
    )
    quota = gauge(
        "team_quota", "Granted cores, bytes, bit/s or pieces.", "kind", "team", "resource"
    )
    awaiting = gauge(
        "team_pods_awaiting_room",
        "Pods that it can pay for, and that have no node.",
        "kind",
        "team",
    )
    for plan in plans:
        names = [plan.team.kind, plan.team.name]
        awaiting.add_metric(
            names, sum(_awaiting_room(s, reports[s.service.key]) for s in plan.services)
        )
        budget.add_metric(names, plan.team.budget)
        for family, value in (
            (spent, plan.spent),
            (spending, plan.spending),
            (balance, plan.balance),
        ):
            if value is not None:
                family.add_metric(names, value)
        for resource, amount in plan.quota.items():
            quota.add_metric([*names, resource], amount)
    yield from (budget, spent, spending, balance, quota, awaiting)


def bound_metrics(whole: Plan) -> Iterator[Metric]:
    def granted(plan: BoundPlan) -> Mapping[str, float]:
        own = (s for s in whole.services if s.service.namespace in plan.bound.namespaces)
        grants = total({**g.resources, SLOTS: g.pods} for each in own for g in each.grants)
        return {name: grants.get(name, 0.0) for name in plan.bound.limit}

    families: dict[str, tuple[str, Callable[[BoundPlan], Mapping[str, float]]]] = {
        "guarantee": ("The guarantee in force.", lambda plan: plan.guarantee),
        "limit": ("The most that it may hold.", lambda plan: plan.bound.limit),
        "limit_granted": ("What it is granted of that limit.", granted),
        "guarantee_shortfall": ("What it wants of its guarantee and lacks.", lambda p: p.shortfall),
    }
    for name, (text, amounts_of) in families.items():
        family = gauge(f"team_{name}", text, "kind", "team", "resource")
        for plan in whole.bounds:
            for resource, amount in amounts_of(plan).items():
                family.add_metric([plan.bound.kind, plan.bound.name, resource], amount)
        yield family


def _awaiting_room(plan: ServicePlan, report: PodReport) -> int:
    """Room that is in scraps, or that another team will not give up, is in no grant."""
    fragmented = sum(each.condition.reason == "Fragmented" for each in plan.workloads)
    is_kept_out = report.problems.keys() & _KEEPING_OUT
    return max(report.awaiting_room + fragmented, bool(is_kept_out and report.waiting))


def workload_metrics(plans: list[ServicePlan]) -> Iterator[Metric]:
    """Jobs and bare pods come and go under new names, so each kind is summed."""
    labels = "namespace", "service", "kind", "workload", "state"
    counts: Counter[tuple[str, ...]] = Counter()
    for plan in plans:
        for index, each in enumerate(plan.workloads):
            is_summed = each.kind in ("Job", "Pod") or index >= MAX_WORKLOADS
            kind, name = (
                each.kind if index < MAX_WORKLOADS else "",
                "(all)" if is_summed else each.name,
            )
            for state in ("wanted", "running", "granted"):
                counts[plan.service.namespace, plan.service.name, kind, name, state] += getattr(
                    each, state
                )
    pods = gauge("workload_pods", "A workload's pods: wanted, running and granted.", *labels)
    for names, count in counts.items():
        pods.add_metric(names, count)
    yield pods


def service_metrics(plans: list[ServicePlan]) -> Iterator[Metric]:
    labels = "namespace", "service"
    for name, (text, value_of) in _SERVICE_GAUGES.items():
        family = gauge(f"service_{name}", text, *labels)
        for plan in plans:
            if (value := value_of(plan)) is not None:
                family.add_metric([plan.service.namespace, plan.service.name], float(value))
        yield family
    quota = gauge("service_quota", "Granted cores, bytes, bit/s or pieces.", *labels, "resource")
    allocated = gauge("service_allocated", "1 if the service has a quota.", *labels, "reason")
    for plan in plans:
        names = [plan.service.namespace, plan.service.name]
        allocated.add_metric([*names, plan.condition.reason], plan.condition.ok)
        for resource, amount in plan.quota.items():
            quota.add_metric([*names, resource], amount)
    yield from (quota, allocated)


def node_metrics(plans: list[NodePlan]) -> Iterator[Metric]:
    labels = "node", "resource"
    price = gauge("node_price", "Credits per unit of the resource.", *labels, "unit")
    supply = gauge("node_supply", "Cores, bytes, bit/s or pieces for sale.", *labels)
    utilisation = gauge("node_utilisation_ratio", "The granted part of the supply.", *labels)
    for plan in plans:
        for resource, amount in plan.supply.items():
            names = [plan.node.name, resource]
            supply.add_metric(names, amount)
            utilisation.add_metric(names, plan.allocated[resource] / amount if amount else 0.0)
            if resource in plan.prices:
                price.add_metric([*names, price_unit(resource)[0]], plan.prices[resource])
    yield from (price, supply, utilisation)
