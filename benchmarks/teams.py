"""Teams of many workloads: `plan` against teams of one workload each, and the live operator.

python -m benchmarks.teams [--teams 100] [--nodes 1000] [--live | --rounding | --gaps]
"""

import argparse
import asyncio
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import psutil

from benchmarks.operator_scale import wait_for_rest
from benchmarks.support import hardware, peak_megabytes, sandbox, seconds_until
from fogmarket.clearing.plan import Plan
from fogmarket.cli.loading import load_snapshot, plan_of
from fogmarket.kube.access import ClusterAccess
from fogmarket.kube.client import Client
from fogmarket.kube.kinds import POD
from fogmarket.market.clearing import solve
from fogmarket.market.families import generate
from fogmarket.placement.kept_room import FLAPPING_SECONDS
from fogmarket.records.pods import PodRecord, read_pod
from fogmarket.records.services import read_market
from fogmarket.sandbox import Cluster
from fogmarket.sandbox.builders import deployment, fog_market, namespace, node
from fogmarket.sandbox.programs import Server, launch
from fogmarket.sandbox.scheduling import start_scheduler
from tests.support.hard_markets import HARD_MARKETS
from tests.support.messes import Mess
from tests.support.operating import is_ready, samples
from tests.support.planning import team_plan
from tests.support.releases import RELEASE, unpack_release
from tests.support.simulation import Simulation

WORKLOADS = 10
REPLICAS = (1, 1, 1, 2, 2, 3, 5, 10, 25, 50)
"""Of a team's workloads, for each ten nodes that the cluster has for each team."""
DEMAND_OVER_SUPPLY = 1.3
ZONES = 4
FACTORS = 1.1, 2, 1.5
GROWING, NEW_PODS = "w7", 5


def objects(teams: int, nodes: int, workloads: int) -> list[dict]:
    """With one workload, a team has as many pods as with ten, of their mean size."""
    random = np.random.default_rng(1)
    capacity = generate("loaded", 1, nodes, seed=1).capacity
    found = [
        node(f"node-{j:04}", f"{cpu:.1f}", f"{gib * 1024:.0f}Mi", labels={"zone": f"z{j % ZONES}"})
        for j, (cpu, gib, _) in enumerate(capacity.tolist())
    ]
    replicas = np.array(REPLICAS) * max(1, round(nodes / teams / 10))
    mean = DEMAND_OVER_SUPPLY * capacity[:, :2].sum(axis=0) / (teams * replicas.sum())
    budgets = {f"team-{t:03}": int(random.integers(1, 5)) for t in range(teams)}
    found += [fog_market(namespaceBudgets=budgets), *(namespace(n, enrolled=True) for n in budgets)]
    for name in budgets:
        sizes = mean * random.uniform(0.2, 1.8, (WORKLOADS, 2))
        zones = random.integers(0, 5 * ZONES, WORKLOADS).tolist()
        shapes = list(zip(replicas.tolist(), sizes.tolist(), zones, strict=True))
        if workloads == 1:
            shapes = [(int(replicas.sum()), (replicas @ sizes / replicas.sum()).tolist(), zones[0])]
        for index, (count, (cpu, gib), zone) in enumerate(shapes):
            # One workload in five is tied to a zone.
            tied = {"nodeSelector": {"zone": f"z{zone}"}} if zone < ZONES else {}
            size = f"{cpu * 1000:.0f}m", f"{gib * 1024:.0f}Mi"
            found.append(deployment(f"{name}/w{index}", count, *size, **tied))
    return found


def time_plan(found: list[dict]) -> tuple[float, float, dict]:
    """The seconds and megabytes of the whole command, and what it prints."""
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile() as output:
        path = Path(folder, "cluster.json")
        path.write_text(json.dumps({"apiVersion": "v1", "kind": "List", "items": found}))
        started = time.perf_counter()
        command = [sys.executable, "-m", "fogmarket", "plan", "-f", path, "-o", "json"]
        _, status, usage = os.wait4(subprocess.Popen(command, stdout=output).pid, 0)
        seconds = time.perf_counter() - started
        assert status == 0
        output.seek(0)
        return seconds, usage.ru_maxrss / 1000, json.load(output)


def compare_plans(teams: int, nodes: int, repeats: int) -> None:
    medians = []
    for workloads in (1, WORKLOADS):
        found = objects(teams, nodes, workloads)
        runs = [time_plan(found) for _ in range(repeats)]
        medians.append(statistics.median(run[0] for run in runs))
        _, megabytes, plan = runs[0]
        granted, wanted = (sum(t[key] for t in plan["teams"]) for key in ("granted", "wanted"))
        print(
            f"plan, {teams} teams of {workloads} on {nodes} nodes: {medians[-1]:.1f} s, "
            f"{megabytes:.0f} MB; {granted} of {wanted} pods granted; warnings: {plan['warnings']}"
        )
    print(f"ratio {medians[1] / medians[0]:.2f}")


def nine_small_and_one_large(teams: int, nodes: int) -> list[dict]:
    """Each team has nine workloads of one to three pods, and many replicas of one core."""
    random = np.random.default_rng(1)
    found = [node(f"node-{j:04}", random.choice([4, 8, 16, 32]), "256Gi") for j in range(nodes)]
    for name in (f"team-{t:03}" for t in range(teams)):
        sizes = random.choice(["100m", "250m", "500m", "2", "3"], WORKLOADS - 1)
        found += [
            namespace(name, enrolled=True),
            deployment(f"{name}/many", 20 * nodes // teams),
            *(deployment(f"{name}/w{i}", 1 + i % 3, size) for i, size in enumerate(sizes)),
        ]
    return found


def compare_roundings(teams: int, nodes: int) -> None:
    plan = team_plan(*nine_small_and_one_large(teams, nodes))
    small = [w for each in plan.teams for w in each.workloads if w.name != "many"]
    print(f"{sum(w.granted < w.wanted for w in small)} of {len(small)} small workloads are short")

    plan = team_plan(*objects(teams, nodes, WORKLOADS))
    hosts = {each.key: host for each, host in places_in(plan)}
    snapshot = plan.clearing.snapshot
    pods = [replace(p, node=hosts.get(p.key, ""), ready=p.key in hosts) for p in snapshot.pods]
    budgets = snapshot.settings.namespace_budgets or {}
    for team in [each.team for each in plan.teams if not each.services[0].satiated][:3]:
        market = read_market(fog_market(namespaceBudgets=budgets | {team.name: 2 * team.budget}))
        started = time.process_time()
        after = plan_of(replace(snapshot, pods=pods, market=market))
        (service,) = next(each for each in after.teams if each.team.name == team.name).services
        print(
            f"{team.name}, its budget doubled: {service.granted_units:.0f} pods of an exact "
            f"{service.units:.1f}, in {time.process_time() - started:.1f} s"
        )


def report_gaps() -> None:
    """Of every round of the contested messes, played on the virtual clock."""
    gaps = []
    for seed in range(100):
        mess = Mess(seed, "ours", contested=True)
        cluster = Simulation(*mess.cluster())
        for teams, seconds in (mess.teams[:1], 5), (mess.teams[1:], 40):
            cluster.apply(*(each for team in teams for each in team))
            end = cluster.now + seconds
            while cluster.now < end:
                cluster.now = min(cluster.step(), end)
                gaps.append(cluster.plan.clearing.result.team_gap)
    print(f"messes: the worst gap of {len(gaps)} rounds is {max(gaps):.0e}")
    for name, market in HARD_MARKETS.items():
        print(f"{name}: {solve(market).team_gap:.0e}")


def places_in(plan: Plan) -> list[tuple[PodRecord, str]]:
    return [
        (each, host)
        for service in plan.services
        for pod_set, grants in service.pod_sets.items()
        for each, host in zip(
            pod_set.pods, [g.node for g in grants for _ in range(g.pods)], strict=False
        )
    ]


def budget_edit_seconds(cluster: Cluster, name: str, budget: float) -> float:
    started = time.perf_counter()
    cluster.patch("FogMarket", "default", {"spec": {"namespaceBudgets": {name: budget}}})
    seconds_until(
        lambda: cluster.get("FogService", "default", name)["status"]["effectiveBudget"] == budget,
        timeout=600,
        poll=0.1,
    )
    return time.perf_counter() - started


def bind_as_planned(cluster: Cluster) -> None:
    """Much quicker than the scheduler, and the start is not what is measured."""
    plan = plan_of(load_snapshot(None, True, cluster.kubeconfig, None, quietly=True))

    async def bind_all() -> None:
        async with Client(ClusterAccess(cluster.kubeconfig)) as client:
            await asyncio.gather(
                *(
                    client.request(
                        "POST",
                        POD.path(each.key, "binding"),
                        {"metadata": {"name": each.name}, "target": {"name": host}},
                    )
                    for each, host in places_in(plan)
                )
            )

    asyncio.run(bind_all())


def new_pod_seconds(cluster: Cluster, name: str) -> float:
    """Until one more replica of a workload runs."""
    replicas = cluster.get("Deployment", GROWING, name)["spec"]["replicas"] + 1
    path = f"/api/v1/namespaces/{name}/pods?labelSelector=app%3D{GROWING}"
    started = time.perf_counter()
    cluster.patch("Deployment", GROWING, {"spec": {"replicas": replicas}}, name)
    seconds_until(
        lambda: sum(map(is_ready, cluster.request("GET", path)["items"])) >= replicas, poll=0.05
    )
    return time.perf_counter() - started


def wait_until_still(cluster: Cluster, operator: psutil.Process, extender: Server) -> None:
    """Until then, a claimant waits in the scheduler's queue, and for a pod to end by itself."""

    def tries() -> float:
        return sum(samples(extender, "fogmarket_extender_requests_total", verb="filter"))

    def is_still() -> bool:
        last_start = max(read_pod(each).bound_at for each in cluster.list("Pod"))
        return time.time() - last_start > FLAPPING_SECONDS

    while True:
        seconds_until(is_still, timeout=900, poll=5)
        before = tries()
        wait_for_rest(operator)
        # An earlier victim may have claimed room meanwhile.
        if is_still() and tries() == before:
            return


def run_live(teams: int, nodes: int) -> None:
    """Today's operator and then the last release's, in one cluster."""
    with sandbox() as cluster, tempfile.TemporaryDirectory() as folder:
        found = objects(teams, nodes, WORKLOADS)
        wanted = sum(each["spec"]["replicas"] for each in found if each["kind"] == "Deployment")
        cluster.apply(found)

        def made() -> int:
            return sum(each["status"].get("replicas", 0) for each in cluster.list("ReplicaSet"))

        def statuses() -> dict[str, dict]:
            services = cluster.list("FogService")
            return {each["metadata"]["namespace"]: each.get("status", {}) for each in services}

        def is_placed() -> bool:
            listed = [w for each in statuses().values() for w in each.get("workloads", ())]
            seen = sum(each["wanted"] for each in listed)
            return seen >= wanted and all(each["running"] >= each["granted"] for each in listed)

        def settle(operator: psutil.Process) -> None:
            seconds_until(is_placed, timeout=900, poll=2)
            wait_for_rest(operator)

        def time_edits(who: str, operator: psutil.Process, names: list[str]) -> float:
            times = []
            for factor, name in zip(FACTORS, names, strict=True):
                settle(operator)
                budget = round(statuses()[name]["effectiveBudget"] * factor, 3)
                times.append(budget_edit_seconds(cluster, name, budget))
                print(f"{who}: budget x{factor} to status: {times[-1]:.1f} s", flush=True)
            print(f"{who}: peak memory {peak_megabytes(operator.pid):.0f} MB", flush=True)
            return statistics.mean(times)

        seconds_until(lambda: made() == wanted, timeout=1800, poll=5)
        bind_as_planned(cluster)
        cluster.patch("FogMarket", "default", {"spec": {"maxDisruptionsPerRound": 1000}})
        extender = start_scheduler(cluster)
        server = launch(cluster, "run")
        settle(operator := psutil.Process(server.process.pid))
        now = statuses()
        short = [name for name, status in now.items() if not status["satiated"]]
        by_spending = sorted(
            now, key=lambda name: now[name]["spent"] / now[name]["effectiveBudget"]
        )
        waits = []
        *calm, hurried = [each for each in by_spending if each not in short][: NEW_PODS + 1]
        for name in calm:
            wait_until_still(cluster, operator, extender)
            waits.append(new_pod_seconds(cluster, name))
        print("a pod of a team under its share runs after", *(f"{s:.2f} s" for s in waits))
        print(f"  median {statistics.median(waits):.2f} s")
        # The last eviction has made the scheduler try every waiting pod again.
        print(f"one more, made right after that: {new_pod_seconds(cluster, hurried):.1f} s")
        ours = time_edits("today", operator, short[: len(FACTORS)])
        settle(operator)
        server.process.kill()
        released = psutil.Process(
            launch(cluster, "run", env=unpack_release(Path(folder))).process.pid
        )
        time.sleep(5)  # It is not at rest, but has yet to start.
        print(f"ratio {ours / time_edits(RELEASE, released, short[-len(FACTORS) :]):.2f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--teams", type=int, default=100)
    parser.add_argument("--nodes", type=int, default=1000)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--live", action="store_true", help="on a real control plane")
    parser.add_argument("--rounding", action="store_true", help="grants against exact shares")
    parser.add_argument("--gaps", action="store_true", help="on markets that are hard to solve")
    arguments = parser.parse_args()
    print(hardware())
    if arguments.live:
        run_live(arguments.teams, arguments.nodes)
    elif arguments.gaps:
        report_gaps()
    elif arguments.rounding:
        compare_roundings(arguments.teams, arguments.nodes)
    else:
        compare_plans(arguments.teams, arguments.nodes, arguments.repeats)


if __name__ == "__main__":
    main()
