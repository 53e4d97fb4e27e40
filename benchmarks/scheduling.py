"""What the market costs the scheduler, with as many new pods as there are nodes.

python -m benchmarks.scheduling [--nodes 1000] [FIGURE ...]
"""

import argparse
import http.client
import time
from collections import defaultdict
from collections.abc import Callable
from contextlib import closing

import numpy as np
import orjson
import psutil

from benchmarks.operator_scale import wait_for_rest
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
from tests.support.operating import (
    enrolled,
    label,
    running,
    runs,
    scale,
    team,
    wait_for_admission,
    workload,
)

REPLICAS = 10
TURNS = 3
FILTER_CALLS = 2000
BACKLOG = 2000
KUBELET_LEASE_SECONDS = 40
AT_ONCE = {"gracePeriodSeconds": 0}


def filter_latency(cluster: Cluster, nodes: list[str]) -> None:
    extender = idle_extender(cluster)
    cluster.apply([waiting_pod(0)])
    body = orjson.dumps({"Pod": cluster.get("Pod", "burst-0"), "NodeNames": nodes})
    seconds = []
    with closing(http.client.HTTPConnection(extender.address)) as connection:
        for _ in range(FILTER_CALLS):
            started = time.perf_counter()
            connection.request("POST", "/filter", body)
            answer = connection.getresponse().read()
            seconds.append(time.perf_counter() - started)
    assert orjson.loads(answer)["NodeNames"]
    median, p99 = np.percentile(seconds, [50, 99]) * 1000
    print(f"filter over {len(nodes)} names: median {median:.1f} ms, p99 {p99:.1f} ms")


def plain_configurations() -> dict[str, dict]:
    """The stock profile, under our scheduler's name and with its rate limits."""
    ours = scheduler_configuration("")
    kept = {key: ours[key] for key in ("apiVersion", "kind", "leaderElection", "clientConnection")}
    stock = kept | {"profiles": [{"schedulerName": SCHEDULER_NAME}]}
    return {"scoring every node": stock | {"percentageOfNodesToScore": 100}, "stock": stock}


def burst(cluster: Cluster, nodes: list[str]) -> None:
    """The pods wait until the scheduler starts."""
    plain, pods = {}, len(nodes)
    for name, configuration in plain_configurations().items():
        plain[name] = binding_rate(cluster, configuration, pods)
        clear(cluster)
    extender = idle_extender(cluster)
    ours = binding_rate(cluster, scheduler_configuration(extender.url), pods)
    print(f"burst of {pods} pods: {ours:.0f} a second")
    for name, rate in plain.items():
        print(f"  plain scheduler, {name}: {rate:.0f}; ratio {ours / rate:.2f}")
    print_costs(extender)


def deployments(cluster: Cluster, nodes: list[str]) -> None:
    """One try can be a fifth off the next, so the schedulers take turns."""
    names = [f"default/app-{n:03}" for n in range(len(nodes) // REPLICAS)]
    ours, plain = [], defaultdict(list)
    for _ in range(TURNS):
        label(cluster, "default", None)
        for name, configuration in plain_configurations().items():
            start_kube_scheduler(cluster, configuration)
            plain[name].append(seconds_to_run(cluster, [deployment(n, REPLICAS) for n in names]))
            clear(cluster)
        extender, operator = start_scheduler(cluster, admission=True), start_operator(cluster)
        wait_for_admission(cluster)
        cluster.apply(enrolled("default"))
        wait_for_rest(psutil.Process(operator.process.pid))
        ours.append(seconds_to_run(cluster, [workload(n, REPLICAS) for n in names]))
        print_costs(extender, operator)
        clear(cluster)
    print(f"{len(names)} new Deployments, until all are bound: {median_of(ours)}")
    for name, seconds in plain.items():
        ratio = np.median(ours) / np.median(seconds)
        print(f"  plain scheduler, {name}: {median_of(seconds)}; ratio {ratio:.2f}")


def median_of(seconds: list[float]) -> str:
    return f"{np.median(seconds):.1f} s ({', '.join(f'{each:.1f}' for each in seconds)})"


def backlog(cluster: Cluster, _: list[str]) -> None:
    """One team fills four nodes, and has a long queue. Another then asks for one more pod."""
    here, web = {"nodeSelector": {"pool": "small"}}, "default/web"
    cluster.apply([node(f"small-{n}", 16, labels=here["nodeSelector"]) for n in range(4)])
    extender, operator = start_scheduler(cluster), start_operator(cluster)
    cluster.apply([*team("default/queue", BACKLOG + 63, **here), *team(web, 1, **here)])
    runs(cluster, 600, queue=63, web=1)
    wait_for_rest(psutil.Process(extender.process.pid))
    seconds = []
    for replicas in range(2, 7):
        scale(cluster, web, replicas)
        seconds.append(
            seconds_until(lambda n=replicas: running(cluster, "web").total() == n, poll=0.1)
        )
        time.sleep(5)
    print(
        f"scale-up by eviction beside {BACKLOG} pending pods: median {np.median(seconds):.1f} s, "
        f"worst of {len(seconds)} {max(seconds):.1f} s"
    )
    print_costs(extender, operator)


def waiting_pod(index: int) -> dict:
    return pod(f"default/burst-{index}", labels={"app": "burst"}, schedulerName=SCHEDULER_NAME)


def idle_extender(cluster: Cluster) -> Server:
    cluster.apply([service_of_pods("default/burst")])
    return launch(cluster, "extender").once_ready()


def any_pod(cluster: Cluster, fields: str) -> bool:
    return bool(cluster.request("GET", f"/api/v1/pods?limit=1&fieldSelector={fields}")["items"])


def binding_rate(cluster: Cluster, configuration: dict, pods: int) -> float:
    cluster.apply(map(waiting_pod, range(pods)))
    start_kube_scheduler(cluster, configuration)
    started = time.perf_counter()
    # Some are bound by the time the scheduler says that it is ready.
    left = len(cluster.request("GET", "/api/v1/pods?fieldSelector=spec.nodeName=")["items"])
    seconds_until(lambda: not any_pod(cluster, "spec.nodeName="), poll=0.1)
    return left / (time.perf_counter() - started)


def seconds_to_run(cluster: Cluster, objects: list[dict]) -> float:
    def all_exist() -> bool:
        counts = (each["status"].get("replicas", 0) for each in cluster.list("ReplicaSet"))
        return sum(counts) == len(objects) * REPLICAS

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


FIGURES: dict[str, Callable[[Cluster, list[str]], None]] = {
    "filter": filter_latency,
    "burst": burst,
    "deployments": deployments,
    "backlog": backlog,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("figures", nargs="*", metavar="FIGURE", help=", ".join(FIGURES))
    parser.add_argument("--nodes", type=int, default=1000)
    options = parser.parse_args()
    if unknown := set(options.figures) - set(FIGURES):
        parser.error(f"no figure named {min(unknown)}; choose from {', '.join(FIGURES)}")
    nodes = [f"node-{index:04}" for index in range(options.nodes)]
    print(hardware())
    for name in options.figures or FIGURES:
        with sandbox(node_lease_seconds=KUBELET_LEASE_SECONDS) as cluster:
            cluster.apply(map(node, () if name == "backlog" else nodes))
            clear(cluster)
            FIGURES[name](cluster, nodes)
            print(f"  load average {psutil.getloadavg()[0]:.1f}", flush=True)


if __name__ == "__main__":
    main()
