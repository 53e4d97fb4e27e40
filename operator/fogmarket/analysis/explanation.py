"""A service's share in a few plain sentences."""

from dataclasses import dataclass

import numpy as np

from fogmarket.analysis.budget_search import budget_for_cap, by_service_budget
from fogmarket.bidding.budgets import namespace_budget
from fogmarket.clearing.plan import Plan, TeamPlan
from fogmarket.clearing.service_plans import ServicePlan, purchase_of
from fogmarket.records.phrases import bound_sentence, number, plural, some
from fogmarket.records.resources import price_unit

_TIE = 1.001
_MOST_WORKLOADS = 10
_WORTH_MENTIONING = 0.1
"""A resource is mentioned if it takes this part of the service's spending."""


@dataclass(frozen=True)
class Explanation:
    service: ServicePlan
    sentences: list[str]
    budget_for_cap: float | None = None


def explain(plan: Plan, key: str, node: str | None = None) -> Explanation:
    service = next(each for each in plan.services if each.service.key == key)
    if key in plan.clearing.bidding.bundles:
        sentences = [f"{key} is private, so only its agent can tell what limits it."]
        where = [why_not_on(plan, service, [], node)] if node else []
        return Explanation(service, sentences + where)
    if not service.rows or service.service.spec is None:
        sentences = [f"{key} gets nothing. {service.condition.message}"]
        return Explanation(
            service, sentences + ([f"So it is not on {node} either."] if node else [])
        )
    advice, budget = service_advice(plan, service, service.service.spec.budget)
    sentences = [
        _share(service),
        _limit(plan, service),
        *(
            bound_sentence(str(each.bound), each.guarantee, each.bound.limit)
            for each in plan.bounds_over(service.service.namespace)
        ),
        eligibility(plan, service.rows),
        _rounding(service),
        *(short_workloads([service]) if len(service.workloads) > 1 else ()),
        *dear_goods(plan, service.rows),
        why_not_on(plan, service, service.rows, node) if node else "",
        savings(plan, plan.team_of(service)),
        advice,
    ]
    return Explanation(service, [each for each in sentences if each], budget)


def short_workloads(services: list[ServicePlan]) -> list[str]:
    workloads = [(each.service, workload) for each in services for workload in each.workloads]
    short = [(service, each) for service, each in workloads if each.granted < each.wanted]
    sentences = [
        f"{each.kind} {service.namespace}/{each.name} is granted {each.granted} of its "
        f"{plural(each.wanted, 'pod')}. {each.condition.message}"
        for service, each in short[:_MOST_WORKLOADS]
    ]
    if len(short) > _MOST_WORKLOADS:
        sentences.append(f"{len(short) - _MOST_WORKLOADS} more are short of pods; see -o json.")
    if whole := [each.name for _, each in workloads if each.granted >= each.wanted]:
        sentences.append(f"Granted in full: {some(whole, 5)}.")
    return sentences


def _share(service: ServicePlan) -> str:
    where = [each.node for each in sorted(service.grants, key=lambda each: -(each.units or 0))]
    cap = (
        "and has no cap" if service.cap is None else f"of the {number(service.cap)} that it can use"
    )
    place = f", on {some(where)}" if where else ""
    return f"{service.service.key} gets {number(service.units)} units {cap}{place}."


def _limit(plan: Plan, service: ServicePlan) -> str:
    result, credits = plan.clearing.result, plural(float(f"{service.budget:.4g}"), "credit")
    if service.condition.reason == "TeamLimited":
        return service.condition.message
    if not result.priced:
        limit = (
            "its cap" if service.satiated else f"the scheme {result.scheme}, which has no prices"
        )
        return f"It is limited by {limit}."
    lent = (service.spent or 0) - service.budget
    is_guaranteed = any(plan.clearing.auction.bids[row].guaranteed for row in service.rows)
    source = "for what it is guaranteed" if is_guaranteed else "that others in its team leave"
    borrowed = f", and {number(lent, 3)} {source}" * (lent > 1e-3 * service.budget)
    if service.satiated and borrowed:
        return f"It is limited by its cap: it spends its {credits}{borrowed}."
    if service.satiated:
        return f"It is limited by its cap: it spends {number(service.spent, 3)} of its {credits}."
    if service.condition.reason == "NodeLimited":
        return "It is limited by its nodes: it has all that its pods can use on each of them."
    team = plan.team_of(service)
    if team.is_overdrawn:
        return overdrawn(plan, team)
    everyone = sum(each.budget for each in plan.services if each.rows or each.grants)
    shared = namespace_budget(plan.clearing.snapshot, service.service.namespace)
    origin = "" if shared is None else f", its part of the namespace's {number(shared)}"
    if team.team.kind == "Group":
        origin = f", its part of group {team.team.name}'s {number(team.team.budget)}"
    origin += borrowed
    return (
        f"It is limited by its budget of {credits}{origin}. That is "
        f"{service.budget / everyone:.0%} of all budgets, "
        f"and a unit costs it {number(service.unit_price or 0, 3)}."
    )


def eligibility(plan: Plan, rows: list[int]) -> str:
    auction = plan.clearing.auction
    eligible = np.zeros(len(auction.supply.nodes), dtype=bool)
    for bid in (auction.bids[row] for row in rows):
        eligible |= bid.eligible if bid.could_move_to is None else bid.could_move_to
    if eligible.all() or not rows:
        return ""
    names = some([node.name for node in auction.supply.among(eligible)])
    return f"It can use {eligible.sum()} of the {len(eligible)} traded nodes: {names}."


def overdrawn(plan: Plan, team: TeamPlan) -> str:
    stuck, members = plan.clearing.bidding.unreclaimable, plan.clearing.filters.members
    pods = (pod for each in team.services for pod in members[each.service.key].pods)
    causes = [stuck[pod.key].message for pod in pods if pod.key in stuck]
    return (
        f"{team.team.name} spends {number(team.spent, 3)} credits of {number(team.team.budget, 3)} "
        f"on pods that keep their room, and gets no more until they go. {' '.join(causes[:1])}"
    ).strip()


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


def dear_goods(plan: Plan, rows: list[int]) -> list[str]:
    auction, result = plan.clearing.auction, plan.clearing.result
    if not result.priced:
        return []
    buyers, nodes = np.nonzero(result.units)
    bills = auction.market.demand_at(buyers, nodes) * result.prices[nodes]
    bills *= result.units[buyers, nodes][:, None]
    own = np.zeros_like(result.prices)
    is_own = np.isin(buyers, rows)
    np.add.at(own, nodes[is_own], bills[is_own])
    if not own.any():
        is_free = ["Everything that it buys is free, as more of it is left over."]
        return is_free if is_own.any() else []
    sentences = []
    for column in np.argsort(-own.sum(axis=0)).tolist():
        part = own[:, column].sum() / own.sum()
        if part < _WORTH_MENTIONING:
            break
        name, where = auction.resources[column], np.flatnonzero(own[:, column])
        unit, size = price_unit(name)
        where = where[np.argsort(-own[where, column], kind="stable")]
        prices = result.prices[:, column]
        least, most = prices[where].min(), prices[where].max()
        # It could as well have bought on a node of the same price, so buyers there are rivals too.
        is_alike = np.isclose(prices.clip(least, most), prices, rtol=1e-4, atol=0)
        rivals = (is_alike & auction.market.eligible[rows].any(axis=0))[nodes] & ~is_own
        spending = np.bincount(buyers[rivals], bills[rivals, column], len(auction.bids))
        bidders = (auction.bids[i] for i in np.argsort(-spending).tolist() if spending[i])
        ours = {auction.bids[row].service.key for row in rows}
        others = list(dict.fromkeys(b.service.key for b in bidders if b.service.key not in ours))
        low, high = (number(each * size, 3) for each in (least, most))
        sentences.append(
            f"{part:.0%} of its spending goes on {name} on "
            f"{some([auction.supply.nodes[j].name for j in where.tolist()])}, at "
            f"{low if low == high else f'{low} to {high}'} credits per {unit}; "
            + (
                f"{some(others)} also bid{'s' * (len(others) == 1)} for it at that price."
                if others
                else "nobody else buys it there."
            )
        )
    return sentences


def service_advice(plan: Plan, service: ServicePlan, own: float) -> tuple[str, float | None]:
    clearing = plan.clearing
    if service.satiated:
        return "A larger budget would change nothing.", None
    buys = by_service_budget(clearing, service.service, service.rows)
    if service.cap is None:
        doubled = buys(2 * own)
        if doubled <= (service.units or 0) * (1 + 1e-4):
            return "Doubling spec.budget would buy no more units.", None
        return (
            f"With spec.budget doubled to {number(2 * own)}, it would get {number(doubled)} units.",
            None,
        )
    budget, most = budget_for_cap(clearing, buys, service.rows, own)
    if budget is not None:
        return f"A spec.budget of {budget:g} would reach its cap; it is now {own:g}.", budget
    shared = namespace_budget(clearing.snapshot, service.service.namespace)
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


def why_not_on(plan: Plan, service: ServicePlan, rows: list[int], name: str) -> str:
    """For these of the service's bids, of which a private service has none."""
    clearing, record, auction = plan.clearing, service.service, plan.clearing.auction
    if (node := auction.supply.index.position.get(name)) is None:
        cause = "the FogMarket's nodeSelector leaves that node out of the market"
    elif units := clearing.granted[rows, node].sum():
        return f"It is on {name}, with {number(units)} units."
    elif not rows:
        if any(grant.node == name for grant in service.grants):
            return f"It is on {name}."
        assert record.spec is not None
        allowed = clearing.filters.for_service(record, record.spec)
        cause = allowed.why_not(node) or "its agent has won nothing there that can run"
    elif able := [row for row in rows if auction.market.eligible[row, node]]:
        cause = _why_not_chosen(plan, able[0], node)
    else:
        bid = auction.bids[rows[-1]]
        otherwise = (
            "pods like its own are not moved" if bid.stays else "nothing limits its demand there"
        )
        cause = bid.eligibility.why_not(node, bid.demand) or otherwise
    return f"It is not on {name} because {cause}."


def _why_not_chosen(plan: Plan, row: int, node: int) -> str:
    auction, result = plan.clearing.auction, plan.clearing.result
    if result.units[row, node]:
        return f"its share there, {number(result.units[row, node], 2)} units, was lost in rounding"
    if not result.priced:
        return f"the scheme {result.scheme} has put its units elsewhere"
    costs = auction.market.demand_at([row], [node])[0] * result.prices[node]
    own = purchase_of(plan.clearing, row).unit_price
    if costs.sum() <= own * _TIE:
        return "it needs no more nodes; a unit would cost the same there, and grants stay put"
    holders = [
        each.service.key
        for each in plan.services
        if any(a.node == auction.supply.nodes[node].name for a in each.grants)
    ]
    return (
        f"a unit would cost {number(costs.sum(), 3)} there against "
        f"{number(own, 3)} on its own nodes, "
        f"mostly for {auction.resources[int(costs.argmax())]}"
        + (f", which goes to {some(holders)}" if holders else "")
    )


def savings(plan: Plan, team: TeamPlan) -> str:
    """Empty while savings are off."""
    if team.balance is None:
        return ""
    standings, settings = plan.clearing.standings, plan.clearing.snapshot.settings
    ahead = sum(standings.of(each.team) > standings.of(team.team) for each in plan.teams)
    return savings_sentence(team.balance, settings.half_life_seconds, team.spending, ahead=ahead)


def savings_sentence(balance: float, half_life: int, spending: float | None, *, ahead: int) -> str:
    return (
        f"It {'owes' if balance < 0 else 'has saved'} {number(abs(balance), 3)} credit-seconds, "
        f"which halve every {half_life:,} s, and its running pods cost {number(spending, 3)}. For "
        f"what cannot be divided, it comes after {plural(ahead, 'team')}."
    )
