"""From the command line's files and cluster to a plan."""

import asyncio
import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from fogmarket.analysis.comparison import SchemeScore, score_of
from fogmarket.analysis.lookup import UnknownName, find_node, find_service, require_known
from fogmarket.analysis.preview import with_enrolment
from fogmarket.api.errors import FieldError
from fogmarket.api.fogservice import parse_service_spec
from fogmarket.clearing.plan import Plan, make_plan
from fogmarket.clearing.solving import clear
from fogmarket.cli.terminal import fail, failing_on, warn, working
from fogmarket.manifests import ManifestError, read_manifests
from fogmarket.manifests.assembly import InputError, assemble
from fogmarket.market.clearing import SCHEMES
from fogmarket.market.model import SolveError
from fogmarket.records.snapshot import Records, Snapshot


def load_snapshot(
    files: list[str] | None,
    live: bool,
    kubeconfig: Path | None,
    context: str | None,
    enroll: Sequence[str] = (),
    enroll_all: bool = False,
) -> Snapshot:
    with failing_on(ManifestError, InputError, UnknownName), working("Reading"):
        documents = [(each.source, each.body) for each in read_manifests(files or [])]
        if files and not documents:
            warn(f"there are no objects in {', '.join(files)}")
        beneath = _read_cluster(kubeconfig, context) if live or not files else {}
        snapshot = assemble(documents, beneath, time.time())
        return with_enrolment(snapshot, enroll, everyone=enroll_all)


def _read_cluster(kubeconfig: Path | None, context: str | None) -> Records:
    from fogmarket.kube.access import ClusterAccess
    from fogmarket.kube.errors import ClusterError
    from fogmarket.kube.reflector import read_cluster

    try:
        return asyncio.run(read_cluster(ClusterAccess(kubeconfig, context)))
    except ClusterError as error:
        fail(f"{error}\nTo work from files alone, name them with -f.")


def plan_of(snapshot: Snapshot, scheme: str | None = None) -> Plan:
    if scheme is not None:
        with failing_on(UnknownName):
            snapshot = replace(snapshot, scheme=require_known("scheme", scheme, SCHEMES))
    _require_settings(snapshot)
    with failing_on(SolveError), working("Clearing the market"):
        return make_plan(clear(snapshot))


def comparison_of(snapshot: Snapshot) -> list[SchemeScore]:
    _require_settings(snapshot)
    scores = []
    for done, scheme in enumerate(SCHEMES, start=1):
        with working(f"Solving {scheme} ({done} of {len(SCHEMES)})"):
            scores.append(score_of(snapshot, scheme))
    return scores


def _require_settings(snapshot: Snapshot) -> None:
    if snapshot.market and snapshot.market.problem:
        fail(f"FogMarket default: {snapshot.market.problem}")


def read_what_if(
    snapshot: Snapshot, budgets: list[str], nodes: list[str]
) -> tuple[dict[str, float], set[str]]:
    with failing_on(UnknownName):
        changed = {
            find_service(snapshot, each.partition("=")[0]).key: _budget(each) for each in budgets
        }
        return changed, {find_node(snapshot, name) for name in nodes}


def _budget(argument: str) -> float:
    try:
        spec = {"budget": float(argument.partition("=")[2]), "baseDemand": {"cpu": 1}}
        return parse_service_spec(spec).budget
    except FieldError as error:
        fail(f"--budget {argument}: {error.problem}")
    except ValueError:
        fail(f"--budget {argument}: write NAMESPACE/NAME=NUMBER, such as team-a/video=1.5")
