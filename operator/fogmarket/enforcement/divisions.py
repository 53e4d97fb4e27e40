"""Keeping sized pods and whole pods from taking the same room at the same moment.

The extender goes by the last statuses, so it may be binding a pod while a round plans: in an open
place, or in room that is granted to nobody. Sized pods do not pass it. So when a round takes such
room away, they neither start nor grow on that node until the extender has had time to learn of it,
and a later round has seen what it bound meanwhile.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence

from fogmarket.acting.history import Division
from fogmarket.acting.round_state import RoundState
from fogmarket.enforcement.sized_pods import SizedPods
from fogmarket.preemption.whole_pods import WholePods
from fogmarket.records.resources import shortages, total


def note_divisions(
    state: RoundState, sized: Sequence[SizedPods], sets: Sequence[WholePods]
) -> None:
    """For the nodes with sized pods. Call it once the whole pods' places are open or held back."""
    grants = defaultdict(list)
    for each in sized:
        for node, grant in each.grants.items():
            grants[node].append(grant.resources)
    places = _places_to_bind_in(state, sets) if grants else {}
    last, state.history.divisions = state.history.divisions, {}
    for node, resources in grants.items():
        new = Division(total(resources), places.get(node, Counter()), state.now)
        old = last.get(node)
        if old and not (old.places - new.places or shortages(new.sized, old.sized)):
            new = new._replace(since=old.since)
        state.history.divisions[node] = new


def _places_to_bind_in(state: RoundState, sets: Sequence[WholePods]) -> dict[str, Counter[str]]:
    """By node and pod set: the places that are open, lent or filled."""
    places: dict[str, Counter[str]] = defaultdict(Counter)
    for each in sets:
        report, name = state.reports[each.service.key], each.pod_set.id
        for node in each.quota.keys() | each.bound.keys():
            opened = each.quota.get(node, 0) - report.held_back.get(node, {}).get(name, 0)
            places[node][each.pod_set.key] = max(opened, len(each.bound.get(node, ())))
        if (loan := report.loan) and loan.node and loan.pod_set == name:
            places[loan.node] |= Counter({each.pod_set.key: loan.pods or 0})
    return places
