"""Binding: check, reserve, write, and only give a place back once it is surely free."""

import asyncio
import logging

from fogmarket.api.errors import FieldError
from fogmarket.api.names import SCHEDULER_NAME
from fogmarket.kube.client import Client
from fogmarket.kube.errors import ApiError, ClusterError
from fogmarket.kube.kinds import POD
from fogmarket.records.pods import PodRecord
from fogmarket.scheduler.account import Assignment
from fogmarket.scheduler.admission import Admission
from fogmarket.scheduler.arguments import BindRequest
from fogmarket.scheduler.reasons import Refusal
from fogmarket.scheduler.view import SeenPod, View

logger = logging.getLogger(__name__)

# The API server is told to give up on a bind after this long. We believe it a second later.
_WRITE_SECONDS = 5
_DOUBT_SECONDS = _WRITE_SECONDS + 1.0
_ATTEMPTS = 3

UNSETTLED = "this pod is bound already or an earlier bind of it may still succeed"


class OverQuota(Refusal):
    def __init__(self, reason: str) -> None:
        Exception.__init__(self, reason)


class Unconfirmed(Refusal):
    """The write may or may not have happened."""


class _PodChanged(Refusal):
    pass


class Binder:
    def __init__(self, client: Client, view: View) -> None:
        self._client, self._view, self._offers = client, view, view.offers
        self._cache = view.cache
        self._written: asyncio.Queue[tuple[float, Assignment]] = asyncio.Queue()

    async def bind(self, request: BindRequest) -> None:
        """Raises Refusal. The pod is judged as the API server has it, never as a caller says."""
        try:
            if seen := self._view.same_pod(request.key, request.uid):
                try:
                    return await self._attempt(request, seen)
                except _PodChanged:
                    pass
            for attempts_left in reversed(range(_ATTEMPTS)):
                self._view.require_current()
                try:
                    return await self._attempt(request, await self._fetch(request))
                except _PodChanged:
                    if not attempts_left:
                        raise
        finally:
            self._offers.close(request.uid)

    async def settle(self) -> None:
        """Asks about reservations that the watch has not settled in time."""
        clock = asyncio.get_running_loop().time
        while True:
            due, assignment = await self._written.get()
            await asyncio.sleep(due - clock())
            if self._cache.reservations.get(assignment.pod.uid) is not assignment:
                continue
            if await self._surely_free(assignment):
                logger.info("%s was not bound to %s", assignment.pod.key, assignment.node)
                self._cache.release(assignment)
            else:
                self._check_later(assignment)

    async def _attempt(self, request: BindRequest, seen: SeenPod) -> None:
        pod = self._view.with_devices(seen.record)
        if pod.uid != request.uid:
            raise Refusal(f"pod {request.key} has another UID than the one given")
        if not pod.uses_our_scheduler:
            raise Refusal(f"pod {request.key} does not have schedulerName {SCHEDULER_NAME}")
        if pod.node == request.node:
            return
        self._view.require_current()
        if pod.node or self._cache.is_assigned(pod):
            raise Refusal(UNSETTLED)
        self._admit(pod, request.node)
        assignment = Assignment(pod, request.node)
        self._cache.reserve(assignment)
        self._offers.close(pod.uid)
        try:
            await self._write(request, seen.version)
        except ClusterError as error:
            if not isinstance(error, ApiError) or error.status >= 500 or error.status == 408:
                raise Unconfirmed(f"the bind may have failed: {error}") from error
            self._cache.release(assignment)
            refusal = _PodChanged if error.status == 409 else Refusal
            raise refusal(f"the API server refused the bind: {error}") from error
        finally:
            self._check_later(assignment)

    def _admit(self, pod: PodRecord, node: str) -> None:
        admission = Admission(self._cache)
        # Its volumes are there by now, so a grant that has changed meanwhile must not strand it.
        if self._offers.stands(pod.uid, node) and admission.has_room(pod, node):
            return
        if not admission.passed(pod, [node], is_chosen=True):
            raise OverQuota(admission.refusals(pod, [node], is_chosen=True)[0])

    async def _write(self, request: BindRequest, version: str) -> None:
        # With the version, a pod relabelled since it was judged is not bound on the old judgement.
        metadata = {"name": request.name, "uid": request.uid, "resourceVersion": version}
        binding = {
            "apiVersion": "v1",
            "kind": "Binding",
            "metadata": metadata,
            "target": {"kind": "Node", "name": request.node},
        }
        path = f"{POD.path(request.key, 'binding')}?timeout={_WRITE_SECONDS}s"
        await self._client.request("POST", path, binding)

    async def _fetch(self, request: BindRequest) -> SeenPod:
        try:
            return SeenPod.read(await self._client.request("GET", POD.path(request.key)))
        except (ClusterError, FieldError) as error:
            raise Refusal(f"cannot read pod {request.key}: {error}") from error

    def _check_later(self, assignment: Assignment) -> None:
        self._written.put_nowait((asyncio.get_running_loop().time() + _DOUBT_SECONDS, assignment))

    async def _surely_free(self, assignment: Assignment) -> bool:
        try:
            body = await self._client.request("GET", POD.path(assignment.pod.key))
        except ClusterError as error:
            return isinstance(error, ApiError) and error.status == 404
        return body["metadata"]["uid"] != assignment.pod.uid or not body["spec"].get("nodeName")
