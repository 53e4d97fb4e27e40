"""From the command line's files and cluster to a plan."""

import asyncio
import time
from pathlib import Path

from fogmarket.api.errors import FieldError
from fogmarket.cli.terminal import fail, failing_on, warn, working
from fogmarket.manifests import ManifestError, read_manifests
from fogmarket.market.model import SolveError
from fogmarket.planning.assembly import InputError, assemble
from fogmarket.planning.clearing import clear
from fogmarket.planning.plan import Plan, make_plan
from fogmarket.planning.snapshot import Records, Snapshot


def load_snapshot(
    files: list[str] | None, live: bool, kubeconfig: Path | None, context: str | None
) -> Snapshot:
    with failing_on(ManifestError, InputError), working("Reading"):
        documents = [(each.source, each.body) for each in read_manifests(files or [])]
        if files and not documents:
            warn(f"there are no objects in {', '.join(files)}")
        beneath = _read_cluster(kubeconfig, context) if live or not files else {}
        return assemble(documents, beneath, time.time())


def _read_cluster(kubeconfig: Path | None, context: str | None) -> Records:
    from fogmarket.kube.credentials import Credentials
    from fogmarket.kube.errors import ClusterError
    from fogmarket.kube.reading import read_cluster

    try:
        return asyncio.run(read_cluster(Credentials(kubeconfig, context)))
    except ClusterError as error:
        fail(f"{error}\nTo work from files alone, name them with -f.")


def plan_of(snapshot: Snapshot) -> Plan:
    try:
        with failing_on(SolveError), working("Clearing the market"):
            return make_plan(clear(snapshot))
    except FieldError as error:
        fail(f"FogMarket default: {error}")
