"""From the command line's files and cluster to a plan."""

import asyncio
import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from fogmarket.analysis.comparison import SchemeScore, score_of
from fogmarket.analysis.lookup import UnknownName, require_known
from fogmarket.analysis.preview import with_enrolment
from fogmarket.clearing.plan import Plan, make_plan
from fogmarket.clearing.solving import clear
from fogmarket.cli.terminal import fail, failing_on, note, warn, working
from fogmarket.manifests import ManifestError, read_manifests
from fogmarket.manifests.assembly import InputError, assemble
from fogmarket.manifests.inventory import Inventory, counted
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
    recursive: bool = False,
    *,
    quietly: bool = False,
) -> Snapshot:
    """Says on standard error what was read, and what looks wrong with it."""
    inventory, read = Inventory(), []
    with failing_on(ManifestError, InputError, UnknownName), working("Reading"):
        manifests = read_manifests(files or [], recursive=recursive, warn=inventory.warnings.append)
        beneath: Records = {}
        if live or not files:
            beneath, cluster = _read_cluster(kubeconfig, context)
            kinds = Counter({kind: len(records) for kind, records in beneath.items()})
            read.append(f"from {cluster}: {counted(kinds)}")
        documents = ((each.source, each.body) for each in manifests)
        snapshot = assemble(documents, beneath, time.time(), inventory)
        if files:
            sources = sorted({each.source for each in manifests}) or files
            where = sources[0] if len(sources) == 1 else f"{len(sources):,} files"
            read.append(f"from {where}: {inventory.summary()}")
        if files and not manifests:
            inventory.warnings.append(f"there are no objects in {', '.join(files)}")
        snapshot = inventory.noted_in(with_enrolment(snapshot, enroll, everyone=enroll_all))
    if not quietly:
        note(f"Read {'; and '.join(read)}.")
        for warning in snapshot.input_warnings:
            warn(warning)
    return snapshot


def _read_cluster(kubeconfig: Path | None, context: str | None) -> tuple[Records, str]:
    from fogmarket.kube.access import ClusterAccess
    from fogmarket.kube.errors import ApiError, ClusterError
    from fogmarket.kube.reflector import read_cluster

    try:
        access = ClusterAccess(kubeconfig, context)
        return asyncio.run(read_cluster(access)), str(access)
    except ClusterError as error:
        if isinstance(error, ApiError) and error.status == 403:
            fail(
                f"{error}\nThis needs the right to read the whole cluster. With a namespace's "
                "rights, `fogmarket explain NAMESPACE` works once that namespace is enrolled."
            )
        fail(f"{error}\nTo work from files alone, name them with -f.")


def plan_of(snapshot: Snapshot, scheme: str | None = None) -> Plan:
    if scheme is not None:
        with failing_on(UnknownName):
            snapshot = replace(snapshot, scheme=require_known("scheme", scheme, SCHEMES))
    _require_settings(snapshot)
    with failing_on(SolveError), working("Clearing the market"):
        return make_plan(clear(snapshot))


def comparison_of(snapshot: Snapshot) -> list[SchemeScore]:
    """Empty if nobody bids in public."""
    _require_settings(snapshot)
    scores = []
    for done, scheme in enumerate(SCHEMES, start=1):
        with working(f"Solving {scheme} ({done} of {len(SCHEMES)})"):
            scores.append(score_of(snapshot, scheme))
        if scores[0].is_empty:
            return []
    return scores


def _require_settings(snapshot: Snapshot) -> None:
    if snapshot.market and snapshot.market.problem:
        fail(f"FogMarket default: {snapshot.market.problem}")
