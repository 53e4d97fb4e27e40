"""Sized pods that the default scheduler will not start, for a cause that we do not model.

They never reach our extender, so there is no verdict to go by. If one stays unschedulable on its
node, that node is excluded for the service, and the next clearing grants it another. The exclusion
ends after a backoff, or when the spec changes.
"""

from fogmarket.acting.history import UnbindableQuota
from fogmarket.acting.round_state import RoundState
from fogmarket.bidding.eligibility import scheduler_cause
from fogmarket.bidding.lessons import Exclusion
from fogmarket.records.phrases import some
from fogmarket.records.pods import PodRecord
from fogmarket.records.services import ServiceRecord

PATIENCE_SECONDS = 6.0
_STRIKES = 3
"""After this many moves in vain the quota stops wandering, as each may cost someone an eviction."""
_FIRST_BACKOFF_SECONDS, _LONGEST_BACKOFF_SECONDS = 60.0, 3600.0


def note_unbindable(state: RoundState, service: ServiceRecord, pod: PodRecord, node: str) -> None:
    running = state.reports[service.key].running
    state.keep_waiting(what := ("open", service.key, node, running), PATIENCE_SECONDS)
    if not state.has_waited(what, PATIENCE_SECONDS):
        return
    state.look_again_at(state.now)
    record = state.history.unbindable.setdefault(
        service.key, UnbindableQuota(Exclusion(""), service.edition)
    )
    record.exclusion.cause = scheduler_cause(pod)
    record.exclusion.nodes.add(node)
    record.strikes += 1
    record.exclusion.everywhere = record.strikes >= _STRIKES
    wait = min(_FIRST_BACKOFF_SECONDS * 2 ** min(record.lapses, 10), _LONGEST_BACKOFF_SECONDS)
    record.until = state.now + wait


def review_unbindable(state: RoundState, service: ServiceRecord) -> None:
    """Report an exclusion, and end it when its time has come."""
    if (record := state.history.unbindable.get(service.key)) is None:
        return
    exclusion = record.exclusion
    if record.subject != service.edition:
        del state.history.unbindable[service.key]
        state.look_again_at(state.now)
    elif 0 < record.until <= state.now:
        record.exclusion, record.strikes, record.until = Exclusion(exclusion.cause), 0, 0.0
        record.lapses += 1
        state.look_again_at(state.now)
    elif record.until:
        where = "any node" if exclusion.everywhere else some(sorted(exclusion.nodes))
        state.reports[service.key].add(
            "Unbindable",
            f"The scheduler would place no pod on {where} ({exclusion.cause}), so that quota has "
            "moved elsewhere until the next try.",
        )
        state.look_again_at(record.until)
