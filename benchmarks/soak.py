"""Random Jobs, budget edits, rollouts, node loss and operator kills, with invariants checked.

python -m benchmarks.soak [MINUTES]
"""

import random
import sys
import time
from collections import Counter

import psutil

from benchmarks.support import hardware, sandbox
from fogmarket.acting.history import IN_VAIN_AFTER_SECONDS
from fogmarket.preemption.vacancies import OUTCOMES
from fogmarket.records.bodies import find_condition
from fogmarket.sandbox import Cluster
from fogmarket.sandbox.audit import violations
from fogmarket.sandbox.builders import (
    IMAGE,
    deployment,
    fog_market,
    namespace,
    node,
    service,
    service_of_pods,
)
from fogmarket.sandbox.programs import Server, launch
from fogmarket.sandbox.scheduling import start_scheduler
from tests.support.batch import job
from tests.support.cluster import eventually
from tests.support.messes import until_still, unused_grants
from tests.support.operating import samples, workload

NODES = {f"edge-{n}": size for n, size in enumerate([(4, "8Gi"), (8, "16Gi"), (4, "32Gi")] * 2)}
WHOLE = {"web": (1, "1Gi"), "cache": ("500m", "4Gi"), "batch": (2, "2Gi")}
SIZED = {"video": {"cpu": "500m", "memory": "1Gi"}, "index": {"cpu": "250m", "memory": "2Gi"}}
TEAMS = {
    "shop": {"db": (1, 2), "front": (4, "250m"), "cart": (1, "100m")},
    "lab": {"train": (10, 1), "notebook": (2, "500m")},
}
"""Enrolled namespaces, with the replicas and the cores of each Deployment."""
JOBS = 4
MIN_AVAILABLE = 2
SECONDS_BETWEEN_FAULTS = 4
FLAT_MEGABYTES = 10


def objects() -> list[dict]:
    result = [
        fog_market(namespaceBudgets={"default": 5}),
        *(node(name, *size) for name, size in NODES.items()),
    ]
    for name, size in WHOLE.items():
        keep = {"minAvailable": MIN_AVAILABLE, "selector": {"matchLabels": {"app": name}}}
        budget = {
            "apiVersion": "policy/v1",
            "kind": "PodDisruptionBudget",
            "metadata": {"name": name, "namespace": "default"},
            "spec": keep,
        }
        result += [service_of_pods(name), deployment(name, 12, *size), budget]
    for team, own in TEAMS.items():
        result.append(namespace(team, enrolled=True))
        result += [workload(f"{team}/{name}", *shape) for name, shape in own.items()]
    template = {"spec": {"containers": [{"name": "main", "image": IMAGE}]}}
    return result + [
        service(name, baseDemand=demand, template=template) for name, demand in SIZED.items()
    ]


class Soak:
    def __init__(self, cluster: Cluster) -> None:
        self.cluster, self.random, self.done = cluster, random.Random(1), Counter()
        self.operators = [self._operator(), self._operator()]
        self.extender = start_scheduler(cluster, admission=True)
        self.lost: str | None = None
        self.ready: dict[str, set[str]] = {}
        self.broken: list[str] = []
        self.jobs: list[str] = []

    def _operator(self) -> Server:
        return launch(self.cluster, "run", "--lease", "default/fogmarket")

    def leader(self) -> Server | None:
        return next(
            (o for o in self.operators if "\nfogmarket_leader 1" in o.fetch("/metrics")[1]), None
        )

    def disturb(self, *, may_kill: bool) -> None:
        draw = self.random.random()
        if draw < 0.1 and may_kill and (leader := self.leader()):
            leader.process.kill()
            self.operators[self.operators.index(leader)] = self._operator()
            self.done["leaders killed"] += 1
        elif draw > 0.85:
            self._lose_or_restore_a_node()
        elif draw > 0.7:
            self._roll_out()
        elif draw > 0.55:
            budgets = {self.random.choice(list(TEAMS)): self.random.choice([1, 2, 4])}
            self.cluster.patch("FogMarket", "default", {"spec": {"namespaceBudgets": budgets}})
            self.done["budget edits"] += 1
        else:
            budget = {"spec": {"budget": self.random.choice([0.2, 0.5, 1, 2, 4])}}
            self.cluster.patch("FogService", self.random.choice([*WHOLE, *SIZED]), budget)
            self.done["budget edits"] += 1

    def turn_over_a_job(self) -> None:
        """One is submitted, and the oldest ends, whether it has run or not."""
        key = f"{self.random.choice(list(TEAMS))}/job-{self.done['Jobs']}"
        self.cluster.apply([job(key, self.random.randint(1, 3), "500m", schedulerName=None)])
        self.jobs.append(key)
        self.done["Jobs"] += 1
        if len(self.jobs) > JOBS:
            team, _, name = self.jobs.pop(0).partition("/")
            self.cluster.kubectl("delete", "job", name, "-n", team, "--wait=false")

    def _roll_out(self) -> None:
        team = self.random.choice(list(TEAMS))
        self.done["rollouts"] += 1
        template = {"metadata": {"annotations": {"revision": str(self.done["rollouts"])}}}
        name = self.random.choice(list(TEAMS[team]))
        self.cluster.patch("Deployment", name, {"spec": {"template": template}}, team)

    def settle(self) -> None:
        """Once the faults stop, every granted place is used, and then nothing moves."""
        leader = eventually(self.leader, 60)
        if problems := until_still(self.cluster, leader, 20.0) + unused_grants(self.cluster):
            self.broken += problems + self._last_words(leader)
        # Room counts as unused only after a while.
        time.sleep(IN_VAIN_AFTER_SECONDS - 20)
        for outcome in OUTCOMES:
            counts = samples(self.leader(), "fogmarket_evictions_in_vain_total", outcome=outcome)
            self.done[f"evictions whose claimant was {outcome}"] = round(sum(counts))
        if self.done["evictions whose claimant was StillWaiting"]:
            self.broken.append("pods were evicted for a pod that still waited two minutes later")

    def _last_words(self, leader: Server) -> list[str]:
        statuses = (each["status"] for each in self.cluster.list("FogService"))
        messages = [each["message"] for status in statuses for each in status["conditions"]]
        return messages + leader.process.log_path.read_text().splitlines()[-20:]

    def _lose_or_restore_a_node(self) -> None:
        if self.lost:
            self.cluster.apply([node(self.lost, *NODES[self.lost])])
            self.lost = None
            return
        self.lost = self.random.choice(list(NODES))
        self.cluster.delete("Node", self.lost)
        for name in "default", *TEAMS:
            pods = f"/api/v1/namespaces/{name}/pods?fieldSelector=spec.nodeName={self.lost}"
            self.cluster.request("DELETE", pods, {"gracePeriodSeconds": 0})
        # No disruption budget can prevent this loss, so counting starts afresh.
        self.ready = {}
        self.done["nodes lost"] += 1

    def check(self) -> None:
        self.broken += violations(self.cluster)
        pods = self.cluster.list("Pod")
        for app in WHOLE:
            ready = {
                pod["metadata"]["uid"]
                for pod in pods
                if pod["metadata"]["labels"].get("app") == app
                and find_condition(pod, "Ready").get("status") == "True"
                and "deletionTimestamp" not in pod["metadata"]
            }
            left = self.ready.get(app, set()) - ready
            self.done["whole pods evicted"] += len(left)
            if left and len(ready) < MIN_AVAILABLE:
                self.broken.append(f"{app} was taken down to {len(ready)} ready pods")
            self.ready[app] = ready
        for server in (*self.operators, self.extender):
            server.check()
        self.done["checks"] += 1

    def run(self, seconds: float, *, may_kill: bool) -> None:
        end = time.monotonic() + seconds
        while (now := time.monotonic()) < end:
            self.disturb(may_kill=may_kill)
            self.turn_over_a_job()
            while time.monotonic() < now + SECONDS_BETWEEN_FAULTS:
                self.check()
                time.sleep(0.4)

    def megabytes(self) -> dict[str, float]:
        servers = {"leader": self.leader(), "extender": self.extender}
        return {
            name: psutil.Process(s.process.pid).memory_info().rss / 1e6
            for name, s in servers.items()
        }


def main(minutes: float) -> int:
    print(f"{hardware()}; {minutes:g} minutes")
    with sandbox() as cluster:
        soak = Soak(cluster)
        cluster.apply(objects())
        # Kills stop half way, since memory can only be followed in a process that lives on.
        soak.run(minutes * 30, may_kill=True)
        soak.run(max(minutes * 6, 30), may_kill=False)
        before = soak.megabytes()
        soak.run(minutes * 24, may_kill=False)
        for name, size in soak.megabytes().items():
            print(f"{name}: {before[name]:.0f} MB, then {size:.0f} MB")
            if size > before[name] + FLAT_MEGABYTES:
                soak.broken.append(f"the {name} grew by over {FLAT_MEGABYTES} MB")
        soak.settle()
    print(", ".join(f"{count} {what}" for what, count in soak.done.items()))
    print("\n".join(dict.fromkeys(soak.broken)) or "no violation")
    return bool(soak.broken)


if __name__ == "__main__":
    sys.exit(main(float(sys.argv[1]) if sys.argv[1:] else 10))
