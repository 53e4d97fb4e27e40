"""Keeps a FogService in each enrolled namespace, and looks for the admission policy."""

import asyncio

from fogmarket.api.names import ENROLL_LABEL, ENROLL_POLICY
from fogmarket.controller.writer import Writer
from fogmarket.kube.errors import ApiError, ClusterError
from fogmarket.kube.kinds import FOG_SERVICE, POLICY_BINDING
from fogmarket.records.bodies import key_of
from fogmarket.records.enrolment import missing_services, needless_services
from fogmarket.records.snapshot import Snapshot


class EnrolmentKeeper:
    def __init__(self, writer: Writer) -> None:
        self._writer = writer
        self._has_policy = False

    async def keep_services(self, snapshot: Snapshot) -> tuple[bool, list[str]]:
        """Returns whether it wrote anything, and what could not be done."""
        writes = {
            key_of(body): ("POST", FOG_SERVICE.collection(body["metadata"]["namespace"]), body)
            for body in missing_services(snapshot.enrolled, snapshot.services)
        } | {
            each.key: ("DELETE", FOG_SERVICE.path(each.key), {"preconditions": {"uid": each.uid}})
            for each in needless_services(snapshot.enrolled, snapshot.services)
        }
        errors = await asyncio.gather(
            *(self._writer.write(FOG_SERVICE, *each) for each in writes.values())
        )
        problems = [
            f"FogService {key} could not be written: {error}"
            for key, error in zip(writes, errors, strict=True)
            if error and not (isinstance(error, ApiError) and error.status == 404)
        ]
        problems += [
            f"Namespace {name} has the label {ENROLL_LABEL}, but is never enrolled."
            for name in sorted(snapshot.labelled - snapshot.enrolled)
        ]
        return bool(writes), problems

    async def has_policy(self) -> bool:
        """Asked for, not watched, as older clusters do not serve the kind at all."""
        try:
            await self._writer.client.request("GET", POLICY_BINDING.path(ENROLL_POLICY))
            self._has_policy = True
        except ClusterError as error:
            if isinstance(error, ApiError) and error.status in (403, 404):
                self._has_policy = False
        return self._has_policy
