"""One ResourceQuota per namespace, holding the sum of its services' quotas."""

from collections import defaultdict
from dataclasses import dataclass

from fogmarket.api.names import BANDWIDTH
from fogmarket.clearing.plan import Plan
from fogmarket.clearing.service_plans import ServicePlan
from fogmarket.records.bodies import Resources
from fogmarket.records.phrases import some
from fogmarket.records.resources import total

LEFT_OUT = (
    "No ResourceQuota is kept for {}: it would charge waiting pods, which are how a service with "
    "a podSelector states its demand."
)


@dataclass(frozen=True)
class NamespaceQuotas:
    wanted: dict[str, Resources]
    """By namespace: the amount of each resource that its pods may request."""
    frozen: set[str]
    """Namespaces whose ResourceQuota stays as it is, since one of their services cannot be read."""
    left_out: list[str]

    @property
    def warnings(self) -> list[str]:
        return [LEFT_OUT.format(some(self.left_out, 10))] if self.left_out else []


def namespace_quotas(plan: Plan) -> NamespaceQuotas:
    settings = plan.clearing.snapshot.settings
    by_namespace: dict[str, list[ServicePlan]] = defaultdict(list)
    for each in plan.services if settings.resource_quotas and not settings.dry_run else ():
        by_namespace[each.service.namespace].append(each)
    result = NamespaceQuotas({}, set(), [])
    for namespace, plans in by_namespace.items():
        if any(each.service.mode.selects_pods for each in plans):
            result.left_out.append(namespace)
        elif any(each.service.spec is None for each in plans):
            result.frozen.add(namespace)
        else:
            result.wanted[namespace] = _limits(plans, set(plan.clearing.auction.supply.amounts))
    return result


def _limits(plans: list[ServicePlan], known: set[str]) -> Resources:
    demands = (each.service.spec.base_demand or {} for each in plans if each.service.spec)
    nothing = {name: 0.0 for demand in demands for name in demand if demand[name] and name in known}
    amounts = total([nothing, *(each.quota for each in plans)])
    return {name: amount for name, amount in amounts.items() if name != BANDWIDTH}
