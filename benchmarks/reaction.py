"""How soon a change shows in a status, a price annotation and the metrics, on the campus example.

python -m benchmarks.reaction
"""

import statistics
import time
from collections.abc import Callable
from pathlib import Path

from benchmarks.support import hardware, sandbox, seconds_until
from fogmarket.api.names import PRICES_ANNOTATION, QUOTA_ANNOTATION
from fogmarket.manifests import read_manifests
from fogmarket.sandbox import Cluster
from fogmarket.sandbox.builders import node, service, with_namespaces
from fogmarket.sandbox.programs import Server, start_operator

CAMPUS = Path(__file__).parent.parent / "examples" / "campus.yaml"
REPEATS = 5


def outputs(cluster: Cluster, operator: Server) -> list[object]:
    """What one bystander and one node show; each change moves all four."""
    simulation = cluster.get("FogService", "simulation", "research")
    metric = 'fogmarket_service_units{namespace="research",service="simulation"}'
    line = next(each for each in operator.fetch("/metrics")[1].splitlines() if metric in each)
    return [
        simulation["status"]["units"],
        simulation["metadata"]["annotations"][QUOTA_ANNOTATION],
        cluster.get("Node", "rack")["metadata"]["annotations"][PRICES_ANNOTATION],
        round(float(line.split()[-1]), 2),
    ]


def reaction(cluster: Cluster, operator: Server, change: Callable[[], object]) -> float:
    time.sleep(2)
    before, started = outputs(cluster, operator), time.perf_counter()
    change()
    seconds_until(
        lambda: all(a != b for a, b in zip(before, outputs(cluster, operator), strict=True))
    )
    return time.perf_counter() - started


def main() -> None:
    times: dict[str, list[float]] = {"budget edit": [], "new node": [], "deleted service": []}
    with sandbox() as cluster:
        cluster.apply(with_namespaces(each.body for each in read_manifests([str(CAMPUS)])))
        operator = start_operator(cluster)
        for n in range(REPEATS):
            cluster.apply([service("research/guest", baseDemand={"cpu": 1, "memory": "2Gi"})])
            budget = {"spec": {"budget": 1 if n % 2 else 3}}
            changes = [
                lambda b=budget: cluster.patch("FogService", "simulation", b, "research"),
                lambda n=n: cluster.apply([node(f"extra-{n}", 16)]),
                lambda: cluster.delete("FogService", "guest", "research"),
            ]
            for samples, change in zip(times.values(), changes, strict=True):
                samples.append(reaction(cluster, operator, change))
    print(f"{hardware()}; {REPEATS} repeats")
    for name, samples in times.items():
        print(f"{name:16} median {statistics.median(samples):.2f} s, worst {max(samples):.2f} s")


if __name__ == "__main__":
    main()
