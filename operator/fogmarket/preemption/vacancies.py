"""Counting evictions in vain, by what anyone who watches the pods would see.

An eviction was in vain if no pod needed the room in time, or if the first that did was the
victim's own successor. This is measured apart from the Preemptions, and decides nothing.
"""

from collections import defaultdict

from fogmarket.acting.actions import Vacancy
from fogmarket.acting.history import IN_VAIN_AFTER_SECONDS
from fogmarket.acting.round_state import RoundState
from fogmarket.records.pods import PodRecord
from fogmarket.records.resources import less, shortages, total

OUTCOMES = ("StillWaiting", "Withdrawn", "RoomTaken")
_USE_SECONDS = 20.0


def review_vacancies(state: RoundState) -> None:
    by_node = defaultdict(list)
    for each in state.history.vacancies:
        by_node[each.victim.node].append(each)
    state.history.vacancies = []
    for node, vacancies in by_node.items():
        if state.node_state(node) is not None:
            state.history.vacancies += _review_node(state, node, vacancies)


def _review_node(state: RoundState, node: str, vacancies: list[Vacancy]) -> list[Vacancy]:
    pods = state.pods_on.get(node, [])
    present = {pod.uid for pod in pods if not pod.finished}
    still_open = [each for each in vacancies if each.victim.uid in present]
    empty = [each for each in vacancies if each.victim.uid not in present]
    known = set[str]().union(*(each.neighbours for each in vacancies))
    free = less(_sellable(state, node), total(p.request for p in pods if p.uid in known & present))
    for pod in sorted((p for p in pods if p.uid not in known), key=lambda p: p.bound_at):
        free = less(free, pod.request)
        own = [each for each in empty if _is_successor(pod, each.victim)]
        empty = [each for each in empty if each not in own] + own
        while empty and shortages(total(each.victim.request for each in empty), free):
            if (taken := empty.pop(0)) in own:
                _count(state, taken, "RoomTaken")
    for each in vacancies:
        each.neighbours = {pod.uid for pod in pods}
    for each in empty:
        each.free_since = each.free_since or state.now
        if state.now < (due := _lapses_at(each)):
            state.look_again_at(due)
            still_open.append(each)
        else:
            waits = any(p.uid == each.claimant.uid and p.live for p in state.pods_on.get("", ()))
            _count(state, each, "StillWaiting" if waits else "Withdrawn")
    return still_open


def _sellable(state: RoundState, node: str) -> dict[str, float]:
    """To the market's pods and to all others together."""
    supply, index = state.supply, state.supply.index.position[node]
    return {r: each[index] + supply.unmanaged[r][index] for r, each in supply.amounts.items()}


def _lapses_at(vacancy: Vacancy) -> float:
    """A pod with volumes has longer, since they may have to be made."""
    seconds = IN_VAIN_AFTER_SECONDS if vacancy.claimant.claims else _USE_SECONDS
    return (vacancy.free_since or 0.0) + seconds


def _is_successor(pod: PodRecord, victim: PodRecord) -> bool:
    owners = {(each.namespace, each.owner_kind, each.owner_name) for each in (pod, victim)}
    return bool(pod.owner_kind) and len(owners) == 1


def _count(state: RoundState, vacancy: Vacancy, outcome: str) -> None:
    state.history.in_vain[vacancy.service.namespace, vacancy.service.name, outcome] += 1
