"""Why a service is, or is not, on one node."""

import numpy as np

from fogmarket.bidding import reach
from fogmarket.bidding.bids import Bid, wanted_pods
from fogmarket.bidding.eligibility import VolumeTerms
from fogmarket.clearing.plan import Plan, ServicePlan
from fogmarket.records.bodies import NOTHING
from fogmarket.records.constraints import Constraints, read_constraints
from fogmarket.records.phrases import amount_text, number, some
from fogmarket.records.services import Mode
from fogmarket.records.templates import pod_spec_of

_TIE = 1.001


def why_not_on(plan: Plan, service: ServicePlan, row: int, name: str) -> str:
    auction = plan.clearing.auction
    node = auction.supply.index.position.get(name)
    for allocation in service.allocations:
        if allocation.node == name:
            return f"It is on {name}, with {number(allocation.units)} units."
    if node is None:
        cause = "the FogMarket's nodeSelector leaves that node out of the market"
    elif not auction.bids[row].eligible[node]:
        cause = _why_ineligible(plan, auction.bids[row], node)
    else:
        cause = _why_not_chosen(plan, service, row, node)
    return f"It is not on {name} because {cause}."


def _why_ineligible(plan: Plan, bid: Bid, node: int) -> str:
    supply, places, spec = plan.clearing.auction.supply, plan.clearing.places, bid.service.spec
    assert spec is not None
    if not reach.selected_nodes(spec, supply)[node]:
        return "its spec.nodeSelector does not match that node"
    kinds: list[tuple[Constraints, VolumeTerms]]
    if bid.service.mode is Mode.WHOLE_PODS:
        kinds = list(places.kinds(wanted_pods(plan.clearing.members[bid.service.key])))
    else:
        kinds = [(read_constraints(pod_spec_of(spec), NOTHING, bid.service.namespace), ())]
    own = () if bid.service.mode is Mode.WHOLE_PODS else reach.own_tolerations(spec)
    asking = [
        constraints for constraints, volumes in kinds if places.wanted(constraints, volumes)[node]
    ]
    if not asking:
        return "its pods' node selector, affinity or volumes rule that node out"
    if not any(supply.index.tolerated(own + each.tolerations)[node] for each in asking):
        return f"it does not tolerate the taint {some(list(map(str, supply.nodes[node].taints)))}"
    if not supply.open[node]:
        return f"that node is {supply.states[node].value}"
    demand = bid.demand.on(np.array([node]))
    for resource, amount in demand.needs(np.maximum(demand.minimum, 1e-6)).items():
        if amount[0] > (offered := supply.of(resource)[node]):
            if not offered:
                return f"that node has no {resource} to sell"
            return (
                f"it needs {amount_text(resource, amount[0])} of {resource} at the least, and "
                f"that node sells {amount_text(resource, offered)}"
            )
    return "a host port, anti-affinity or spread constraint keeps its pods off that node"


def _why_not_chosen(plan: Plan, service: ServicePlan, row: int, node: int) -> str:
    auction, result = plan.clearing.auction, plan.clearing.result
    if result.units[row, node]:
        return f"its share there, {number(result.units[row, node], 2)} units, was lost in rounding"
    if not result.priced:
        return f"the scheme {result.scheme} has put its units elsewhere"
    costs = auction.market.demand_at([row], [node])[0] * result.prices[node]
    if costs.sum() <= (service.unit_price or 0) * _TIE:
        return "it needs no more nodes; a unit would cost the same there, and shares stay put"
    holders = [
        each.service.key
        for each in plan.services
        if any(a.node == auction.supply.nodes[node].name for a in each.allocations)
    ]
    return (
        f"a unit would cost {number(costs.sum(), 3)} there against "
        f"{number(service.unit_price or 0, 3)} on its own nodes, "
        f"mostly for {auction.resources[int(costs.argmax())]}"
        + (f", which goes to {some(holders)}" if holders else "")
    )
