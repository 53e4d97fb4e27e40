"""The operator on a real API server with 1,000 nodes, 100 services and 10,000 pods.

python -m benchmarks.operator_scale
"""

import statistics
import time
from concurrent.futures import ThreadPoolExecutor

import psutil

from benchmarks.support import hardware, peak_megabytes, sandbox, seconds_until
from fogmarket.api.names import SCHEDULER_NAME
from fogmarket.market.families import generate
from fogmarket.sandbox import Cluster
from fogmarket.sandbox.builders import fog_market, objects_of, pod, service_of_pods
from fogmarket.sandbox.programs import Server, launch

NODES, ADVISORY, WHOLE, PODS = 1000, 50, 50, 10_000
REST_SECONDS = 62
"""Two clearings at the default interval."""


def objects() -> tuple[list[dict], list[dict]]:
    """Half the services are advisory. The others have half the pods; the rest are unmanaged."""
    market = objects_of(generate("loaded", ADVISORY, NODES, seed=1))
    market += [fog_market(), *(service_of_pods(f"default/app-{n}") for n in range(WHOLE))]
    pods = []
    for index in range(PODS):
        app, place = index % (2 * WHOLE), {"nodeName": f"node-{index // (PODS // NODES) + 1:04}"}
        place |= {"schedulerName": SCHEDULER_NAME} if app < WHOLE else {}
        pods.append(
            pod(f"default/pod-{index}", "100m", "256Mi", labels={"app": f"app-{app}"}, **place)
        )
    return market, pods


def populate(cluster: Cluster) -> None:
    market, pods = objects()
    cluster.apply(market)
    path = cluster.resource("Pod").collection_path("default")
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda body: bool(cluster.request("POST", path, body)), pods))
    pending = f"{path}?limit=1&fieldSelector=status.phase=Pending"
    seconds_until(lambda: not cluster.request("GET", pending)["items"], timeout=900, poll=2)


def written(cluster: Cluster) -> set[tuple[str, str]]:
    """When the operator last wrote to each object, as the API server has recorded it."""
    return {
        (each["metadata"]["uid"], entry["time"])
        for kind in ("FogService", "Node", "Pod", "Event")
        for each in cluster.list(kind)
        for entry in each["metadata"].get("managedFields", ())
        if entry["manager"] == "fogmarket"
    }


def wait_for_rest(process: psutil.Process) -> None:
    seconds_until(lambda: process.cpu_percent(interval=2) < 2, timeout=600)


def edit_seconds(cluster: Cluster, name: str, factor: float) -> float:
    budget = cluster.get("FogService", name)["spec"]["budget"] * factor
    started = time.perf_counter()
    generation = cluster.patch("FogService", name, {"spec": {"budget": budget}})["metadata"][
        "generation"
    ]
    seconds_until(
        lambda: cluster.get("FogService", name)["status"]["observedGeneration"] == generation,
        poll=0.05,
    )
    return time.perf_counter() - started


def measure(cluster: Cluster, operator: Server) -> None:
    process = psutil.Process(operator.process.pid)
    print(f"start to first clearing: {seconds_until(operator.ready, poll=0.5):.1f} s")
    wait_for_rest(process)
    hungry = [
        s["metadata"]["name"] for s in cluster.list("FogService") if not s["status"]["satiated"]
    ]
    for factor in (1.1, 2):
        seconds = []
        for name in hungry[:3]:
            seconds.append(edit_seconds(cluster, name, factor))
            wait_for_rest(process)
        hungry = hungry[3:]
        print(
            f"budget x{factor} to status: median {statistics.median(seconds):.2f} s, "
            f"worst {max(seconds):.2f} s"
        )

    before, cpu = written(cluster), sum(process.cpu_times()[:2])
    started = time.perf_counter()
    time.sleep(REST_SECONDS)
    share = (sum(process.cpu_times()[:2]) - cpu) / (time.perf_counter() - started)
    assert before, "the operator's earlier writes must be visible for their absence to count"
    writes = len(written(cluster) - before)
    print(f"at rest: {share:.1%} of a core; writes: {writes}")
    series = sum(not line.startswith("#") for line in operator.fetch("/metrics")[1].splitlines())
    print(f"peak memory {peak_megabytes(process.pid):.0f} MB; {series} series")


def main() -> None:
    print(hardware())
    with sandbox() as cluster:
        populate(cluster)
        measure(cluster, launch(cluster, "run"))


if __name__ == "__main__":
    main()
