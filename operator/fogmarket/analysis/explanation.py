"""A service's share in a few plain sentences."""

from dataclasses import dataclass

import numpy as np

from fogmarket.analysis.absence import why_not_on
from fogmarket.analysis.budget_search import budget_for_cap, units_with_budget
from fogmarket.bidding.budgets import namespace_budget
from fogmarket.clearing.plan import Plan, ServicePlan
from fogmarket.records.phrases import number, plural, some
from fogmarket.records.resources import price_unit
from fogmarket.records.services import Mode

_WORTH_MENTIONING = 0.1
"""Of the service's spending."""


@dataclass(frozen=True)
class Explanation:
    service: ServicePlan
    sentences: list[str]
    budget_for_cap: float | None = None


def explain(plan: Plan, key: str, node: str | None = None) -> Explanation:
    service = next(each for each in plan.services if each.service.key == key)
    rows = [bid.service.key for bid in plan.clearing.auction.bids]
    if key not in rows or service.service.spec is None:
        sentences = [f"{key} gets nothing. {service.condition.message}"]
        return Explanation(
            service, sentences + ([f"So it is not on {node} either."] if node else [])
        )
    if service.service.is_private:
        return Explanation(
            service, [f"{key} is private, so only its agent can tell what limits it."]
        )
    row = rows.index(key)
    advice, budget = _advice(plan, service, row, service.service.spec.budget)
    sentences = [
        _share(service),
        _limit(plan, service),
        _eligibility(plan, row),
        _rounding(service),
        *_dear_goods(plan, service, row),
        why_not_on(plan, service, row, node) if node else "",
        advice,
    ]
    return Explanation(service, [each for each in sentences if each], budget)


def _share(service: ServicePlan) -> str:
    where = [each.node for each in sorted(service.allocations, key=lambda each: -each.units)]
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
    everyone = sum(plan.clearing.budgets[bid.service.key] for bid in plan.clearing.auction.bids)
    grant = namespace_budget(plan.clearing.settings, service.service.namespace)
    origin = "" if grant is None else f", its part of the namespace's {number(grant)}"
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
    granted = service.granted_units
    if not service.condition.ok:
        return service.condition.message
    if abs(granted - service.units) <= 0.005 * service.units:
        return ""
    pods = plural(sum(each.pods for each in service.allocations), "pod")
    pieces = "whole devices" if service.service.mode is Mode.ADVISORY else pods
    if granted > service.units:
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
        if doubled <= service.units * (1 + 1e-4):
            return "Doubling spec.budget would buy no more units.", None
        return (
            f"With spec.budget doubled to {number(2 * own)}, it would get {number(doubled)} units.",
            None,
        )
    budget, most = budget_for_cap(clearing, row, own)
    if budget is not None:
        return f"A spec.budget of {budget:g} would reach its cap; it is now {own:g}.", budget
    grant = namespace_budget(clearing.settings, service.service.namespace)
    if clearing.result.scheme in ("swm", "mm"):
        cause = "This scheme ignores budgets."
    elif grant is None:
        cause = "It needs more nodes, or a smaller demand."
    else:
        cause = (
            f"Its namespace has {plural(grant, 'credit')} in all, which only the admin can raise."
        )
    return (
        f"No budget can reach its cap: the most that one buys is {number(most)} units. {cause}",
        None,
    )
