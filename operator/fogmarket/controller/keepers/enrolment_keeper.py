"""Keeps a FogService in each enrolled namespace."""

import asyncio

from fogmarket.api.names import ENROLL_LABEL
from fogmarket.controller.writer import Writer
from fogmarket.kube.errors import ApiError
from fogmarket.kube.kinds import FOG_SERVICE
from fogmarket.records.bodies import key_of
from fogmarket.records.enrolment import missing_services, needless_services
from fogmarket.records.snapshot import Snapshot


async def keep_services(writer: Writer, snapshot: Snapshot) -> tuple[bool, list[str]]:
    """Returns whether it wrote anything, and what could not be done."""
    writes = {
        key_of(body): ("POST", FOG_SERVICE.collection(body["metadata"]["namespace"]), body)
        for body in missing_services(snapshot.enrolled, snapshot.services)
    } | {
        each.key: ("DELETE", FOG_SERVICE.path(each.key), {"preconditions": {"uid": each.uid}})
        for each in needless_services(snapshot.enrolled, snapshot.services)
    }
    errors = await asyncio.gather(*(writer.write(FOG_SERVICE, *each) for each in writes.values()))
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
