"""What counts toward a team's limit. The bids, the Preemptions and the extender all go by this."""

from fogmarket.records.pods import PodRecord


def counts_toward_a_limit(pod: PodRecord, *, is_on_a_lost_node: bool) -> bool:
    """Whoever placed it. A pod that is told to stop on a lost node may never be seen to."""
    return bool(pod.node) and not (pod.finished or (pod.terminating and is_on_a_lost_node))
