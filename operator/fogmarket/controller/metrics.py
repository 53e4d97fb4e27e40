"""Metrics, read off the last good plan at each scrape, so that series go when their object goes."""

from collections import Counter
from collections.abc import Callable, Iterator

import prometheus_client
from prometheus_client import CollectorRegistry, Histogram
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from fogmarket.clearing.plan import Plan
from fogmarket.clearing.service_plans import ServicePlan
from fogmarket.controller.actuator import Actuator
from fogmarket.controller.plan_metrics import (
    bound_metrics,
    clearing_metrics,
    gauge,
    node_metrics,
    service_metrics,
    team_metrics,
    workload_metrics,
)
from fogmarket.controller.writer import Writer
from fogmarket.enforcement.passes import Enforcement
from fogmarket.kube.kinds import FOG_SERVICE, NODE
from fogmarket.preemption.vacancies import OUTCOMES
from fogmarket.records.services import OUTSIDE

FAILURE_REASONS = ("CertificateFailed", "InvalidSpec", "InternalError", "DeadlineExceeded")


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
        in_use = {pod.namespace for pod in plan.clearing.snapshot.pods}
        for counts in self._actuator.evictions, self._actuator.history.in_vain:
            for namespace, name, label in list(counts):
                is_outside = name == OUTSIDE.name and namespace in in_use
                if not (is_outside or f"{namespace}/{name}" in enforcement.reports):
                    del counts[namespace, name, label]

    def forget_plan(self) -> None:
        self._last = None

    def collect(self) -> Iterator[Metric]:
        yield GaugeMetricFamily(
            "fogmarket_leader", "1 on the replica that clears.", self._leading()
        )
        yield counter("clearing_failures", "Rounds without a plan.", "reason", self.failures)
        yield counter("write_failures", "Writes that failed.", "code", self._writer.failures)
        yield counter(
            "pod_writes",
            "Sized pods made or resized, and waiting pods recreated.",
            "verb",
            self._actuator.pod_writes,
        )
        if (last := self._last) is None:
            return
        plan, enforcement = last
        # A plan outlives its objects while the market fails to clear.
        store = self._writer.store
        services = [s for s in plan.services if s.service.key in store[FOG_SERVICE.name].records]
        nodes = [each for each in plan.nodes if each.node.name in store[NODE.name].records]
        yield from clearing_metrics(plan)
        yield from service_metrics(services)
        yield from team_metrics(plan.teams, enforcement.reports)
        yield from bound_metrics(plan)
        yield from workload_metrics(services)
        yield from node_metrics(nodes)
        yield from self._enforcement_metrics(services + plan.strays, enforcement)

    def _enforcement_metrics(
        self, plans: list[ServicePlan], enforcement: Enforcement
    ) -> Iterator[Metric]:
        labels = ["namespace", "service"]
        pods = gauge("service_pods", "Pods that run, and pods that wait.", *labels, "state")
        enforced = gauge("service_enforced", "1 if its pods match its quota.", *labels, "reason")
        evictions = CounterMetricFamily(
            "fogmarket_evictions", "Pods evicted.", labels=[*labels, "reason"]
        )
        in_vain = CounterMetricFamily(
            "fogmarket_evictions_in_vain",
            "Pods evicted for this service whose room no other workload then needed.",
            labels=[*labels, "outcome"],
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
            for outcome in OUTCOMES if plan.service.mode.selects_pods else ():
                in_vain.add_metric(
                    [*names, outcome], self._actuator.history.in_vain[*names, outcome]
                )
        for labelled, count in list(self._actuator.evictions.items()):
            if labelled[1] == OUTSIDE.name:
                evictions.add_metric(labelled, count)
        yield from (pods, enforced, evictions, in_vain)


def counter(name: str, text: str, label: str, counts: Counter[str]) -> Metric:
    family = CounterMetricFamily(f"fogmarket_{name}", text, labels=[label])
    for value, count in list(counts.items()):
        family.add_metric([value], count)
    return family
