"""The credits that each service may spend."""

from collections import defaultdict
from collections.abc import Sequence

from fogmarket.api.fogmarket import FogMarketSpec
from fogmarket.records.services import ServiceRecord


def namespace_budget(settings: FogMarketSpec, namespace: str) -> float | None:
    """None while the admin has set no namespace budgets."""
    if settings.namespace_budgets is None and settings.default_namespace_budget is None:
        return None
    return (settings.namespace_budgets or {}).get(namespace, settings.default_namespace_budget or 0)


def effective_budgets(
    services: Sequence[ServiceRecord], settings: FogMarketSpec
) -> dict[str, float]:
    """A namespace's services split its budget in proportion to their own budgets."""
    own = {service.key: service.spec.budget if service.spec else 0.0 for service in services}
    asked: dict[str, float] = defaultdict(float)
    for service in services:
        asked[service.namespace] += own[service.key]
    budgets = dict(own)
    for service in services:
        shared = namespace_budget(settings, service.namespace)
        if shared is not None and own[service.key] > 0:
            budgets[service.key] = shared * (own[service.key] / asked[service.namespace])
    return budgets
