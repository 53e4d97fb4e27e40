"""Putting off the evictions that would fail a Job.

An evicted pod counts against its Job's `backoffLimit`, unless the Job ignores disruptions. So its
pods go at once only as far as that limit allows, and the rest once the claimant has waited for
`jobGraceSeconds`.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable
from functools import cached_property

from fogmarket.acting.history import History, JobLosses
from fogmarket.records.bodies import format_time
from fogmarket.records.pods import PodRecord
from fogmarket.records.snapshot import Snapshot


class JobGrace:
    def __init__(self, snapshot: Snapshot, history: History) -> None:
        self._snapshot, self._losses = snapshot, history.job_losses
        for key, losses in list(self._losses.items()):
            if key not in snapshot.jobs or snapshot.jobs[key].uid != losses.job_uid:
                del self._losses[key]
        self._planned: dict[str, set[str]] = defaultdict(set)
        """By Job, the UIDs of the pods that this round means to evict."""

    def failed_by(self, pods: Iterable[PodRecord]) -> PodRecord | None:
        """One of these pods whose Job would fail if all of them went."""
        counts: Counter[str] = Counter()
        for pod in pods:
            if (key := pod.job) and pod.uid not in self._planned[key]:
                counts[key] += 1
                if counts[key] > self._to_spare(key):
                    return pod
        return None

    def plan(self, pods: Iterable[PodRecord]) -> None:
        for pod in pods:
            if job := self._snapshot.jobs.get(pod.job):
                self._planned[pod.job].add(pod.uid)
                if pod.job not in self._losses or not self._losses[pod.job].evicted:
                    self._losses[pod.job] = JobLosses(job.uid, self._failures(pod.job))

    def explain(self, pod: PodRecord, until: float) -> str:
        return (
            f"Removing more pods would fail Job {pod.job}, so that is put off until "
            f"{format_time(until)}. To go on with fewer pods, a Job needs restartPolicy: Never and "
            "a podFailurePolicy that ignores the condition DisruptionTarget, or a larger "
            "backoffLimit. The FogMarket's jobGraceSeconds sets the wait."
        )

    def _to_spare(self, key: str) -> float:
        job = self._snapshot.jobs.get(key)
        if job is None or job.ignores_disruptions:
            return math.inf
        return job.backoff_limit - self._failures(key) - len(self._planned[key])

    def _failures(self, key: str) -> int:
        """A Job's status lags behind our evictions, so those are counted too."""
        job, losses = self._snapshot.jobs[key], self._losses.get(key)
        if losses and losses.evicted:
            return max(job.failed + len(job.uncounted), losses.before + losses.evicted)
        return job.failed + len(job.uncounted | self._terminating.get(key, set()))

    @cached_property
    def _terminating(self) -> dict[str, set[str]]:
        found = defaultdict(set)
        for pod in self._snapshot.pods:
            if pod.terminating and pod.job and not pod.finished:
                found[pod.job].add(pod.uid)
        return found
