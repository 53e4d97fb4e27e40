"""The openb trace's arrivals and durations, replayed through the planning code on a virtual clock.

python -m benchmarks.replay [--openb FOLDER] [--first-day 130] [--days 1] [POLICY ...]

Each GPU pod of those days that ran and fits a node is a Job of one pod, and takes whole GPUs. An
evicted one goes on where it left off. Three teams have equal budgets: the latency-sensitive pods of
even number, those of odd number, and all others. The nodes are the trace's first with 4 GPUs, and
its first two with 2.
"""

import argparse
import math
from collections import Counter, deque
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.openb import DEFAULT_FOLDER, read_rows
from fogmarket.records.pods import read_pod
from fogmarket.sandbox.builders import fog_market, namespace, node, pod
from tests.support.simulation import Simulation

GPU = "nvidia.com/gpu"
DAY, HOUR = 86400, 3600
TEAMS = "even", "odd", "batch"
POLICIES = {
    "fcfs": None,
    "drf": {"scheme": "drf"},
    "market": {},
    "savings": {"halfLifeSeconds": 2 * HOUR},
}


class Arrival(NamedTuple):
    at: float
    seconds: float
    body: dict


class FirstComeFirstServed(Simulation):
    """The plain scheduler: the oldest pod that fits starts, and nobody is evicted."""

    def step(self) -> float:
        for each in sorted((p for p in self.pods if not p.node), key=lambda p: p.created):
            if host := next((n for n in self.records["Node"] if self._fits(each, n)), None):
                self.records["Pod"][each.key] = replace(each, node=host)
        return math.inf


def read_trace(folder: Path, first_day: float, days: float) -> tuple[list[dict], list[Arrival]]:
    listed = read_rows(folder / "openb_node_list_all_node.csv")
    chosen = [
        n
        for gpus, count in (("4", 1), ("2", 2))
        for n in [e for e in listed if e["gpu"] == gpus][:count]
    ]
    nodes = [
        node(n["sn"], f"{n['cpu_milli']}m", f"{n['memory_mib']}Mi", extra={GPU: n["gpu"]})
        for n in chosen
    ]
    columns = ("cpu_milli", "cpu_milli"), ("memory_mib", "memory_mib"), ("num_gpu", "gpu")
    arrivals = []
    for row in read_rows(folder / "openb_pod_list_default.csv"):
        at = int(row["creation_time"]) - first_day * DAY
        fits = any(all(int(row[a]) <= int(n[b]) for a, b in columns) for n in chosen)
        if 0 <= at < days * DAY and row["scheduled_time"] and row["num_gpu"] != "0" and fits:
            team = TEAMS[int(row["name"][-1]) % 2 if row["qos"] == "LS" else 2]
            key, size = (
                f"{team}/{row['name']}",
                (f"{row['cpu_milli']}m", f"{row['memory_mib']}Mi"),
            )
            body = pod(key, *size, labels={"app": row["name"]})
            body["spec"]["containers"][0]["resources"]["requests"][GPU] = row["num_gpu"]
            body["metadata"]["ownerReferences"] = [
                {"kind": "Job", "name": row["name"], "controller": True}
            ]
            arrivals.append(
                Arrival(at, int(row["deletion_time"]) - int(row["scheduled_time"]), body)
            )
    return nodes, sorted(arrivals, key=lambda each: each.at)


def entitlements(wanted: Counter[str], gpus: float) -> dict[str, float]:
    """Equal parts, and what a team does not want goes to the others."""
    due = {}
    for team in sorted(wanted, key=wanted.__getitem__):
        due[team] = min(wanted[team], (gpus - sum(due.values())) / (len(wanted) - len(due)))
    return due


def replay(nodes: list[dict], arrivals: list[Arrival], policy: str, seconds: float) -> dict:
    settings = POLICIES[policy]
    teams = (namespace(name, enrolled=True) for name in TEAMS)
    market = fog_market(intervalSeconds=DAY, **settings or {})
    simulation = (FirstComeFirstServed if settings is None else Simulation)(market, *nodes, *teams)
    began, queue = simulation.now, deque(arrivals)
    gpus = sum(int(each["status"]["allocatable"][GPU]) for each in nodes)
    left, waited, used, due = {}, Counter(), Counter(), Counter()
    while simulation.now < began + seconds:
        while queue and began + queue[0].at <= simulation.now:
            arrival = queue.popleft()
            left[simulation.add(read_pod(arrival.body)).key] = arrival.seconds
        until = min(simulation.step(), began + (queue[0].at if queue else seconds))
        until = min([until, *(simulation.now + left[p.key] for p in simulation.pods if p.node)])
        elapsed, simulation.now, wanted = until - simulation.now, until, Counter()
        for each in simulation.pods:
            wanted[each.namespace] += each.request[GPU]
            waited[each.key] += elapsed * (not each.node)
            if each.node:
                used[each.namespace] += elapsed * each.request[GPU]
                left[each.key] -= elapsed
                if left[each.key] < 1e-3:
                    simulation.end(each.name)
        due.update({team: elapsed * part for team, part in entitlements(wanted, gpus).items()})
    return {
        "of entitlement": {team: round(used[team] / due[team], 2) for team in sorted(due)},
        "GPU hours": {team: round(used[team] / HOUR) for team in sorted(due)},
        "minutes waited, median and 90th percentile": np.percentile(
            [each / 60 for each in waited.values()], [50, 90]
        )
        .round(1)
        .tolist(),
        "utilisation": round(used.total() / gpus / seconds, 3),
        "finished": sum(each < 1e-3 for each in left.values()),
        "evictions": len(simulation.evictions),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("policies", nargs="*", metavar="POLICY", help=", ".join(POLICIES))
    parser.add_argument("--openb", type=Path, default=DEFAULT_FOLDER)
    parser.add_argument("--first-day", type=float, default=130)
    parser.add_argument("--days", type=float, default=1)
    arguments = parser.parse_args()
    nodes, arrivals = read_trace(arguments.openb, arguments.first_day, arguments.days)
    print(f"{len(arrivals)} pods on {len(nodes)} nodes")
    for policy in arguments.policies or POLICIES:
        print(policy, replay(nodes, arrivals, policy, arguments.days * DAY), flush=True)


if __name__ == "__main__":
    main()
