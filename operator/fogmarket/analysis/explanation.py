"""A service's share in a few plain sentences."""

from dataclasses import dataclass

import numpy as np

from fogmarket.analysis.budget_search import budget_for_cap, units_with_budget
from fogmarket.bidding.budgets import namespace_budget
from fogmarket.clearing.plan import Plan, ServicePlan
from fogmarket.records.phrases import number, plural, some
from fogmarket.records.resources import price_unit

_TIE = 1.001
_WORTH_MENTIONING = 0.1
"""A resource is mentioned if it takes this part of the service's spending."""


@dataclass(frozen=True)
class Explanation:
    service: ServicePlan
    sentences: list[str]
    budget_for_cap: float | None = None


def explain(plan: Plan, key: str, node: str | None = None) -> Explanation:
    service = next(each for each in plan.services if each.service.key == key)
    rows = [bid.service.key for bid in plan.clearing.auction.bids]
    if key in plan.clearing.bundles:
        sentences = [f"{key} is private, so only its agent can tell what limits it."]
        return Explanation(
            service, sentences + ([_why_not_on(plan, service, None, node)] if node else [])
        )
    if key not in rows or service.service.spec is None:
        sentences = [f"{key} gets nothing. {service.condition.message}"]
        return Explanation(
            service, sentences + ([f"So it is not on {node} either."] if node else [])
        )
    row = rows.index(key)
    advice, budget = _advice(plan, service, row, service.service.spec.budget)
    sentences = [
        _share(service),
        _limit(plan, service),
        _eligibility(plan, row),
        _rounding(service),
        *_dear_goods(plan, service, row),
        _why_not_on(plan, service, row, node) if node else "",
        advice,
    ]
    return Explanation(service, [each for each in sentences if each], budget)


def _share(service: ServicePlan) -> str:
    where = [each.node for each in sorted(service.grants, key=lambda each: -(each.units or 0))]
    cap = (
        "and has no cap" if service.cap is None else f"of the {number(service.cap)} that it can use"
    )
    place = f", on {some(where)}" if where else ""
    return f"{service.service.key} gets {number(service.units)} units {cap}{place}."


def _limit(plan: Plan, service: ServicePlan) -> str:
    result, credits = plan.clearing.result, plural(float(f"{service.budget:.4g}"), "credit")
    if not result.priced:
        limit = (
            "its cap" if service.satiated else f"the scheme {result.scheme}, which has no prices"
        )
        return f"It is limited by {limit}."
    if service.satiated:
        return f"It is limited by its cap: it spends {number(service.spent, 3)} of its {credits}."
    if service.condition.reason == "NodeLimited":
        return "It is limited by its nodes: it has all that its pods can use on each of them."
    everyone = sum(
        each.budget for each in plan.services if each.service.key not in plan.clearing.refusals
    )
    shared = namespace_budget(plan.clearing.snapshot.settings, service.service.namespace)
    origin = "" if shared is None else f", its part of the namespace's {number(shared)}"
    return (
        f"It is limited by its budget of {credits}{origin}. That is "
        f"{service.budget / everyone:.0%} of all budgets, "
        f"and a unit costs it {number(service.unit_price or 0, 3)}."
    )


def _eligibility(plan: Plan, row: int) -> str:
    supply, eligible = plan.clearing.auction.supply, plan.clearing.auction.bids[row].eligible
    if eligible.all():
        return ""
    names = some([node.name for node in supply.among(eligible)])
    return f"It can use {eligible.sum()} of the {len(eligible)} traded nodes: {names}."


def _rounding(service: ServicePlan) -> str:
    granted, share = service.granted_units or 0, service.units or 0
    if not service.condition.ok:
        return service.condition.message
    if abs(granted - share) <= 0.005 * share:
        return ""
    pods = plural(sum(each.pods for each in service.grants), "pod")
    pieces = pods if service.service.mode.has_pods else "whole devices"
    if granted > share:
        return f"Rounding gives it {number(granted)} units, with room that others could not use."
    return (
        f"Rounded to {pieces}, and left alone within the deadband, that is {number(granted)} units."
    )


def _dear_goods(plan: Plan, service: ServicePlan, row: int) -> list[str]:
    auction, result = plan.clearing.auction, plan.clearing.result
    if not result.priced:
        return []
    if not service.spent:
        return ["Everything that it buys is free, as more of it is left over."]
    buyers, nodes = np.nonzero(result.units)
    bills = auction.market.demand_at(buyers, nodes) * result.prices[nodes]
    bills *= result.units[buyers, nodes][:, None]
    own = np.zeros_like(result.prices)
    own[nodes[buyers == row]] = bills[buyers == row]
    sentences = []
    for column in np.argsort(-own.sum(axis=0)).tolist():
        part = own[:, column].sum() / service.spent
        if part < _WORTH_MENTIONING:
            break
        name, where = auction.resources[column], np.flatnonzero(own[:, column])
        unit, size = price_unit(name)
        where = where[np.argsort(-own[where, column], kind="stable")]
        rivals = np.isin(nodes, where) & (buyers != row)
        spending = np.bincount(buyers[rivals], bills[rivals, column], len(auction.bids))
        others = [
            auction.bids[i].service.key for i in np.argsort(-spending).tolist() if spending[i]
        ]
        low, high = (number(pick(result.prices[where, column]) * size, 3) for pick in (min, max))
        sentences.append(
            f"{part:.0%} of its spending goes on {name} on "
            f"{some([auction.supply.nodes[j].name for j in where.tolist()])}, at "
            f"{low if low == high else f'{low} to {high}'} credits per {unit}; "
            + (
                f"{some(others)} also bid{'s' * (len(others) == 1)} for it there."
                if others
                else "nobody else buys it there."
            )
        )
    return sentences


def _advice(plan: Plan, service: ServicePlan, row: int, own: float) -> tuple[str, float | None]:
    clearing = plan.clearing
    if service.satiated:
        return "A larger budget would change nothing.", None
    if service.cap is None:
        doubled = units_with_budget(clearing, row, 2 * own)
        if doubled <= (service.units or 0) * (1 + 1e-4):
            return "Doubling spec.budget would buy no more units.", None
        return (
            f"With spec.budget doubled to {number(2 * own)}, it would get {number(doubled)} units.",
            None,
        )
    budget, most = budget_for_cap(clearing, row, own)
    if budget is not None:
        return f"A spec.budget of {budget:g} would reach its cap; it is now {own:g}.", budget
    shared = namespace_budget(clearing.snapshot.settings, service.service.namespace)
    if clearing.result.scheme in ("swm", "mm"):
        cause = "This scheme ignores budgets."
    elif shared is None:
        cause = "It needs more nodes, or a smaller demand."
    else:
        cause = (
            f"Its namespace has {plural(shared, 'credit')} in all, which only the admin can raise."
        )
    return (
        f"No budget can reach its cap: the most that one buys is {number(most)} units. {cause}",
        None,
    )


def _why_not_on(plan: Plan, service: ServicePlan, row: int | None, name: str) -> str:
    """`row` is None for a private service."""
    clearing, record = plan.clearing, service.service
    for grant in service.grants:
        if grant.node == name:
            return f"It is on {name}" + (
                f", with {number(grant.units)} units." if grant.units else "."
            )
    if (node := clearing.auction.supply.index.position.get(name)) is None:
        cause = "the FogMarket's nodeSelector leaves that node out of the market"
    elif row is None:
        assert record.spec is not None
        eligibility = clearing.filters.for_service(record, record.spec)
        cause = eligibility.why_not(node) or "its agent has won nothing there that can run"
    elif not (bid := clearing.auction.bids[row]).eligible[node]:
        cause = bid.eligibility.why_not(node, bid.demand) or "nothing limits its demand there"
    else:
        cause = _why_not_chosen(plan, service, row, node)
    return f"It is not on {name} because {cause}."


def _why_not_chosen(plan: Plan, service: ServicePlan, row: int, node: int) -> str:
    auction, result = plan.clearing.auction, plan.clearing.result
    if result.units[row, node]:
        return f"its share there, {number(result.units[row, node], 2)} units, was lost in rounding"
    if not result.priced:
        return f"the scheme {result.scheme} has put its units elsewhere"
    costs = auction.market.demand_at([row], [node])[0] * result.prices[node]
    if costs.sum() <= (service.unit_price or 0) * _TIE:
        return "it needs no more nodes; a unit would cost the same there, and grants stay put"
    holders = [
        each.service.key
        for each in plan.services
        if any(a.node == auction.supply.nodes[node].name for a in each.grants)
    ]
    return (
        f"a unit would cost {number(costs.sum(), 3)} there against "
        f"{number(service.unit_price or 0, 3)} on its own nodes, "
        f"mostly for {auction.resources[int(costs.argmax())]}"
        + (f", which goes to {some(holders)}" if holders else "")
    )
