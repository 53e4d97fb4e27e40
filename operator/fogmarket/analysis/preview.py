"""A snapshot as the operator would see it once some namespaces are enrolled."""

from collections.abc import Sequence
from dataclasses import replace

from fogmarket.analysis.lookup import UnknownName, require_known
from fogmarket.records.enrolment import may_enroll, missing_services
from fogmarket.records.services import read_service
from fogmarket.records.snapshot import Snapshot


def with_enrolment(
    snapshot: Snapshot, namespaces: Sequence[str] = (), *, everyone: bool = False
) -> Snapshot:
    """Also gives the namespaces that are labelled already their FogService. Raises UnknownName."""
    in_use = {pod.namespace for pod in snapshot.pods} | {s.namespace for s in snapshot.services}
    for name in namespaces:
        if not may_enroll(name, snapshot.operator_namespace):
            raise UnknownName(f"namespace {name} is never enrolled: the scheduler depends on it")
        require_known("namespace", name, in_use | snapshot.namespaces)
    chosen = {name for name in in_use if everyone and not name.startswith("kube-")}
    labelled = snapshot.labelled.union(chosen, namespaces)
    snapshot = replace(snapshot, labelled=labelled, is_all_enrolled=everyone)
    made = map(read_service, missing_services(snapshot.enrolled, snapshot.services))
    return replace(snapshot, services=sorted([*snapshot.services, *made], key=lambda s: s.key))
