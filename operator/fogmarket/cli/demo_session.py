"""What `fogmarket demo` does once it knows its example."""

import shlex
import time
from pathlib import Path
from typing import Any

from rich.console import Console

from fogmarket.api.crds import custom_resource_definitions
from fogmarket.cli.loading import load_snapshot, plan_of
from fogmarket.cli.tables import print_plan
from fogmarket.cli.terminal import console, plain, working
from fogmarket.manifests import read_manifests
from fogmarket.sandbox import Cluster, ensure_tools
from fogmarket.sandbox.kwok import label_nodes
from fogmarket.sandbox.playing import apply_in_time, wait_until_still, without_the_market
from fogmarket.sandbox.processes import wait_until
from fogmarket.sandbox.programs import Server, launch
from fogmarket.sandbox.progress import showing_progress
from fogmarket.sandbox.recipes import READY_MADE_KUBERNETES
from fogmarket.sandbox.scheduling import start_scheduler


def play(source: Path, *, once: bool, with_market: bool) -> None:
    out = console()
    load_snapshot([str(source)], False, None, None)  # Mistakes show before anything starts.
    objects = [manifest.body for manifest in read_manifests([str(source)])]
    cluster = Cluster(_tools())
    try:
        with working("Starting a control plane on loopback"):
            cluster.start()
            cluster.apply(custom_resource_definitions())
        servers = []
        if with_market:
            with working("Starting the operator and its scheduler"):
                servers = [launch(cluster, "run"), start_scheduler(cluster, admission=True)]
                servers[0].once_ready()
        with working(f"Playing {source.name}"):
            apply_in_time(cluster, objects if with_market else without_the_market(objects))
            wait_until(lambda: _all_cleared(cluster), "the first clearing")
            wait_until_still(cluster)
        _show(cluster, out)
        if not once:
            _invite(cluster, servers, out)
            _follow(cluster, servers, out)
    finally:
        with working("Cleaning up"):
            cluster.stop()


def _tools() -> Path:
    with showing_progress(console(stderr=True)) as show:
        return ensure_tools(progress=show, kubernetes=READY_MADE_KUBERNETES)


def _all_cleared(cluster: Cluster) -> bool:
    return all(
        service.get("status", {}).get("observedGeneration") == service["metadata"]["generation"]
        for service in cluster.list("FogService")
    )


def _show(cluster: Cluster, out: Console) -> None:
    if cluster.list("FogService"):
        print_plan(plan_of(load_snapshot(None, True, cluster.kubeconfig, None, quietly=True)), out)
        out.print()
    for kind in ("fogservices", "deployments"):
        if listing := cluster.kubectl("get", kind, "-A").stdout:
            out.print(f"$ kubectl get {kind} -A", style="bold")
            out.print(plain(listing), soft_wrap=True)


def _invite(cluster: Cluster, servers: list[Server], out: Console) -> None:
    lines = [
        "Try it from another terminal:",
        f"  export KUBECONFIG={shlex.quote(str(cluster.kubeconfig))}",
        f"  export PATH={shlex.quote(str(cluster.tools))}:$PATH   # if you have no kubectl",
        "  kubectl get fogservices -A",
        "  kubectl apply -f my-service.yaml",
    ]
    for service in cluster.list("FogService")[:1]:
        name, namespace = service["metadata"]["name"], service["metadata"]["namespace"]
        patch = shlex.quote('{"spec":{"maxUnits":2}}')
        lines.append(f"  kubectl patch fogservice -n {namespace} {name} --type merge -p {patch}")
    lines += [f"  curl {operator.url}/metrics" for operator in servers[:1]]
    lines.append("Changes show here. Ctrl-C removes everything.")
    out.print(plain("\n".join(lines)), soft_wrap=True)


def _follow(cluster: Cluster, servers: list[Server], out: Console) -> None:
    shown = _shares(cluster)
    while True:
        time.sleep(1)
        cluster.check()
        label_nodes(cluster)
        for server in servers:
            server.check()
        if (shares := _shares(cluster)) != shown:
            shown = shares
            out.rule(time.strftime("%H:%M:%S"))
            _show(cluster, out)


def _shares(cluster: Cluster) -> list[Any]:
    return [service.get("status") for service in cluster.list("FogService")]
