"""One pod's room, lent to a Deployment whose surge its team cannot buy.

The loan is outside the market, so no grant changes. The borrower's status names the extra place,
and the lender's shows one of its own as held back. A team has one loan at a time, for five minutes
at most, and then none for ten times as long as that one lasted.
"""

from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from fogmarket.api.status import Loan
from fogmarket.bidding.bids import Bid
from fogmarket.bidding.rollouts import Rollout
from fogmarket.bidding.spending_order import eviction_rank, loses_work
from fogmarket.bidding.supply import NodeState
from fogmarket.clearing.plan import Plan
from fogmarket.clearing.service_plans import ServicePlan, purchase_of
from fogmarket.enforcement.actions import Evict
from fogmarket.enforcement.history import RunningLoan
from fogmarket.enforcement.round_state import PreemptionCandidate, RoundState
from fogmarket.enforcement.whole_pods import WholePods
from fogmarket.records.bodies import Resources, format_time, read_time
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
        self.plan, self.rollout, self.service = plan, rollout, plan.service
        self.team = state.team_of(plan.service)
        self.account = self.team.kind, self.team.name
        self.new = [each for each in sets if each.pod_set in rollout.new]
        self.old = [each for each in sets if each.pod_set in rollout.old]
        self.running = sum(each.live.total() for each in self.new + self.old)
        self.granted = sum(sum(each.quota.values()) for each in self.new + self.old)
        self.is_proving = sum(each.live.total() for each in self.new) > rollout.available
        """One of its new pods has a node, and is not available yet."""
        self.next = next((each for each in self.new if each.waiting), None)

    @property
    def lacks_a_place(self) -> bool:
        has_one = self.is_proving or any(each.has_an_empty_place for each in self.new)
        return bool(self.next) and not has_one and any(each.live for each in self.old)

    def empty_places(self, node: str) -> int:
        return sum(max(each.quota.get(node, 0) - each.live[node], 0) for each in self.new)


class Loans:
    def __init__(self, state: RoundState, plan: Plan, sets: Sequence[WholePods]) -> None:
        """Ends the loans that are over, before anyone looks for pods to evict."""
        self._state, self._plan, self._sets, history = state, plan, sets, state.history
        self._borrowers = [
            Borrower(state, each, rollout, [s for s in sets if s.service is each.service])
            for each in plan.services
            for rollout in plan.clearing.bidding.rollouts.get(each.service.key, ())
        ]
        by_replica_set = {each.rollout.replica_set: each for each in self._borrowers}
        history.without_a_loan = {
            key: pods
            for key, pods in history.without_a_loan.items()
            if key in by_replica_set and by_replica_set[key].rollout.available == pods
        }
        for each in self._borrowers:
            self._resume(each)
        for account, loan in list(history.loans.items()):
            borrower = by_replica_set.get(loan.replica_set)
            if borrower and self._goes_on(borrower, loan):
                state.on_loan.update(each.pod_set.key for each in borrower.new + borrower.old)
            else:
                self._end(account)

    def lend(self) -> None:
        for borrower in self._borrowers:
            loan = self._state.history.loans.get(borrower.account)
            if loan and loan.replica_set == borrower.rollout.replica_set:
                self._serve(borrower, loan)
            elif borrower.lacks_a_place and (bid := self._bid_of(borrower)):
                self._consider(borrower, bid)

    def _resume(self, borrower: Borrower) -> None:
        """After a restart, the status is all that is left of a loan."""
        history, published = self._state.history, borrower.service.status.loan
        is_known = borrower.account in history.loans or borrower.account in history.no_loan_until
        if published and published.deployment == borrower.rollout.deployment and not is_known:
            since = min(read_time(published.since), self._state.now)
            history.loans[borrower.account] = RunningLoan(
                borrower.rollout.replica_set, since, published.node or ""
            )

    def _goes_on(self, borrower: Borrower, loan: RunningLoan) -> bool:
        state, ends = self._state, loan.since + LONGEST_LOAN_SECONDS
        if borrower.running > borrower.granted and not borrower.is_proving:
            # The new pod serves, and yet no old one is removed.
            ends = min(
                ends,
                state.history.since(("idle loan", borrower.account), state.now) + _IDLE_SECONDS,
            )
        state.look_again_at(ends)
        has_old = any(each.live for each in borrower.old)
        return has_old and state.now < ends and borrower.running <= borrower.granted + 1

    def _end(self, account: tuple[str, str]) -> None:
        state = self._state
        lasted = min(state.now - state.history.loans.pop(account).since, LONGEST_LOAN_SECONDS)
        state.history.no_loan_until[account] = state.now + PAUSE_FACTOR * max(lasted, 1.0)

    def _consider(self, borrower: Borrower, bid: Bid) -> None:
        state, rollout = self._state, borrower.rollout
        report, name = state.reports[borrower.service.key], f"Deployment {rollout.deployment}"
        due = state.history.since(("surge", rollout.replica_set, rollout.available), state.now)
        due += _PATIENCE_SECONDS
        paused = state.history.no_loan_until.get(borrower.account, 0.0)
        if state.now < due:
            state.look_again_at(due)
        elif refusal := self._refusal(borrower, bid):
            self._do_without(borrower, refusal)
        elif borrower.account in state.history.loans:
            report.add("RollingOut", f"{name} waits for its team's other loan of room to end.")
        elif state.now < paused:
            report.add("RollingOut", f"{name} can borrow room again at {format_time(paused)}.")
            state.look_again_at(paused)
        else:
            loan = RunningLoan(rollout.replica_set, state.now)
            if self._find_room(borrower, bid, loan):
                state.history.loans[borrower.account] = loan
                self._publish(borrower, loan)

    def _serve(self, borrower: Borrower, loan: RunningLoan) -> None:
        bid = self._bid_of(borrower) if borrower.running <= borrower.granted else None
        if not (bid and borrower.lacks_a_place and self._find_room(borrower, bid, loan)):
            loan.node = ""
            if bid:
                self._keep_room(borrower, bid)
        self._publish(borrower, loan)

    def _keep_room(self, borrower: Borrower, bid: Bid) -> None:
        """An old pod has left, and the Deployment's controller is yet to make the next new one.

        If the lender took the room back meanwhile, the next step would cost it another pod.
        """
        state = self._state
        until = state.history.since(("between steps", borrower.account), state.now) + _IDLE_SECONDS
        if state.now < until:
            state.look_again_at(until)
            for node in self._nodes(borrower, bid):
                need = _place(bid, state.supply.index.position[node])
                with_its_own = total([need] * (1 + borrower.empty_places(node)))
                if not shortages(with_its_own, state.free[node].soon):
                    self._set_aside(borrower.service.key, node, need)
                    return

    def _publish(self, borrower: Borrower, loan: RunningLoan) -> None:
        report, name = self._state.reports[borrower.service.key], borrower.rollout.deployment
        place = {}
        if loan.node and (pods := borrower.next):
            there = len(pods.bound.get(loan.node, ()))
            place = {"node": loan.node, "pod_set": pods.pod_set.id, "pods": there + 1}
        report.loan = Loan.model_validate(
            {"deployment": name, "since": format_time(loan.since), **place}, by_name=True
        )
        report.add("RollingOut", f"Deployment {name} surges on a loan of one pod's room.")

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

    def _bid_of(self, borrower: Borrower) -> Bid | None:
        """The one for its next new pod. None if that could run nowhere."""
        bids = (self._state.clearing.auction.bids[row] for row in borrower.plan.rows)
        wanted = (borrower.next or borrower.new[0]).pod_set
        return next((bid for bid in bids if bid.pod_set is wanted and not bid.stays), None)

    def _refusal(self, borrower: Borrower, bid: Bid) -> str:
        if bid.capped:
            return "the FogService is at its maxUnits"
        if borrower.running > borrower.granted or borrower.team in self._state.debts.awaited:
            return "its team runs more than it is granted"
        return "" if self._can_afford(borrower, bid) else "its team could not afford the new pod"

    def _can_afford(self, borrower: Borrower, bid: Bid) -> bool:
        """Once an old pod is gone."""
        clearing, old = self._state.clearing, next(each for each in borrower.old if each.live)
        assert borrower.next is not None
        if not shortages(borrower.next.waiting[0].request, old.pod_set.pods[0].request):
            return True
        if not clearing.result.priced:
            return False
        left, costs = borrower.team.budget, {}
        for row in (r for each in self._plan.team_of(borrower.plan).services for r in each.rows):
            purchase = purchase_of(clearing, row)
            price = max(purchase.unit_price, float(clearing.solved.unit_costs[row]))
            left -= price * float(clearing.granted[row].sum())
            costs[purchase.bid.pod_set] = price * float(purchase.bid.demand.step.min())
        return (
            costs[bid.pod_set] <= left + costs.get(old.pod_set, 0.0) + 0.01 * borrower.team.budget
        )

    def _find_room(self, borrower: Borrower, bid: Bid, loan: RunningLoan) -> bool:
        """On the node that takes the fewest evictions; among those, beside an old pod."""
        state, pods, options, is_unsure = self._state, borrower.next, [], False
        assert pods is not None
        for turn, node in enumerate(self._nodes(borrower, bid, loan.node)[:_NODES_TRIED]):
            need, victims = _place(bid, state.supply.index.position[node]), []
            if shortages(need, state.free[node].soon):
                lenders = [c for c in self._lenders[node] if not self._is_own(borrower, c)]
                spare = {c.pod_set: self._by_key[c.pod_set].live.total() - 1 for c in lenders}
                claimant = pods.claimant_on(node)
                victims = state.victims(node, need, lenders, spare, claimant)
                is_unsure |= bool(victims) and claimant is None
                if not (victims and claimant):
                    continue
            options.append((len(victims), turn, node, need, victims))
        if not options:
            if not is_unsure:
                self._do_without(borrower, "no other workload has a pod to spare")
            return False
        _, _, loan.node, need, victims = min(options)
        self._take(pods, loan.node, need, victims)
        return True

    def _nodes(self, borrower: Borrower, bid: Bid, first: str = "") -> list[str]:
        """Where a new pod could run; those with an old pod before the others."""
        state, homes = self._state, {node for each in borrower.old for node in each.bound}
        names = (each.name for each in state.supply.among(bid.eligible))
        ready = (name for name in names if state.node_state(name) is NodeState.READY)
        return sorted(ready, key=lambda node: (node != first, node not in homes))

    def _take(
        self, pods: WholePods, node: str, need: Resources, victims: list[PreemptionCandidate]
    ) -> None:
        state, room = self._state, self._state.free[node]
        why = f"lends its room on {node} to a rollout of {pods.service.key}, for 5 minutes at most"
        for victim in victims:
            room.expect(victim.footprint, f"pod {victim.pod.key} to be evicted")
            self._by_key[victim.pod_set].lent[node] += 1
            state.evict(
                Evict(victim.service, victim.pod, "Loan", why, claimant=pods.claimant_on(node))
            )
            state.candidates[node] = [c for c in state.candidates[node] if c.pod is not victim.pod]
        self._set_aside(pods.service.key, node, need)
        state.confirmations.expect(pods.waiting[0], node)

    def _set_aside(self, service: str, node: str, need: Resources) -> None:
        for each in self._sets:
            each.lent[node] += sum(pod.terminating for pod in each.bound.get(node, ()))
        self._state.in_doubt.add(node)
        self._state.free[node].set_aside(need, f"the end of a loan to {service}")

    def _is_own(self, borrower: Borrower, candidate: PreemptionCandidate) -> bool:
        return self._by_key[candidate.pod_set] in borrower.new + borrower.old

    @cached_property
    def _by_key(self) -> dict[str, WholePods]:
        return {each.pod_set.key: each for each in self._sets}

    @cached_property
    def _lenders(self) -> dict[str, list[PreemptionCandidate]]:
        """By node, the pods that would lose least first."""
        state, found = self._state, defaultdict(list)
        stuck, refused = state.clearing.bidding.unreclaimable, state.history.refused
        for each in (each for each in self._sets if each.pod_set.key not in state.on_loan):
            for pod in each.pod_set.pods:
                may_go = not (
                    pod.key in stuck or pod.uid in refused or pod.disruption_group in refused
                )
                # A Job's pod would lose its work, and some pods would take others with them.
                if (
                    pod.node
                    and pod.live
                    and not (loses_work(pod) or pod.is_in_a_gang or pod.shared_claims)
                    and may_go
                ):
                    found[pod.node].append(
                        PreemptionCandidate(
                            each.service, each.pod_set.key, pod, each.footprint(pod)
                        )
                    )
        for candidates in found.values():
            candidates.sort(key=lambda each: eviction_rank(each.pod), reverse=True)
        return found


def _place(bid: Bid, node: int) -> Resources:
    demand = bid.demand.on(np.array([node]))
    return {name: float(amount[0]) for name, amount in demand.needs(demand.step).items()}
