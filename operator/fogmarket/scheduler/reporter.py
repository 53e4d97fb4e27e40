"""Writes the scheduler's verdicts on the pods that we refuse, and wakes them when they may bind.

The scheduler tries a refused pod again when that pod, a bound pod or a node changes. But it knows
nothing of quotas, and may ask before we have heard of a change. So whenever a refusal no longer
holds, we write the pod's verdict again. One of a kind is enough, since its bind wakes the others.

A standby's extender wakes pods too, as it cannot know that it is one. So a write that only wakes a
pod must never replace a verdict that its writer has not seen.
"""

import asyncio
import contextlib
import logging
import time
from typing import NamedTuple

from fogmarket.kube.client import STRATEGIC_PATCH, Client
from fogmarket.kube.errors import ApiError, ClusterError
from fogmarket.kube.kinds import POD
from fogmarket.records.pods import PodRecord
from fogmarket.records.verdicts import TurnedDown, Verdict, condition_for
from fogmarket.scheduler.admission import Admission
from fogmarket.scheduler.arguments import BindRequest
from fogmarket.scheduler.cache import PodKind, kind_of
from fogmarket.scheduler.overtaking import Overtaking
from fogmarket.scheduler.view import View

logger = logging.getLogger(__name__)

_QUIET_SECONDS = 0.05
_PART_SPENT_LOOKING = 1 / 6
_FIRST_PAUSE_SECONDS, _LONGEST_PAUSE_SECONDS = 1.0, 60.0
_ECHO_SECONDS = 2.0
"""A write of ours is taken to have happened for this long, while the watch catches up."""


class _Written(NamedTuple):
    pod: PodRecord
    verdict: Verdict | None
    stamp: float
    heard_at: float = 0.0
    """When our own scheduler gave that verdict. 0 if it was read from the pod."""
    version: str | None = None
    """For a write that only wakes the pod: the version of the pod that it may replace."""


class _Woken(NamedTuple):
    uid: str
    pause: float
    again_at: float


class Reporter:
    def __init__(self, client: Client, view: View, overtaking: Overtaking) -> None:
        self._overtaking, self._binds = overtaking, list[BindRequest]()
        self._client, self._view, self._cache = client, view, view.cache
        self._queue: dict[str, _Written] = {}
        self._written: dict[PodKind, dict[str, _Written]] = {}
        """By UID, those that the watch may not have shown yet."""
        self._woken: dict[PodKind, _Woken] = {}
        self._next_look, self._has_news = 0.0, asyncio.Event()

    def refused(self, pod: PodRecord, verdict: Verdict) -> None:
        """A pod that has a verdict keeps it current. Another gets one only if it is news."""
        self._overtaking.note_refusal()
        known = self._verdicts(kind_of(pod))
        if pod.uid in known:
            is_news = known[pod.uid] != verdict
        else:
            is_news = not any(each and each[:2] == verdict[:2] for each in known.values())
        if is_news:
            self._enqueue(_Written(pod, verdict, time.time(), heard_at=time.time()))
            self._view.changed.set()
            self._has_news.set()

    async def run(self) -> None:
        while True:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(_FIRST_PAUSE_SECONDS):
                    await self._view.changed.wait()
            # A look at every kind of waiting pod is costly, so new verdicts go out first.
            await self._send()
            if (started := time.monotonic()) >= self._next_look:
                self._view.changed.clear()
                self._look(started)
                self._next_look = started + (time.monotonic() - started) / _PART_SPENT_LOOKING
                await self._send()
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(_QUIET_SECONDS):
                    await self._has_news.wait()

    async def _send(self) -> None:
        self._has_news.clear()
        writes, self._queue = self._queue, {}
        binds, self._binds = self._binds, []
        await asyncio.gather(*map(self._overtaking.bind, binds))
        await asyncio.gather(*map(self._write, writes.values()))

    def _look(self, now: float) -> None:
        old = time.time() - _ECHO_SECONDS
        self._written = {
            kind: recent
            for kind, own in self._written.items()
            if (recent := {uid: each for uid, each in own.items() if each.stamp > old})
        }
        if self._cache.turned_down and not self._view.problems():
            self._view.refresh()
            self._wake(now)

    def _verdicts(self, kind: PodKind) -> dict[str, Verdict | None]:
        cache, written = self._cache, self._written.get(kind, {})
        known = {uid: pod.verdict for uid, pod in cache.with_verdict.get(kind, {}).items()}
        waiting = cache.unbound.get(kind, {})
        heard = (each for each in written.values() if each.heard_at > time.time() - _ECHO_SECONDS)
        return known | {each.pod.uid: each.verdict for each in heard if each.pod.uid in waiting}

    def _enqueue(self, write: _Written) -> None:
        uid, written = write.pod.uid, self._written.setdefault(kind_of(write.pod), {})
        if last := written.get(uid):
            # Times are stored in whole seconds, and a write that changes nothing wakes nobody.
            stamp = max(write.stamp, last.stamp + (last.verdict == write.verdict))
            write = write._replace(stamp=stamp, heard_at=max(write.heard_at, last.heard_at))
        self._queue[uid] = written[uid] = write

    def _wake(self, now: float) -> None:
        admission, woken = Admission(self._cache, self._view.offers.standing()), {}
        for kind in self._cache.turned_down:
            if (pod := self._due(admission, kind)) is None:
                continue
            if request := self._overtaking.request_for(pod, admission):
                self._binds.append(request)
            last, pause = self._woken.get(kind), _FIRST_PAUSE_SECONDS
            if last and last.uid == pod.uid:
                if now < last.again_at:
                    woken[kind] = last
                    continue
                pause = min(2 * last.pause, _LONGEST_PAUSE_SECONDS)
            woken[kind] = _Woken(pod.uid, pause, now + pause)
            if pod.uid not in self._queue and (seen := self._view.pod(pod.key)):
                verdict = self._verdicts(kind).get(pod.uid)
                self._enqueue(_Written(pod, verdict, time.time(), version=seen.version))
        self._woken = woken

    def _due(self, admission: Admission, kind: PodKind) -> PodRecord | None:
        """A pod that would pass now, or one to speak for a kind that has lost its verdict."""
        cache = self._cache
        for pod in cache.with_verdict.get(kind, {}).values():
            is_starting = cache.is_assigned(pod) or self._view.offers.stands(pod.uid)
            if not is_starting and (admission.passes(pod) & admission.placeable(pod)).any():
                return pod
        if any(self._verdicts(kind).values()):
            return None
        refused = (
            p for p in cache.turned_down[kind].values() if p.turned_down is TurnedDown.BY_EXTENDER
        )
        unbound = (pod for pod in refused if not cache.is_assigned(pod))
        return min(unbound, key=lambda pod: pod.uid, default=None)

    async def _write(self, written: _Written) -> None:
        pod, condition = written.pod, condition_for(written.verdict, written.stamp)
        unchanged = {"resourceVersion": written.version} if written.version else {}
        patch = {"metadata": {"uid": pod.uid, **unchanged}, "status": {"conditions": [condition]}}
        try:
            await self._client.request("PATCH", POD.path(pod.key, "status"), patch, STRATEGIC_PATCH)
        except ClusterError as error:
            if not (isinstance(error, ApiError) and error.status in (404, 409, 422)):
                logger.warning("cannot note where pod %s could run: %s", pod.key, error)
