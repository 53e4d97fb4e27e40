"""All that one round decides. The time is the snapshot's, so tests can play rounds on any clock."""

from dataclasses import dataclass

from fogmarket.acting.actions import Annotate
from fogmarket.acting.history import History
from fogmarket.api.status import FogServiceStatus
from fogmarket.bidding.supply import BLIP_SECONDS, NodeState
from fogmarket.clearing.plan import Plan
from fogmarket.enforcement.passes import Enforcement, enforce
from fogmarket.status.statuses import service_status, with_its_terms

_AFTER_ACTING_SECONDS = 0.5
"""What the API server refuses shows in a status only in the round after."""
_LOOKS_IN_A_TURN = 10


@dataclass(frozen=True)
class Decision:
    enforcement: Enforcement
    statuses: dict[str, FogServiceStatus]
    due: float
    """When the next round should run, even if nothing changes."""


def decide(plan: Plan, history: History, priority_class: str | None = None) -> Decision:
    now, memo = plan.clearing.snapshot.now, plan.clearing.bidding.memo
    enforcement = enforce(plan, history, priority_class)
    statuses = {
        each.service.key: with_its_terms(
            service_status(each, enforcement.reports[each.service.key], now, memo),
            each.service,
            plan,
        )
        for each in plan.services
    }
    moments = [now + plan.clearing.snapshot.settings.interval_seconds, enforcement.due]
    supply = plan.clearing.auction.supply
    moments += [
        (node.not_ready_since or 0) + BLIP_SECONDS
        for node, state in zip(supply.nodes, supply.states, strict=True)
        if state is NodeState.BLIP
    ]
    moments += [bid.eligibility.expires for bid in plan.clearing.auction.bids]
    if plan.clearing.awaits_a_turn:
        moments.append(now + max(plan.clearing.standings.turn_seconds / _LOOKS_IN_A_TURN, 1.0))
    if any(not isinstance(each, Annotate) for each in enforcement.actions):
        moments.append(now + _AFTER_ACTING_SECONDS)
    return Decision(enforcement, statuses, min(moments))
