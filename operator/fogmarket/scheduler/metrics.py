"""What the extender tells Prometheus."""

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram

from fogmarket.scheduler.cache import QuotaCache

_BUCKETS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.1, 0.5, 2.5, 10)


class ExtenderMetrics:
    def __init__(self, cache: QuotaCache) -> None:
        self.registry = CollectorRegistry()
        self.requests = Counter(
            "fogmarket_extender_requests",
            "Requests from the scheduler, by how they ended.",
            ["verb", "outcome"],
            registry=self.registry,
        )
        self.seconds = Histogram(
            "fogmarket_extender_request_duration_seconds",
            "The time taken to answer the scheduler.",
            ["verb"],
            buckets=_BUCKETS,
            registry=self.registry,
        )
        Gauge(
            "fogmarket_extender_reservations",
            "Places held for binds that the watch has not shown yet.",
            registry=self.registry,
        ).set_function(lambda: len(cache.reservations))
