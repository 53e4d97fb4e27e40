"""What the market costs the scheduler: `python -m benchmarks.scheduling [FIGURE ...]`."""

import http.client
import sys
import time
from collections.abc import Callable
from contextlib import closing

import numpy as np
import orjson
import psutil

from benchmarks.support import hardware, sandbox, seconds_until
from fogmarket.api.names import SCHEDULER_NAME
from fogmarket.sandbox import Cluster
from fogmarket.sandbox.builders import deployment, node, pod, service_of_pods
from fogmarket.sandbox.programs import Server, launch, start_operator
from fogmarket.sandbox.scheduling import (
    scheduler_configuration,
    start_kube_scheduler,
    start_scheduler,
)

NODES = [f"node-{index:04}" for index in range(1000)]
PODS = 1000
DEPLOYMENTS = 100
FILTER_CALLS = 2000
AT_ONCE = {"gracePeriodSeconds": 0}


def filter_latency(cluster: Cluster) -> None:
    extender = extender_with_even_quota(cluster)
    cluster.apply([waiting_pod(0)])
    body = orjson.dumps({"Pod": cluster.get("Pod", "burst-0"), "NodeNames": NODES})
    seconds = []
    with closing(http.client.HTTPConnection(extender.address)) as connection:
        for _ in range(FILTER_CALLS):
            started = time.perf_counter()
            connection.request("POST", "/filter", body)
            answer = connection.getresponse().read()
            seconds.append(time.perf_counter() - started)
    assert orjson.loads(answer)["NodeNames"] == NODES
    median, p99 = np.percentile(seconds, [50, 99]) * 1000
    print(f"filter over {len(NODES)} names: median {median:.1f} ms, p99 {p99:.1f} ms (target < 10)")


def burst(cluster: Cluster) -> None:
    """The pods wait until the scheduler starts. With the extender they fill the quota exactly."""
    without = scheduler_configuration("") | {"extenders": []}
    plain = binding_rate(cluster, without)
    clear(cluster)
    extender = extender_with_even_quota(cluster)
    ours = binding_rate(cluster, scheduler_configuration(extender.url))
    print(
        f"burst of {PODS} pods: {plain:.0f} a second without the extender, {ours:.0f} with it; "
        f"ratio {ours / plain:.2f} (target >= 0.5, aim 0.67)"
    )
    print_costs(extender)


def deployments(cluster: Cluster) -> None:
    keys = [f"default/app-{index:03}" for index in range(DEPLOYMENTS)]
    workloads = [deployment(key, PODS // DEPLOYMENTS) for key in keys]
    start_kube_scheduler(cluster, scheduler_configuration("") | {"extenders": []})
    plain = seconds_to_run(cluster, workloads)
    clear(cluster)
    extender, operator = start_scheduler(cluster), start_operator(cluster)
    pairs = zip(map(service_of_pods, keys), workloads, strict=True)
    ours = seconds_to_run(cluster, [each for pair in pairs for each in pair])
    print(
        f"{DEPLOYMENTS} new Deployments: all bound in {plain:.1f} s with no market, {ours:.1f} s "
        f"with it; ratio {ours / plain:.2f} (target <= 2)"
    )
    print_costs(extender, operator)


def waiting_pod(index: int) -> dict:
    return pod(f"default/burst-{index}", labels={"app": "burst"}, schedulerName=SCHEDULER_NAME)


def extender_with_even_quota(cluster: Cluster) -> Server:
    pods = PODS // len(NODES)
    share = {"units": pods, "pods": pods, "resources": {"cpu": f"{pods}", "memory": f"{pods}Gi"}}
    status = {"allocations": [{"node": name, **share} for name in NODES]}
    cluster.apply([service_of_pods("default/burst")])
    cluster.patch("FogService", "burst", {"status": status}, subresource="status")
    return launch(cluster, "extender").once_ready()


def any_pod(cluster: Cluster, fields: str) -> bool:
    return bool(cluster.request("GET", f"/api/v1/pods?limit=1&fieldSelector={fields}")["items"])


def binding_rate(cluster: Cluster, configuration: dict) -> float:
    cluster.apply(map(waiting_pod, range(PODS)))
    start_kube_scheduler(cluster, configuration)
    started = time.perf_counter()
    # Some are bound by the time the scheduler says that it is ready.
    left = len(cluster.request("GET", "/api/v1/pods?fieldSelector=spec.nodeName=")["items"])
    seconds_until(lambda: not any_pod(cluster, "spec.nodeName="), poll=0.1)
    return left / (time.perf_counter() - started)


def seconds_to_run(cluster: Cluster, objects: list[dict]) -> float:
    def all_exist() -> bool:
        counts = (each["status"].get("replicas", 0) for each in cluster.list("ReplicaSet"))
        return sum(counts) == PODS

    started = time.perf_counter()
    cluster.apply(objects)
    seconds_until(all_exist, poll=0.3)
    seconds_until(lambda: not any_pod(cluster, "spec.nodeName="), poll=0.1)
    return time.perf_counter() - started


def print_costs(extender: Server, *others: Server) -> None:
    for server in (extender, *others):
        process = psutil.Process(server.process.pid)
        cpu, megabytes = sum(process.cpu_times()[:2]), process.memory_info().rss / 1e6
        print(f"  {server.process.name}: {cpu:.1f} s of CPU since its start, {megabytes:.0f} MB")
    for line in extender.fetch("/metrics")[1].splitlines():
        if line.startswith("fogmarket_extender_requests_total"):
            print(f"  {line}")


def clear(cluster: Cluster) -> None:
    cluster.kill_spawned()
    for kind in ("FogService", "Deployment", "ReplicaSet", "Pod"):
        cluster.request("DELETE", cluster.resource(kind).collection_path("default"), AT_ONCE)
    seconds_until(lambda: not any_pod(cluster, ""), poll=0.2)
    # The controllers are still working through the deletions.
    time.sleep(3)


FIGURES: dict[str, Callable[[Cluster], None]] = {
    "filter": filter_latency,
    "burst": burst,
    "deployments": deployments,
}


def main(names: list[str]) -> None:
    if unknown := set(names) - set(FIGURES):
        sys.exit(f"no figure named {min(unknown)}; choose from {', '.join(FIGURES)}")
    print(f"{hardware()}; {len(NODES)} nodes")
    with sandbox() as cluster:
        cluster.apply(map(node, NODES))
        for name in names or FIGURES:
            clear(cluster)
            FIGURES[name](cluster)
            print(f"  load average {psutil.getloadavg()[0]:.1f}", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
