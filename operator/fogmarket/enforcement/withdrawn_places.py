"""Places that the status still shows as open, and that this round takes out of a quota.

The extender may be filling one at this moment. It would not let another whole pod into the same
room, but sized pods do not pass it. So they wait a moment before they start or grow on that node.
"""

from collections import Counter
from collections.abc import Sequence

from fogmarket.acting.round_state import RoundState
from fogmarket.preemption.whole_pods import WholePods
from fogmarket.records.services import ServiceRecord

_SETTLING_SECONDS = 2.0


def note_withdrawn_places(
    state: RoundState, service: ServiceRecord, sets: Sequence[WholePods]
) -> None:
    most: Counter[str] = Counter()
    for each in sets:
        most.update(Counter(each.quota) | Counter({n: len(p) for n, p in each.bound.items()}))
    for grant in service.grants:
        if grant.pods - grant.held_back > most[grant.node]:
            state.history.settling[grant.node] = state.now + _SETTLING_SECONDS
