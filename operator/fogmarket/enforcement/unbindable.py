"""Quota that the scheduler will not use, for a cause that the market does not model."""

import re
from collections.abc import Hashable, Mapping, Sequence

from fogmarket.bidding.eligibility import Block
from fogmarket.enforcement.history import Suspicion
from fogmarket.enforcement.round_state import Stage
from fogmarket.records.pods import PodRecord
from fogmarket.records.resources import some
from fogmarket.records.services import ServiceRecord

PATIENCE_SECONDS = 6.0
_STRIKES = 3
"""After this many moves in vain the quota stops wandering, as each may cost someone an eviction."""
_FIRST_BLOCK_SECONDS, _LONGEST_BLOCK_SECONDS = 60.0, 3600.0
_MODELLED = re.compile(
    r"fogmarket: |Insufficient |Too many pods|node affinity/selector|untolerated taint"
    r"|were unschedulable|NodeAffinity|no new claims|preemption:|^$"
)


def foreign_cause(pod: PodRecord) -> str:
    """The scheduler's reasons, less those that may just be older than the quota."""
    _, found, reasons = pod.scheduler_says.partition("nodes are available: ")
    reasons = re.split(r"\.(?: |$)", reasons)[0] if found else ""
    causes = (re.sub(r"^\d+ ", "", each) for each in reasons.split(", "))
    return ", ".join(cause for cause in causes if pod.sizing or not _MODELLED.search(cause))


def note_unbindable(
    stage: Stage,
    service: ServiceRecord,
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
        node: stage.memory.since(("open", service.uid, node, running), stage.now) for node in nodes
    }
    stuck = [node for node in nodes if stage.now >= since[node] + PATIENCE_SECONDS]
    if not stuck:
        stage.look_again_at(min(since.values()) + PATIENCE_SECONDS)
        return
    suspicion = stage.memory.suspicions.setdefault(
        service.key, Suspicion(Block(cause), _subject(stage, service), running)
    )
    suspicion.block.cause, suspicion.running = cause, running
    suspicion.block.pods |= {node: bound.get(node, 0) for node in _domains(stage, stuck, pods[0])}
    suspicion.strikes += 1
    suspicion.block.everywhere = suspicion.strikes >= _STRIKES
    wait = min(_FIRST_BLOCK_SECONDS * 2 ** min(suspicion.lapses, 10), _LONGEST_BLOCK_SECONDS)
    suspicion.until = stage.now + wait
    stage.look_again_at(stage.now)


def _domains(stage: Stage, nodes: Sequence[str], pod: PodRecord) -> set[str]:
    """What a spread constraint refuses on one node, it refuses in the whole zone."""
    index, blocked = stage.supply.index, set(nodes)
    if "topology spread" not in pod.scheduler_says or len(pod.placement.spreads) != 1:
        return blocked
    key = pod.placement.spreads[0].topology_key
    for value in {index.nodes[index.position[node]].labels.get(key) for node in nodes}:
        blocked.update(index.nodes[member].name for member in index.by_label(key)[value].tolist())
    return blocked


def _subject(stage: Stage, service: ServiceRecord) -> Hashable:
    owners = {pod.owner_name for pod in stage.clearing.members[service.key].pods if not pod.node}
    return service.uid, service.generation, frozenset(owners)


def review_suspicion(stage: Stage, service: ServiceRecord, bound: Mapping[str, int]) -> None:
    """Report a block, and loosen it as circumstances change."""
    if (suspicion := stage.memory.suspicions.get(service.key)) is None:
        return
    block, running = suspicion.block, sum(bound.values())
    if suspicion.about != _subject(stage, service):
        del stage.memory.suspicions[service.key]
    elif bound and running > suspicion.running:
        # A pod that has bound elsewhere may have made a place here, so one more is offered.
        block.pods = {node: bound.get(node, 0) + 1 for node in block.pods}
        block.everywhere, suspicion.strikes, suspicion.running = False, 0, running
    elif 0 < suspicion.until <= stage.now:
        suspicion.block, suspicion.strikes, suspicion.until = Block(block.cause), 0, 0.0
        suspicion.lapses += 1
    else:
        if suspicion.until:
            where = "any node" if block.everywhere else some(sorted(block.pods))
            stage.outcomes[service.key].report(
                "Unbindable",
                f"The scheduler would place no more pods on {where} ({block.cause}), so that "
                "quota has moved elsewhere until the next try.",
            )
            stage.look_again_at(suspicion.until)
        return
    stage.look_again_at(stage.now)
