"""How long a newcomer's pod waits in a full cluster, beside a tenant with very many FogServices.

python -m benchmarks.noisy_tenant [--services 300]
"""

import argparse
import statistics
import time

import psutil

from benchmarks.operator_scale import wait_for_rest
from benchmarks.support import hardware, sandbox, seconds_until
from fogmarket.sandbox import Cluster
from fogmarket.sandbox.builders import node, service, service_of_pods
from fogmarket.sandbox.programs import start_operator
from fogmarket.sandbox.scheduling import start_scheduler
from tests.support.operating import apply, enrolled, running, runs, wait_for_admission, workload

REPEATS = 5
KINDS = {
    "that select no pod": service_of_pods,
    "that each ask for a share": lambda key: service(key, baseDemand={"cpu": "10m"}),
}


def newcomer_seconds(cluster: Cluster, name: str, operator: psutil.Process) -> float:
    samples = []
    for team in (f"{name}-{index}" for index in range(REPEATS)):
        apply(cluster, *enrolled(team))
        wait_for_rest(operator)
        started = time.perf_counter()
        apply(cluster, workload(f"{team}/{team}", 1))
        seconds_until(lambda team=team: running(cluster, team).total(), poll=0.05)
        samples.append(time.perf_counter() - started)
    return statistics.median(samples)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--services", type=int, default=300)
    count = parser.parse_args().services
    print(hardware())
    with sandbox() as cluster:
        operator = psutil.Process(start_operator(cluster).process.pid)
        start_scheduler(cluster, admission=True)
        wait_for_admission(cluster)
        apply(cluster, *(node(f"n{index}", 16) for index in range(4)), *enrolled("lab", "noisy"))
        apply(cluster, workload("lab/lab", 80))
        runs(cluster, lab=64)
        print(f"quiet: {newcomer_seconds(cluster, 'quiet', operator):.2f} s", flush=True)
        for number, (kind, make) in enumerate(KINDS.items()):
            cluster.kubectl("delete", "fogservices", "--all", "-n", "noisy")
            apply(cluster, *(make(f"noisy/s{index:03}") for index in range(count)))
            seconds = newcomer_seconds(cluster, f"new{number}", operator)
            print(f"beside {count} FogServices {kind}: {seconds:.2f} s", flush=True)


if __name__ == "__main__":
    main()
