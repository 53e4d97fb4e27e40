"""Starting and ending gangs whole.

A gang's places are published as open only once enough of them have room, and the extender lets its
pods into no other room. Nobody is evicted for it until it is known that all who must go, can.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence

from fogmarket.bidding.gangs import Gang
from fogmarket.enforcement.actions import Evict
from fogmarket.enforcement.outcomes import IN_VAIN_AFTER_SECONDS
from fogmarket.enforcement.round_state import PreemptionCandidate, RoundState
from fogmarket.enforcement.whole_pods import WholePods
from fogmarket.records.bodies import Resources
from fogmarket.records.resources import shortages, total

_PATIENCE_SECONDS = 10.0
_FIRST_PAUSE_SECONDS, _LONGEST_PAUSE_SECONDS = 60.0, 600.0


class GangPods:
    def __init__(self, state: RoundState, gang: Gang, sets: Sequence[WholePods]) -> None:
        self._state, self._gang, self._sets = state, gang, sets
        self._service = gang.sets[0].service
        self._missing = gang.min_pods - len(gang.running)
        self._awaits_a_job, self._obstacle = False, ""

    def take_stock(self) -> None:
        """Before anyone claims room."""
        if self._missing > 0 and not self._state.is_preview:
            may_evict = self._can_make_room()
            for each in self._sets:
                each.may_evict = may_evict

    def finish(self) -> None:
        if self._missing <= 0 or self._state.is_preview:
            return
        if sum(each.usable_places for each in self._sets) < self._missing:
            for each in self._sets:
                each.close_places()
        if self._gang.running:
            self._end_if_broken()
        else:
            self._pause_if_stalled()

    def _can_make_room(self) -> bool:
        state = self._state
        missing = self._missing - sum(s.usable_places + s.promised_places for s in self._sets)
        wanted: dict[str, list[tuple[WholePods, Resources]]] = defaultdict(list)
        for each in self._sets:
            for node in each.places_without_room():
                wanted[node].append((each, each.place[node]))
        victims: list[PreemptionCandidate] = []
        for node, places in wanted.items():
            need, candidates = total(place for _, place in places), state.candidates[node]
            if shortages(need, state.free[node].soon):
                claimants = [each.claimant_on(node) for each in {each for each, _ in places}]
                allowance = {c.pod_set: state.excess[c.pod_set, node] for c in candidates}
                found = all(claimants) and state.victims(
                    node, need, candidates, allowance, claimants[0]
                )
                if not found:
                    continue
                victims += found
            missing -= len(places)
        return missing <= 0 and self._can_all_go(victims)

    def _can_all_go(self, victims: list[PreemptionCandidate]) -> bool:
        state, taken = self._state, Counter[tuple[str, str]]()
        if state.spares_a_job(victims, self._service, self._gang.created):
            self._awaits_a_job = True
            return False
        doubtful = [each.pod for each in victims if not state.will_go(each.pod)]
        for pod in doubtful:
            state.probe(pod, pod.uid if pod.uid in state.history.refused else pod.disruption_group)
            if refusal := state.refusal_to_evict(pod):
                state.reports[self._service.key].add(refusal.reason, refusal.message)
        # Each may pass a dry run on its own, and yet a budget not allow them all.
        for pod in (each.pod for each in victims if each.pod.ready):
            for budget in state.clearing.snapshot.disruption_budgets.get(pod.namespace, ()):
                taken[pod.namespace, budget.name] += budget.covers(pod.labels)
                if taken[pod.namespace, budget.name] > budget.allowed:
                    self._obstacle = (
                        f"PodDisruptionBudget {pod.namespace}/{budget.name} does not let enough "
                        "pods go at once"
                    )
                    message = f"A gang cannot start, since {self._obstacle}."
                    state.reports[self._service.key].add("DisruptionBudget", message)
                    return False
        return not doubtful

    def _end_if_broken(self) -> None:
        """Some of its pods run and too few, as when the scheduler has no node for the last."""
        state, gang = self._state, self._gang
        has_places = any(each.quota for each in self._sets)
        due = state.history.since(("broken gang", gang.key), state.now)
        due += IN_VAIN_AFTER_SECONDS if has_places else _PATIENCE_SECONDS
        if state.jobs.failed_by(gang.running):
            due += state.clearing.snapshot.settings.job_grace_seconds
        if state.now < due:
            state.look_again_at(due)
            return
        why = f"is one of a gang that cannot have its {gang.min_pods} pods"
        stuck = state.clearing.bidding.unreclaimable
        pods = [pod for pod in gang.running if pod.key not in stuck]
        state.jobs.plan(pods)
        if pods and state.evict(Evict(self._service, pods[0], "Companion", why)):
            self._pause("only some of them started last time")

    def _pause_if_stalled(self) -> None:
        """It has places, no room is on its way, and yet it does not start."""
        state = self._state
        has_places = any(each.quota for each in self._sets)
        if not has_places or self._awaits_a_job or any(each.promised_places for each in self._sets):
            return
        due = state.history.since(("stalled gang", self._gang.key), state.now)
        due += 3 * _PATIENCE_SECONDS if self._obstacle else IN_VAIN_AFTER_SECONDS
        state.look_again_at(max(due, state.now))
        if state.now >= due:
            self._pause(self._obstacle or "it did not start in the places that it had")

    def _pause(self, why: str) -> None:
        history, key = self._state.history, self._gang.key
        history.paused_gangs[key] = history.back_off(
            ("gang", key),
            "",
            why,
            self._state.now,
            first=_FIRST_PAUSE_SECONDS,
            longest=_LONGEST_PAUSE_SECONDS,
        )


def evict_companions(state: RoundState) -> None:
    """They go in the same round as the pods that they depend on, whatever its limit."""
    evicted = [each.pod for each in state.actions if isinstance(each, Evict)]
    for pod in state.companions.of(evicted):
        why = "goes with the other pods of its gang, or with those that share its device"
        state.actions.append(Evict(state.companions.service_of(pod), pod, "Companion", why))


def review_paused_gangs(state: RoundState) -> None:
    for key, pause in list(state.history.paused_gangs.items()):
        state.look_again_at(max(pause.retry_at, state.now))
        if pause.retry_at <= state.now:
            del state.history.paused_gangs[key]
