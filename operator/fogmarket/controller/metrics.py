"""Metrics, read off the last good plan at each scrape, so that series go when their object goes."""

from collections import Counter
from collections.abc import Callable, Iterator

import prometheus_client
from prometheus_client import CollectorRegistry, Histogram
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from fogmarket.clearing.plan import NodePlan, Plan, ServicePlan
from fogmarket.controller.actuator import Actuator
from fogmarket.controller.writer import Writer
from fogmarket.enforcement.passes import Enforcement
from fogmarket.kube.kinds import FOG_SERVICE, NODE
from fogmarket.records.resources import price_unit

FAILURE_REASONS = ("CertificateFailed", "InvalidSpec", "InternalError", "DeadlineExceeded")

_SERVICE_GAUGES: dict[str, tuple[str, Callable[[ServicePlan], float | None]]] = {
    "budget": ("Credits that the service may spend, after namespace budgets.", lambda s: s.budget),
    "units": ("Units at equilibrium, before rounding.", lambda s: s.units),
    "granted_units": ("Units granted, after rounding.", lambda s: s.granted_units),
    "cap": ("The most units that the service can use; absent if uncapped.", lambda s: s.cap),
    "spent": ("Credits that the share costs.", lambda s: s.spent),
    "unit_price": ("Credits per unit on the service's cheapest nodes.", lambda s: s.unit_price),
    "satiated": ("1 if the service has reached its cap.", lambda s: s.satiated),
}


class OperatorMetrics(Collector):
    def __init__(self, writer: Writer, actuator: Actuator, leading: Callable[[], bool]) -> None:
        self._writer, self._actuator, self._leading = writer, actuator, leading
        self._last: tuple[Plan, Enforcement] | None = None
        self.failures = Counter(dict.fromkeys(FAILURE_REASONS, 0))
        self.registry = CollectorRegistry()
        self._duration = Histogram(
            "fogmarket_clearing_duration_seconds",
            "Time from snapshot to plan.",
            buckets=(0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30, 100),
            registry=self.registry,
        )
        self._fallbacks = prometheus_client.Counter(
            "fogmarket_solver_fallbacks",
            "Clearings that cvxpy had to take over from the native solver.",
            registry=self.registry,
        )
        self.registry.register(self)

    def record(self, plan: Plan, enforcement: Enforcement, seconds: float) -> None:
        result = plan.clearing.result
        is_new = self._last is None or self._last[0].clearing.result is not result
        self._fallbacks.inc(is_new and result.fell_back)
        self._last = plan, enforcement
        self._duration.observe(seconds)
        evictions = self._actuator.evictions
        for gone in [each for each in evictions if "/".join(each[:2]) not in enforcement.reports]:
            del evictions[gone]

    def forget_plan(self) -> None:
        self._last = None

    def collect(self) -> Iterator[Metric]:
        yield GaugeMetricFamily(
            "fogmarket_leader", "1 on the replica that clears.", self._leading()
        )
        yield counter("clearing_failures", "Rounds without a plan.", "reason", self.failures)
        yield counter("write_failures", "Writes that failed.", "code", self._writer.failures)
        yield counter(
            "pod_writes", "Sized pods made or resized.", "verb", self._actuator.pod_writes
        )
        if (last := self._last) is None:
            return
        plan, enforcement = last
        # A plan outlives its objects while the market fails to clear.
        store = self._writer.store
        services = [s for s in plan.services if s.service.key in store[FOG_SERVICE.name].records]
        nodes = [each for each in plan.nodes if each.node.name in store[NODE.name].records]
        yield from _clearing_metrics(plan)
        yield from _service_metrics(services)
        yield from _node_metrics(nodes)
        yield from self._enforcement_metrics(services, enforcement)

    def _enforcement_metrics(
        self, plans: list[ServicePlan], enforcement: Enforcement
    ) -> Iterator[Metric]:
        labels = ["namespace", "service"]
        pods = gauge("service_pods", "Pods that run, and pods that wait.", *labels, "state")
        enforced = gauge("service_enforced", "1 if its pods match its quota.", *labels, "reason")
        evictions = CounterMetricFamily(
            "fogmarket_evictions", "Pods evicted.", labels=[*labels, "reason"]
        )
        for plan in plans:
            names = plan.service.namespace, plan.service.name
            report = enforcement.reports[plan.service.key]
            enforced.add_metric([*names, report.condition.reason], report.condition.ok)
            if plan.service.mode.has_pods:
                pods.add_metric([*names, "running"], report.running)
                pods.add_metric([*names, "waiting"], report.waiting)
                for reason in plan.service.mode.eviction_reasons:
                    evictions.add_metric([*names, reason], self._actuator.evictions[*names, reason])
        yield from (pods, enforced, evictions)


def counter(name: str, text: str, label: str, counts: Counter[str]) -> Metric:
    family = CounterMetricFamily(f"fogmarket_{name}", text, labels=[label])
    for value, count in list(counts.items()):
        family.add_metric([value], count)
    return family


def gauge(name: str, text: str, *labels: str) -> GaugeMetricFamily:
    return GaugeMetricFamily(f"fogmarket_{name}", text, labels=labels)


def _clearing_metrics(plan: Plan) -> Iterator[Metric]:
    clearing = plan.clearing
    for name, text, value in (
        ("clearing_residual", "Residual of the last good clearing.", clearing.result.residual),
        ("last_clearing_timestamp_seconds", "Time of that clearing.", clearing.snapshot.now),
        (
            "interval_seconds",
            "Time between clearings at rest.",
            clearing.snapshot.settings.interval_seconds,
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


def _service_metrics(plans: list[ServicePlan]) -> Iterator[Metric]:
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


def _node_metrics(plans: list[NodePlan]) -> Iterator[Metric]:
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
