"""Doing to pods what a round has decided, and remembering what was refused."""

import asyncio
import logging
from collections import Counter
from collections.abc import Iterable, Sequence

from fogmarket.acting.actions import (
    Action,
    Annotate,
    Classify,
    Create,
    Delete,
    Evict,
    KeepObject,
    Preempt,
    Probe,
    Recreate,
    ResizeInPlace,
    Scale,
)
from fogmarket.acting.history import History
from fogmarket.api.names import SIZE_CLASS_LABEL
from fogmarket.controller.dry_runs import dry_run, refusal_of_a_pod
from fogmarket.controller.events import Events
from fogmarket.controller.keepers.route_keeper import keep_object
from fogmarket.controller.removals import (
    delete_waiting,
    eviction_request,
    is_owed_its_finalizer,
    track_again,
    untrack,
)
from fogmarket.controller.writer import Writer
from fogmarket.kube.client import MERGE_PATCH, STRATEGIC_PATCH
from fogmarket.kube.errors import ApiError, ClusterError
from fogmarket.kube.kinds import FOG_SERVICE, POD
from fogmarket.records.bodies import Body
from fogmarket.records.phrases import ConditionState
from fogmarket.records.pods import PodRecord
from fogmarket.records.services import ServiceRecord
from fogmarket.records.snapshot import Clock

logger = logging.getLogger(__name__)

_STRICT = "fieldValidation=Strict"
_NODE_CANNOT = ("allocatable", "only supported on", "requires features")
"""From the API server's 403 for a resize that the pod's node could never carry out."""


class Actuator:
    def __init__(self, writer: Writer, events: Events, history: History, clock: Clock) -> None:
        self._clock = clock
        self._writer, self._events, self.history = writer, events, history
        self.evictions: Counter[tuple[str, str, str]] = Counter()
        """By namespace, service and reason."""
        self.pod_writes: Counter[str] = Counter()

    async def carry_out(self, actions: Sequence[Action]) -> None:
        await asyncio.gather(*map(self._carry_out, actions))

    async def put_back_finalizers(self, pods: Iterable[PodRecord]) -> None:
        """Between rounds no removal is under way, so one that is owed was cut short."""
        writer, owed = self._writer, filter(is_owed_its_finalizer, pods)
        await asyncio.gather(
            *(writer.edit(POD, p.key, track_again(writer.client, p)) for p in owed)
        )

    async def _carry_out(self, action: Action) -> None:
        match action:
            case Create():
                await self._create(action)
            case ResizeInPlace():
                await self._resize(action)
            case Annotate():
                await self._edit(action.pod, annotations=action.annotations)
            case Delete():
                await self._delete(action.pod)
            case Evict():
                await self._evict(action)
            case Probe():
                await self._probe(action.pod)
            case Preempt():
                await self._preempt(action)
            case Recreate():
                await self._recreate(action)
            case Scale():
                await self._scale(action)
            case Classify():
                await self._edit(action.pod, labels={SIZE_CLASS_LABEL: action.size_class})
            case KeepObject():
                await keep_object(self._writer, self.history, action, self._clock())

    async def _scale(self, action: Scale) -> None:
        service = action.service
        patch = {"metadata": {"uid": service.uid}, "spec": {"replicas": action.replicas}}
        path = FOG_SERVICE.path(service.key)
        await self._writer.write(FOG_SERVICE, "PATCH", path, patch, MERGE_PATCH)

    async def _create(self, action: Create) -> None:
        service = action.service
        path = f"{POD.collection(service.namespace)}?{_STRICT}"
        error = await self._writer.write(POD, "POST", path, action.body)
        if error is None:
            self.pod_writes["create"] += 1
            self.history.backoffs.pop(("create", service.edition), None)
        elif isinstance(error, ApiError):
            self._pod_refused(service, error)

    def _pod_refused(self, service: ServiceRecord, error: ApiError) -> None:
        what, now = ("create", service.edition), self._clock()
        earlier = self.history.backoffs.get(what)
        # The pods of one round are refused together, and count as one refusal.
        if earlier is None or earlier.retry_at <= now:
            message = refusal_of_a_pod(error)
            self.history.back_off(what, "PodRefused", message, now, first=1, longest=60)

    async def _edit(self, pod: PodRecord, **metadata: dict[str, str]) -> ClusterError | None:
        patch = {"metadata": {"uid": pod.uid, **metadata}}
        return await self._writer.write(POD, "PATCH", POD.path(pod.key), patch, MERGE_PATCH)

    async def _resize(self, action: ResizeInPlace) -> None:
        pod = action.pod
        if action.annotations_first and await self._edit(pod, annotations=action.annotations_first):
            return
        path = POD.path(pod.key, "resize")
        error = await self._writer.write(POD, "PATCH", path, action.patch, STRATEGIC_PATCH)
        if error is None:
            self.pod_writes["resize"] += 1
            self.history.backoffs.pop(("resize", pod.uid), None)
        elif isinstance(error, ApiError) and error.status in (400, 403, 422):
            # Other refusals may pass, as from a quota, a webhook or a missing right.
            hopeless = error.status == 422 or any(each in error.message for each in _NODE_CANNOT)
            what = "unresizable" if hopeless else "resize", pod.uid
            message = (
                error.message if hopeless else f"The API server refuses a resize: {error.message}"
            )
            self.history.back_off(what, "PodRefused", message, self._clock(), first=1, longest=60)

    async def _delete(self, pod: PodRecord) -> None:
        options = {"preconditions": {"uid": pod.uid}}
        await self._writer.write(POD, "DELETE", POD.path(pod.key), options)
        await self._writer.refresh(POD, pod.key, pod.uid)

    async def _preempt(self, action: Preempt) -> None:
        # The snapshot is as old as the clearing took, and the claimant may have gone meanwhile.
        pods = self._writer.store[POD.name].records
        waiting = sum(pod.key in pods and pods[pod.key].pending for pod in action.waiting)
        for each in action.requests if waiting >= action.least_waiting else ():
            if not await (self._evict(each) if isinstance(each, Evict) else self._probe(each.pod)):
                return

    async def _evict(self, action: Evict) -> bool:
        """Returns whether the pod is on its way out."""
        pod, service = action.pod, action.service
        if action.successor and not await self._would_be_accepted(service, action.successor):
            return False
        writer, is_untracked = self._writer, bool(pod.job) and not action.fails_its_job
        error = (
            await writer.edit(POD, pod.key, untrack(writer.client, pod)) if is_untracked else None
        )
        error = error or await writer.write(POD, "POST", *eviction_request(pod))
        if error and is_untracked:
            await writer.edit(POD, pod.key, track_again(writer.client, pod))
        if self._note_refusal(pod, error, is_dry_run=False):
            return False
        # An eviction answers without the pod, and the next round must not pick a second victim.
        await self._writer.refresh(POD, pod.key, pod.uid)
        if error is None:
            self.history.evicted(action, self._clock())
            self.evictions[pod.namespace, service.name, action.reason] += 1
            condition = ConditionState(True, "Evicted", f"Pod {pod.name} {action.why}.")
            logger.info("%s: evicted. %s", service.key, condition.message)
            if service.uid:
                self._events.post(FOG_SERVICE, service.key, service.uid, condition)
            self._events.post(POD, pod.key, pod.uid, condition)
        return error is None or isinstance(error, ApiError)

    async def _probe(self, pod: PodRecord) -> bool:
        error = await self._writer.write(POD, "POST", *eviction_request(pod, dry_run=True))
        if error is None:
            self.history.eviction_allowed(pod)
        self._note_refusal(pod, error, is_dry_run=True)
        return error is None

    def _note_refusal(
        self, pod: PodRecord, error: ClusterError | None, *, is_dry_run: bool
    ) -> bool:
        """Returns whether it is one. A pod that has gone already is none."""
        if not isinstance(error, ApiError) or error.status in (404, 409):
            return False
        reason = "DisruptionBudget" if error.status == 429 and error.causes else "EvictionRefused"
        cause = " ".join(error.causes) or error.message
        message = f"Pod {pod.key} cannot be evicted from {pod.node}: {cause.rstrip('.')}."
        may_be_migrating = "admission webhook" in error.message and not is_dry_run
        self.history.eviction_refused(
            pod, reason, message, self._clock(), may_be_migrating=may_be_migrating
        )
        return True

    async def _recreate(self, action: Recreate) -> None:
        pod = action.pod
        try:
            is_deleted = await delete_waiting(self._writer.client, pod)
        except ClusterError as error:
            self._writer.note_failure(f"deleting pod {pod.key}", error)
            return
        await self._writer.refresh(POD, pod.key, pod.uid)
        if is_deleted:
            self.pod_writes["recreate"] += 1
            condition = ConditionState(True, "Recreated", f"Pod {pod.name} {action.why}.")
            self._events.post(POD, pod.key, pod.uid, condition)

    async def _would_be_accepted(self, service: ServiceRecord, body: Body) -> bool:
        try:
            await dry_run(self._writer.client, body)
        except ApiError as error:
            # The old pod still has the name, and still counts against any ResourceQuota.
            if error.status != 409 and "exceeded quota" not in error.message:
                self._pod_refused(service, error)
                return False
        except ClusterError:
            return False
        return True
