"""One pod's room, lent to a Deployment whose surge its team cannot buy.

The loan is outside the market, so no grant changes. The borrower's status names the extra place,
and the lender's shows one of its own as held back. A team has one loan at a time, for five minutes
at most, and then none for ten times as long as that one lasted. Each loan has a Preemption, which
says who has lent, and until when the team has to pause.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from fogmarket.acting.round_state import RoundState
from fogmarket.api.status import Loan, Preemption
from fogmarket.bidding.bids import Bid
from fogmarket.bidding.budgets import Team
from fogmarket.bidding.rollouts import Rollout
from fogmarket.bidding.spending_order import loses_work
from fogmarket.bidding.supply import NodeState
from fogmarket.clearing.service_plans import ServicePlan, purchase_of
from fogmarket.preemption.drafts import Draft
from fogmarket.preemption.following import KEPT_SECONDS
from fogmarket.preemption.proposing import Proposer
from fogmarket.preemption.rooms import Claimant, EmptyPlace, HeldRoom
from fogmarket.preemption.whole_pods import WholePods
from fogmarket.records.bodies import format_time, read_time
from fogmarket.records.disruption_budgets import first_overrun
from fogmarket.records.resources import shortages, total

LONGEST_LOAN_SECONDS = 300.0
PAUSE_FACTOR = 10
_PATIENCE_SECONDS = 2.0
"""For the Deployment's controller to make the next move itself."""
_IDLE_SECONDS = 15.0
_NODES_TRIED = 64


class Borrower:
    """A rollout, with its pods."""

    def __init__(
        self, state: RoundState, plan: ServicePlan, rollout: Rollout, sets: Sequence[WholePods]
    ) -> None:
        self._state, self.plan, self.rollout, self.service = state, plan, rollout, plan.service
        self.team = state.team_of(plan.service)
        self.new = [each for each in sets if each.pod_set in rollout.new]
        self.old = [each for each in sets if each.pod_set in rollout.old]
        self.running = sum(each.live.total() for each in self.new + self.old)
        self.granted = sum(sum(each.quota.values()) for each in self.new + self.old)
        self.is_proving = sum(each.live.total() for each in self.new) > rollout.available
        """One of its new pods has a node, and is not available yet."""
        self.next = next((each for each in self.new if each.waiting), self.new[0])
        bids = (state.clearing.auction.bids[row] for row in plan.rows)
        self.bid = next((b for b in bids if b.pod_set is self.next.pod_set and not b.stays), None)
        """For its next new pod. None if that could run nowhere."""
        self.since: float | None = None
        """When its loan began, if it has one."""

    @property
    def lacks_a_place(self) -> bool:
        has_one = self.is_proving or any(each.has_an_empty_place for each in self.new)
        return bool(self.next.waiting) and not has_one and any(each.live for each in self.old)

    @property
    def lent(self) -> EmptyPlace | None:
        return next((each for each in self.next.places if each.is_lent), None)

    def place_on(self, node: str) -> EmptyPlace:
        assert self.bid
        demand = self.bid.demand.on(np.array([self._state.supply.index.position[node]]))
        need = {name: float(amount[0]) for name, amount in demand.needs(demand.step).items()}
        return EmptyPlace(self.next, node, need, is_lent=True)

    def nodes(self) -> list[str]:
        """Where a new pod could run: first where it was lent room, then beside an old pod."""
        state, homes = self._state, {node for each in self.old for node in each.bound}
        names = (each.name for each in state.supply.among(self.bid.eligible)) if self.bid else ()
        last = self.service.status.loan and self.service.status.loan.node
        ready = (name for name in names if state.node_state(name) is NodeState.READY)
        return sorted(ready, key=lambda node: (node != last, node not in homes))

    def can_afford(self, bid: Bid) -> bool:
        """Once an old pod is gone."""
        clearing, old = self._state.clearing, next(each for each in self.old if each.live)
        if not shortages(self.next.waiting[0].request, old.pod_set.pods[0].request):
            return True
        if not clearing.result.priced:
            return False
        left, costs = self.team.budget, {}
        for row in (r for each in self._state.plan.team_of(self.plan).services for r in each.rows):
            purchase = purchase_of(clearing, row)
            price = max(purchase.unit_price, float(clearing.solved.unit_costs[row]))
            left -= price * float(clearing.granted[row].sum())
            costs[purchase.bid.pod_set] = price * purchase.bid.demand.least_step
        return costs[bid.pod_set] <= left + costs.get(old.pod_set, 0.0) + 0.01 * self.team.budget


class Loans:
    def __init__(self, proposer: Proposer, sets: Sequence[WholePods]) -> None:
        state = self._state = proposer.state
        self._proposer, self._register, self._sets = proposer, proposer.register, sets
        self._borrowers = [
            Borrower(state, each, rollout, [s for s in sets if s.service is each.service])
            for each in state.plan.services
            for rollout in state.clearing.bidding.rollouts.get(each.service.key, ())
        ]

    def review(self) -> None:
        """Ends the loans that are over, before anyone looks for pods to evict."""
        state, history = self._state, self._state.history
        available = {each.rollout.replica_set: each.rollout.available for each in self._borrowers}
        history.without_a_loan = dict(history.without_a_loan.items() & available.items())
        by_name = {(each.service.key, each.rollout.deployment): each for each in self._borrowers}
        for service in (each.service for each in state.plan.services):
            if loan := service.status.loan:
                since = min(read_time(loan.since), state.now)
                if borrower := by_name.get((service.key, loan.deployment)):
                    self._go_on(borrower, since)
                if not (borrower and borrower.since):
                    self._pause(state.team_of(service), since)

    def lend(self) -> None:
        for borrower in self._borrowers:
            if borrower.since is None:
                if borrower.lacks_a_place and borrower.bid:
                    self._consider(borrower, borrower.bid)
            elif borrower.running <= borrower.granted and not borrower.lent:
                has_room = borrower.lacks_a_place and self._find_room(borrower)
                if not has_room:
                    self._keep_room(borrower)

    def finish(self) -> None:
        for borrower in self._borrowers:
            if borrower.since is None:
                continue
            name, pods, place = borrower.rollout.deployment, borrower.next, borrower.lent
            loan = Loan(deployment=name, since=format_time(borrower.since))
            if place and self._proposer.rooms.is_open(place):
                there = len(pods.bound.get(place.node, ())) + 1
                update = {"node": place.node, "pod_set": pods.pod_set.id, "pods": there}
                loan = loan.model_copy(update=update)
            report = self._state.reports[borrower.service.key]
            report.loan = loan
            report.add(
                "RollingOut", f"{borrower.rollout.kind} {name} surges on a loan of one pod's room."
            )

    def _go_on(self, borrower: Borrower, since: float) -> None:
        state, ends = self._state, since + LONGEST_LOAN_SECONDS
        if borrower.running > borrower.granted and not borrower.is_proving:
            # The new pod serves, and yet no old one is removed.
            state.keep_waiting(idle := ("idle loan", borrower.team))
            ends = min(ends, state.since(idle) + _IDLE_SECONDS)
        state.look_again_at(ends)
        has_old = any(each.live for each in borrower.old)
        if not (has_old and state.now < ends and borrower.running <= borrower.granted + 1):
            return
        borrower.since = since
        for each in borrower.new + borrower.old:
            each.is_on_loan = True
        # The Preemption that makes its room goes on like any other, and needs the place for that.
        for last in self._loans_of(borrower.team)[-1:]:
            node = last.places[0].node
            if not last.outcome and borrower.lacks_a_place and node in borrower.nodes():
                borrower.next.places.append(borrower.place_on(node))

    def _loans_of(self, team: Team) -> list[Preemption]:
        loans = (each for each in self._register.all if each.reason == "Loan")
        return [each for each in loans if self._register.team_of(each.places[0].service) == team]

    def _pause(self, team: Team, since: float) -> None:
        now = self._state.now
        until = now + PAUSE_FACTOR * min(max(now - since, 1.0), LONGEST_LOAN_SECONDS)
        for last in self._loans_of(team)[-1:]:
            self._register.replace(
                last, last.model_copy(update={"paused_until": until, "message": None})
            )

    def _consider(self, borrower: Borrower, bid: Bid) -> None:
        state, rollout = self._state, borrower.rollout
        report, name = state.reports[borrower.service.key], f"{rollout.kind} {rollout.deployment}"
        pauses = [each.paused_until or 0.0 for each in self._loans_of(borrower.team)]
        is_in_arrears = self._proposer.rooms.is_in_arrears(borrower.team)
        what = "surge", rollout.replica_set, rollout.available
        state.keep_waiting(what, _PATIENCE_SECONDS)
        if not state.has_waited(what, _PATIENCE_SECONDS):
            return
        if bid.capped:
            why = (
                "its team is at its limit"
                if bid.limit_reached
                else "the FogService is at its maxUnits"
            )
            self._do_without(borrower, why)
        elif borrower.running > borrower.granted or is_in_arrears:
            self._do_without(borrower, "its team runs more than it is granted")
        elif not borrower.can_afford(bid):
            self._do_without(borrower, "its team could not afford the new pod")
        elif any(each.since and each.team == borrower.team for each in self._borrowers):
            report.add("RollingOut", f"{name} waits for its team's other loan of room to end.")
        elif state.now < (paused := max(pauses, default=0.0)):
            report.add("RollingOut", f"{name} can borrow room again at {format_time(paused)}.")
        elif self._find_room(borrower):
            borrower.since = state.now

    def _keep_room(self, borrower: Borrower) -> None:
        """An old pod has left, and the Deployment's controller is yet to make the next new one.

        If the lender took the room back meanwhile, the next step would cost it another pod.
        """
        state, rooms = self._state, self._proposer.rooms
        state.keep_waiting(what := ("between steps", borrower.team), _IDLE_SECONDS)
        for node in () if state.has_waited(what, _IDLE_SECONDS) else borrower.nodes():
            need = borrower.place_on(node).need
            own = (place.need for each in borrower.new for place in each.without_room(node))
            if not shortages(total([need, *own]), rooms[node].soon):
                rooms[node].set_aside(need, f"the end of a loan to {borrower.service.key}")
                return

    def _do_without(self, borrower: Borrower, why: str) -> None:
        state, rollout = self._state, borrower.rollout
        if not rollout.can_spare_a_place:
            state.reports[borrower.service.key].add(
                "RolloutBlocked",
                f"Deployment {rollout.deployment} has no room for a new pod beside the one that "
                f"serves, and none can be lent: {why}. Set strategy.rollingUpdate.maxUnavailable "
                "to its replicas or use Recreate, if it may be down for a moment.",
            )
        elif rollout.replica_set not in state.history.without_a_loan:
            state.history.without_a_loan[rollout.replica_set] = rollout.available
            state.look_again_at(state.now)

    def _find_room(self, borrower: Borrower) -> bool:
        """Its own team and those over their share lend first, and as few pods as will do."""
        willing = {borrower.team} | {each.team for each in self._state.plan.teams if each.is_over}
        nodes, confirm = borrower.nodes()[:_NODES_TRIED], self._proposer.confirm
        for teams in willing, willing | self._may_be_asked():
            if drafts := [d for node in nodes if (d := self._draft(borrower, node, teams))]:
                drafts.sort(key=lambda each: len(each.victims))
                draft = next((d for d in drafts if not d.victims or confirm(d.places[0])), None)
                return draft is not None and self._take(borrower, draft)
        self._do_without(borrower, "no other workload has a pod to spare")
        return False

    def _draft(self, borrower: Borrower, node: str, teams: set[Team]) -> Draft | None:
        own, place = borrower.new + borrower.old, borrower.place_on(node)
        lenders = [c for c in self._lenders[node] if c.owner.team in teams and c.owner not in own]
        draft, budgets = (
            Draft(self._proposer.rooms, "Loan"),
            self._state.snapshot.disruption_budgets,
        )
        fits = draft.add(place, self._proposer.in_order(lenders, place), _all_but_one)
        return draft if fits and not first_overrun(draft.pods, budgets) else None

    def _take(self, borrower: Borrower, draft: Draft) -> bool:
        borrower.next.places += draft.places
        if veto := self._proposer.propose(draft, is_recorded=borrower.since is None):
            borrower.next.places.pop()
        return veto is None

    def _may_be_asked(self) -> set[Team]:
        """A team within its share lends once in ten minutes."""
        register, since = self._register, self._state.now - KEPT_SECONDS
        loans = (e for e in register.all if e.reason == "Loan" and e.outcome != "Refused")
        lent = {
            register.team_of(v.service) for e in loans if e.created_at > since for v in e.victims
        }
        return {each.team for each in self._sets if each.team not in lent}

    @cached_property
    def _lenders(self) -> dict[str, list[HeldRoom]]:
        """By node. A Job's pod would lose its work, and some pods would take others with them."""
        state, found = self._state, defaultdict(list)
        budgets, stuck = state.snapshot.disruption_budgets, state.clearing.bidding.unreclaimable
        guaranteed = Counter[object]()
        for bid in state.clearing.auction.bids:
            guaranteed[bid.pod_set] += int(bid.guaranteed_pods) if bid.pod_set else 0
        lending = (
            s for s in self._sets if not s.is_on_loan and s.live.total() > guaranteed[s.pod_set]
        )
        for each in lending:
            for pod in (pod for pod in each.pod_set.pods if pod.node and pod.live):
                is_refused = state.history.refusal_of(pod) or first_overrun([pod], budgets)
                is_tied = pod.is_in_a_gang or pod.shared_claims
                if not (pod.key in stuck or is_refused or is_tied or loses_work(pod)):
                    found[pod.node].append(each.held(pod))
        return found


def _all_but_one(lender: Claimant) -> int:
    return lender.live.total() - 1
