"""The trace on the virtual clock, with small stand-ins for the Deployment and Job controllers."""

import math
from collections import Counter, defaultdict
from dataclasses import replace
from itertools import count

from fogmarket.records.jobs import read_job
from fogmarket.records.pods import read_pod
from fogmarket.records.revisions import ReplicaSetRecord
from fogmarket.sandbox.builders import pod as pod_body
from tests.support.batch import IGNORING_DISRUPTIONS
from tests.support.churn import trace
from tests.support.churn.figures import USE_SECONDS, Life, Run
from tests.support.planning import NOW
from tests.support.simulation import Simulation

_TICK = 0.5
_SURGE = _UNAVAILABLE = 0.25
_FIRST_BACKOFF_SECONDS = 10


def play_virtual(seed, seconds, *, market=True, grace=0):
    player, steps = _Player(Run(seconds), market, grace), trace.steps_of(seed, seconds + 40)
    while player.clock < player.log.end + USE_SECONDS:
        while steps and steps[0].at <= player.clock:
            _, verb, arguments = steps.pop(0)
            getattr(player, verb)(*arguments)
        player.tick()
    player.log.counted_in_vain = player.history.in_vain.total()
    return player.log


class _Player(Simulation):
    def __init__(self, log, market, grace):
        super().__init__(*trace.cluster_objects(enrolled=market))
        self.log, self._serial, self._nodes = log, count(), dict(self.records["Node"])
        self.grace = {key.partition("/")[2]: grace for key in trace.DEPLOYMENTS}
        self._replicas, self._revisions = {}, Counter()
        self._failures, self._backs_off_until = Counter(), defaultdict(float)
        self._seen, self._due = None, 0.0

    @property
    def clock(self):
        return self.now - NOW

    def scale(self, key, replicas):
        self._replicas[key] = replicas

    def roll(self, key):
        self._revisions[key] += 1

    def submit(self, key, batch):
        if self.log.accepts(key, batch):
            record = read_job({"metadata": {"uid": key}, "spec": IGNORING_DISRUPTIONS})
            self.records["Job"][key] = replace(record, created=self.now)

    def leave(self, name):
        self.log.absences[name] = self.clock, math.inf
        del self.records["Node"][name]
        for pod in (each for each in self.pods if each.node == name and each.live):
            del self.records["Pod"][pod.key]

    def join(self, name):
        self.log.absences[name] = self.log.absences[name][0], self.clock
        self.records["Node"][name] = self._nodes[name]

    def make_again(self, pod):
        """That is left to the controllers."""
        if pod.job:
            self._failures[pod.job] += 1
            wait = _FIRST_BACKOFF_SECONDS * 2 ** (self._failures[pod.job] - 1)
            self._backs_off_until[pod.job] = self.now + wait

    def choose(self, nodes):
        """The emptiest, as the scheduler's default score has it."""
        used = Counter()
        for pod in self.pods:
            used[pod.node] += pod.request["cpu"]
        return min(nodes, key=lambda node: used[node] / trace.NODES[node])

    def tick(self):
        """What a round decides reaches the scheduler a tick later."""
        self.let_stopped_pods_go()
        for key in self._replicas:
            self._control_deployment(key)
        for key, batch in self.log.open_jobs().items():
            self._control_job(key, batch)
        if self.plan:
            self.schedule()
        self._observe()
        if self.pods != self._seen or self.now >= self._due:
            self._seen, self._due = self.pods, self.round()
            self._observe()
        self.now += _TICK

    def _pods_of(self, key):
        return [p for p in self.pods if f"{p.namespace}/{p.labels['app']}" == key and p.live]

    def _control_deployment(self, key):
        (team, app), replicas = key.split("/"), self._replicas[key]
        revision, pods = self._revisions[key], self._pods_of(key)
        pods.sort(key=lambda pod: (bool(pod.node), -pod.started))
        new = [pod for pod in pods if pod.owner_name == f"{app}-{revision}"]
        old = [pod for pod in pods if pod.owner_name != f"{app}-{revision}"]
        waiting = sum(not pod.node for pod in new)
        spare = len(pods) - waiting - replicas + int(_UNAVAILABLE * replicas)
        leaving = new[: max(len(new) - replicas, 0)] + old[: max(spare, 0)]
        for pod in leaving:
            self.stop(pod)
        surge = replicas + math.ceil(_SURGE * replicas) - len(pods) + len(leaving)
        for _ in range(min(replicas - len(new), surge)):
            labels = {"app": app, "pod-template-hash": str(revision)}
            self._make(team, "ReplicaSet", f"{app}-{revision}", trace.DEPLOYMENTS[key][0], labels)
        for number in range(revision + 1):
            ready = sum(p.ready and p.owner_name == f"{app}-{number}" for p in pods)
            self.records["ReplicaSet"][f"{key}-{number}"] = ReplicaSetRecord(number + 1, ready)

    def _control_job(self, key, batch):
        team, app = key.split("/")
        for pod in self._pods_of(key):
            if pod.node and self.now >= pod.started + batch.work_seconds:
                self.log.lives[pod.uid].succeeded = True
                self._failures[key] = 0
                self.stop(pod)
        done = sum(p.succeeded for p in self.log.lives.values() if (p.team, p.app) == (team, app))
        if self.now >= self._backs_off_until[key]:
            for _ in range(batch.pods - done - len(self._pods_of(key))):
                self._make(team, "Job", app, batch.cores, {"app": app})

    def _make(self, team, kind, owner, cores, labels):
        body = pod_body(
            f"{team}/{owner}-{next(self._serial)}", *trace.size_of(cores), labels=labels
        )
        body["metadata"]["ownerReferences"] = [{"kind": kind, "name": owner, "controller": True}]
        self.add(read_pod(body))

    def _observe(self):
        present, lives = {pod.uid: pod for pod in self.pods}, self.log.lives
        for uid, pod in present.items():
            if uid not in lives:
                about = pod.namespace, pod.labels["app"], f"{pod.namespace}/{pod.owner_name}"
                lives[uid] = Life(*about, pod.request["cpu"], bool(pod.job), self.clock)
            if pod.node and not lives[uid].node:
                lives[uid].node, lives[uid].bound = pod.node, self.clock
        for _, pod in self.evictions:
            lives[pod.uid].evicted = True
        # An eviction follows the binds of its tick.
        for uid, life in lives.items():
            moment = self.clock + 0.01 * life.evicted
            if not (uid in present and present[uid].live):
                life.stopped = min(life.stopped, moment)
            if uid not in present:
                life.gone = min(life.gone, moment)
