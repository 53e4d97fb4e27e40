"""Quota that the scheduler will not use, for a cause that the market does not model.

If pods stay unschedulable while they have open places, those nodes are excluded for them, and the
next clearing grants them others. The exclusion ends after a backoff, or when the spec or the
waiting workloads change.
"""

import re
from collections.abc import Hashable, Mapping, Sequence

from fogmarket.bidding.eligibility import Exclusion
from fogmarket.bidding.pod_sets import PodSet
from fogmarket.enforcement.history import UnbindableQuota
from fogmarket.enforcement.round_state import RoundState
from fogmarket.records.phrases import some
from fogmarket.records.pods import PodRecord
from fogmarket.records.services import ServiceRecord

Holder = ServiceRecord | PodSet
"""Whose quota it is: a service's with sized pods, or a pod set's."""

PATIENCE_SECONDS = 6.0
_STRIKES = 3
"""After this many moves in vain the quota stops wandering, as each may cost someone an eviction."""
_FIRST_BACKOFF_SECONDS, _LONGEST_BACKOFF_SECONDS = 60.0, 3600.0
_MODELLED = re.compile(
    r"fogmarket: |Insufficient |Too many pods|node affinity/selector|untolerated taint"
    r"|were unschedulable|NodeAffinity|no new claims|preemption:|^$"
)


def foreign_cause(pod: PodRecord) -> str:
    """The scheduler's reasons, less those that the market models and so may have mended since."""
    _, found, reasons = pod.scheduler_says.partition("nodes are available: ")
    reasons = re.split(r"\.(?: |$)", reasons)[0] if found else ""
    causes = (re.sub(r"^\d+ ", "", each) for each in reasons.split(", "))
    return ", ".join(cause for cause in causes if pod.sizing or not _MODELLED.search(cause))


def note_unbindable(
    state: RoundState,
    holder: Holder,
    nodes: Sequence[str],
    pods: Sequence[PodRecord],
    bound: Mapping[str, int],
    running: int,
) -> None:
    """`nodes` have quota and room for `pods`, and the scheduler has turned these down."""
    cause = next(filter(None, map(foreign_cause, pods)), "")
    if not cause:
        return
    since = {
        node: state.history.since(("open", holder.key, node, running), state.now) for node in nodes
    }
    stuck = [node for node in nodes if state.now >= since[node] + PATIENCE_SECONDS]
    if not stuck:
        state.look_again_at(min(since.values()) + PATIENCE_SECONDS)
        return
    record = state.history.unbindable.setdefault(
        holder.key, UnbindableQuota(Exclusion(cause), _subject(holder), running)
    )
    record.exclusion.cause, record.running = cause, running
    record.exclusion.pods |= {node: bound.get(node, 0) for node in _domains(state, stuck, pods[0])}
    record.strikes += 1
    record.exclusion.everywhere = record.strikes >= _STRIKES
    wait = min(_FIRST_BACKOFF_SECONDS * 2 ** min(record.lapses, 10), _LONGEST_BACKOFF_SECONDS)
    record.until = state.now + wait
    state.look_again_at(state.now)


def _domains(state: RoundState, nodes: Sequence[str], pod: PodRecord) -> set[str]:
    """What a spread constraint refuses on one node, it refuses in the whole zone."""
    index, blocked = state.supply.index, set(nodes)
    if "topology spread" not in pod.scheduler_says or len(pod.constraints.spreads) != 1:
        return blocked
    key = pod.constraints.spreads[0].topology_key
    for value in {index.nodes[index.position[node]].labels.get(key) for node in nodes}:
        blocked.update(index.nodes[member].name for member in index.by_label(key)[value].tolist())
    return blocked


def _subject(holder: Holder) -> Hashable:
    if isinstance(holder, ServiceRecord):
        return holder.uid, holder.generation
    return _subject(holder.service), frozenset(
        pod.owner_name for pod in holder.pods if not pod.node
    )


def review_unbindable(state: RoundState, holder: Holder, bound: Mapping[str, int]) -> None:
    """Report an exclusion, and loosen it as circumstances change."""
    if (record := state.history.unbindable.get(holder.key)) is None:
        return
    exclusion, running = record.exclusion, sum(bound.values())
    if record.subject != _subject(holder):
        del state.history.unbindable[holder.key]
    elif bound and running > record.running:
        # A pod that has bound elsewhere may have made a place here, so one more is offered.
        exclusion.pods = {node: bound.get(node, 0) + 1 for node in exclusion.pods}
        exclusion.everywhere, record.strikes, record.running = False, 0, running
    elif 0 < record.until <= state.now:
        record.exclusion, record.strikes, record.until = Exclusion(exclusion.cause), 0, 0.0
        record.lapses += 1
    else:
        if record.until:
            where = "any node" if exclusion.everywhere else some(sorted(exclusion.pods))
            service = holder.service if isinstance(holder, PodSet) else holder
            state.reports[service.key].add(
                "Unbindable",
                f"The scheduler would place no more pods on {where} ({exclusion.cause}), so that "
                "quota has moved elsewhere until the next try.",
            )
            state.look_again_at(record.until)
        return
    state.look_again_at(state.now)
