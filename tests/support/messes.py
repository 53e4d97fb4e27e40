"""Seeded clusters of unequal nodes and awkward workloads, played on the real control plane.

With room for all, one copy runs under the plain scheduler and one under ours, side by side on
nodes of their own. Contested, the teams arrive in turn at a cluster that is too small.
"""

import json
import random
import re
import time
from collections import Counter, defaultdict

import psutil

from fogmarket.api.quantity import parse_quantity
from fogmarket.records.bodies import find_condition, key_of
from fogmarket.records.pods import read_pod
from fogmarket.sandbox.audit import violations
from fogmarket.sandbox.builders import fog_market, namespace, node, pod
from tests.support.objects import HOSTNAME, apart_from, beside, hard_spread, prefers
from tests.support.operating import apply, is_ready, workload
from tests.support.volumes import disk, provisioner, stateful_set, storage_class

TEAMS = ("a", "b", "c")
ZONE = "topology.kubernetes.io/zone"
TAINT = {"key": "dedicated", "effect": "NoSchedule"}
TRAITS = [
    "plain",
    "apart",
    "spread",
    "zones",
    "port",
    "beside",
    "shy",
    "disks",
    "volumes",
    "tolerant",
    "picky",
]
HEADROOM = 10
STILL_SECONDS = 4.0
PATIENCE_SECONDS = 20.0
BUSY_PERCENT = 10


class Mess:
    """`world` keeps one copy's names apart from another's."""

    def __init__(self, seed, world, *, contested):
        self.chance, self.world, self.contested = random.Random(seed), world, contested
        self.hosts = [f"{world}-n{index}" for index in range(self.chance.randint(3, 6))]
        self.tainted = self.hosts[-1] if self.chance.random() < 0.5 else None
        self.here, self.disks = {"world": world}, []
        self.confined = self.cores = 0.0
        self.teams = [self._team(f"{world}-{name}", TEAMS.index(name)) for name in TEAMS]

    def cluster(self):
        chance = self.chance
        # With room for all, any node holds what may be confined to it, and its part of the rest.
        part = (self.cores - self.confined) / (len(self.hosts) - bool(self.tainted))
        least = 0 if self.contested else int(self.confined * 1.2 + max(part * 1.2 + 2, 8))
        nodes = [
            node(
                host,
                least + chance.choice([2, 4, 6, 8]),
                "512Gi",
                labels={ZONE: f"{self.world}-z{index % 2}", **self.here},
                taints=[TAINT] * (host == self.tainted),
            )
            for index, host in enumerate(self.hosts)
        ]
        guard = pod(
            f"default/{self.world}-guard", "100m", labels={"app": "guard"}, nodeName=self.hosts[0]
        )
        return [*nodes, guard, *self.disks]

    def _team(self, name, number):
        chance, objects = self.chance, [namespace(name, enrolled=self.world == "ours")]
        for index, trait in enumerate(chance.sample(TRAITS, chance.randint(2, 4))):
            cpu, replicas = chance.choice([0.25, 0.5, 1, 1, 2]), chance.randint(1, 5)
            objects += self._workloads(name, trait, replicas, cpu, port=9000 + 10 * number + index)
        if self.contested and (number == 0 or chance.random() < 0.5):
            objects.append(workload(f"{name}/backlog", 45, nodeSelector=self.here))
        return objects

    def _workloads(self, team, trait, replicas, cpu, port):
        key, spec, more = f"{team}/{trait}", {"nodeSelector": self.here}, []
        self.cores += replicas * cpu
        if trait in ("beside", "disks"):
            self.confined += replicas * cpu
        elif trait in ("apart", "port", "spread", "zones"):
            self.confined += cpu
        if trait in ("disks", "volumes"):
            storage = f"{team}-{trait}"
            on_demand = ["example.com/slow"] * (trait == "volumes")
            self.disks.append(storage_class(storage, *on_demand))
            for index in range(0 if on_demand else self.chance.randint(1, replicas)):
                self.disks.append(
                    disk(f"{storage}-{index}", self.chance.choice(self.hosts), storage)
                )
            return [stateful_set(key, replicas, cpu, storage=storage, **spec)]
        if trait == "beside":
            more = [workload(f"{team}/db", 1, "500m", **spec)]
        spec |= {
            "apart": {"affinity": apart_from(trait)},
            "spread": {"topologySpreadConstraints": hard_spread(trait)},
            "zones": {"topologySpreadConstraints": hard_spread(trait, ZONE)},
            "beside": {"affinity": beside("db")},
            "shy": {"affinity": apart_from("guard", namespaces=["default"])},
            "tolerant": {"tolerations": [TAINT | {"operator": "Exists"}]},
            "picky": {"affinity": prefers(HOSTNAME, self.chance.choice(self.hosts))},
        }.get(trait, {})
        body = workload(key, replicas, cpu, **spec)
        if trait == "port":
            ports = [{"containerPort": 80, "hostPort": port}]
            body["spec"]["template"]["spec"]["containers"][0]["ports"] = ports
        return [*more, body]


def play_with_room(cluster, operator, seed):
    """Returns what went wrong, and how many pods ran."""
    began = _begin(cluster)
    twins = [Mess(seed, world, contested=False) for world in ("plain", "ours")]
    with provisioner(cluster, seconds=0.5):
        apply(cluster, *(each for mess in twins for each in mess.cluster()))
        apply(cluster, *(each for mess in twins for team in mess.teams for each in team))
        problems = until_still(cluster, operator)
    ready = Counter(
        (*p["metadata"]["namespace"].split("-"), p["metadata"]["labels"]["app"])
        for p in filter(is_ready, cluster.list("Pod"))
        if p["metadata"]["namespace"] != "default"
    )
    for (world, team, app), pods in ready.items():
        if world == "plain" and (ours := ready["ours", team, app]) < pods:
            problems.append(f"{team}/{app} runs {ours} pods, and {pods} under the plain scheduler")
    problems += [
        f"{key_of(p)} was evicted" for what, p in _history(cluster, began) if what == "evicted"
    ]
    return problems + violations(cluster), sum(n for key, n in ready.items() if key[0] == "ours")


def play_contested(cluster, operator, seed):
    """Returns what went wrong, and how many pods were evicted."""
    began, mess = _begin(cluster), Mess(seed, "ours", contested=True)
    with provisioner(cluster, seconds=0.5):
        apply(cluster, *mess.cluster(), *mess.teams[0])
        until_still(cluster, operator, 1.0)
        apply(cluster, *mess.teams[1], *mess.teams[2])
        problems = until_still(cluster, operator)
    history = _history(cluster, began)
    problems += _evictions_in_vain(cluster, history) + violations(cluster) + unused_grants(cluster)
    if problems:
        stored = cluster.get("FogMarket", "default")["status"].get("preemptions", ())
        problems += [f"its Preemptions include {json.dumps(each)}" for each in stored]
    return problems, sum(what == "evicted" for what, _ in history)


def unused_grants(cluster):
    return [
        f"{key_of(service)}: fewer run than are granted: {each}"
        for service in cluster.list("FogService")
        for each in service.get("status", {}).get("workloads", ())
        if each["running"] < each["granted"]
    ]


def _begin(cluster):
    traded = {"matchLabels": {"world": "ours"}}
    apply(
        cluster,
        fog_market(nodeSelector=traded, headroomPercent=HEADROOM, maxDisruptionsPerRound=100),
    )
    # The API server forgets pod events that are over 75 s old, and then serves a watch only from
    # the first one that it has kept. So the history begins at a pod event of our own.
    marker = pod("default/marker", schedulingGates=[{"name": "example.com/never"}])
    made = cluster.request("POST", "/api/v1/namespaces/default/pods", marker)
    cluster.delete("Pod", "marker")
    return made["metadata"]["resourceVersion"]


def until_still(cluster, operator, seconds=STILL_SECONDS):
    process = psutil.Process(operator.process.pid)
    seen, started = None, time.monotonic()
    changed = active = started
    while True:
        now = time.monotonic()
        listed = cluster.list("Pod")
        pods = {(p["metadata"]["uid"], p["spec"].get("nodeName"), is_ready(p)) for p in listed}
        claims = [
            each["metadata"]["resourceVersion"] for each in cluster.list("PersistentVolumeClaim")
        ]
        if (pods, claims) != seen:
            seen, changed, active = (pods, claims), now, now
        # On a busy machine, a pause in the middle can look like the end.
        if is_clearing := process.cpu_percent() > BUSY_PERCENT:
            active = now
        if is_clearing or (now < active + PATIENCE_SECONDS and _is_under_way(cluster, listed)):
            changed = max(changed, now - max(seconds - 1.5, 0))
        if now >= changed + seconds:
            return []
        if now > started + 90:
            return ["pods still move after 90 s"]
        time.sleep(0.3)


def _is_under_way(cluster, pods):
    """The operator has yet to see the pods as they are, or some have yet to start."""
    statuses = [each.get("status", {}) for each in cluster.list("FogService")]
    whole = [each for each in statuses if "wantedPods" in each]
    seen = [sum(each[key] for each in whole) for key in ("wantedPods", "runningPods")]
    ours = [p for p in pods if (record := read_pod(p)).uses_our_scheduler and not record.sizing]
    bound = sum("nodeName" in each["spec"] for each in ours)
    return seen != [len(ours), bound] or bool(unused_grants(cluster))


def _history(cluster, since):
    """Binds and evictions, in the order in which the API server stored them."""
    path = f"/api/v1/pods?watch=true&timeoutSeconds=1&resourceVersion={since}"
    found = {}
    for line in cluster.kubectl("get", "--raw", path).stdout.splitlines():
        event = json.loads(line)
        assert event["type"] != "ERROR", event["object"]["message"]
        if (body := event["object"])["spec"].get("nodeName"):
            found.setdefault(("bound", body["metadata"]["uid"]), body)
            if find_condition(body, "DisruptionTarget"):
                found.setdefault(("evicted", body["metadata"]["uid"]), body)
    return [(what, body) for (what, _), body in found.items()]


def _evictions_in_vain(cluster, history):
    """On each node, what a team's pods then took must account for all that was evicted for it."""
    claimants = {
        event["involvedObject"]["uid"]: re.search(r"where ([^/]+)/", event["message"])[1]
        for event in cluster.list("Event")
        if (event["reason"], event["involvedObject"]["kind"]) == ("Evicted", "Pod")
    }
    unused, taken_by_others = defaultdict(list), set()
    for what, body in history:
        host, metadata = body["spec"]["nodeName"], body["metadata"]
        cores = parse_quantity(body["spec"]["containers"][0]["resources"]["requests"]["cpu"])
        workload = metadata["namespace"], metadata["labels"]["app"]
        if what == "evicted":
            unused[host, claimants[metadata["uid"]]].append((cores, key_of(body), workload))
            continue
        victims = unused[host, metadata["namespace"]]
        victims.sort(reverse=True)
        while victims and cores > 0:
            cores -= victims.pop()[0]
        there = (victim for (at, _), own in unused.items() if at == host for victim in own)
        taken_by_others.update(key for _, key, its_own in there if its_own != workload)
    return [
        f"{victim} was evicted from {host}, and no pod of {team} took its room"
        + ", though another's did" * (victim in taken_by_others)
        for (host, team), victims in unused.items()
        for _, victim, _ in victims
    ]
