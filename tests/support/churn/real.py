"""The trace on the real control plane, followed through a watch on its pods."""

import asyncio
import math
import time
from contextlib import suppress

from fogmarket.kube.access import ClusterAccess
from fogmarket.kube.kinds import POD
from fogmarket.kube.reflector import Reflectors
from fogmarket.kube.store import Store
from fogmarket.records.bodies import controller_of, dig, find_condition
from fogmarket.records.pods import read_pod
from fogmarket.sandbox import ApiRefusal
from fogmarket.sandbox.kwok import HOLD_LABEL
from tests.support.batch import IGNORING_DISRUPTIONS, job
from tests.support.churn import trace
from tests.support.churn.figures import USE_SECONDS, Life, Run
from tests.support.operating import workload
from tests.support.stopping import SLOW_TO_STOP

_EVICTED = ("EvictionByEvictionAPI", "PreemptionByScheduler")


def play_real(cluster, seed, seconds, *, grace=0):
    """`cluster` has `trace.cluster_objects`, and whatever is to schedule its pods."""
    player = _Player(cluster, Run(seconds), grace)

    async def play():
        store = Store({POD.name: player.observe}, player.note_change)
        watch = Reflectors(ClusterAccess(cluster.kubeconfig), store, {POD: ""})
        watching = asyncio.create_task(watch.run())
        await watch.until_current()
        await asyncio.to_thread(player.follow, trace.steps_of(seed, seconds + 40))
        assert not watching.done(), "the watch on pods has ended"
        watching.cancel()

    asyncio.run(play())
    return player.log


class _Player:
    def __init__(self, cluster, log, grace):
        self.log, self._cluster, self._grace = log, cluster, grace
        self._began, self._names, self._released = time.monotonic(), {}, set()
        self._deployments = set()

    @property
    def clock(self):
        return time.monotonic() - self._began

    def follow(self, steps):
        self._began = time.monotonic()
        while self.clock < self.log.end + USE_SECONDS:
            while steps and steps[0].at <= self.clock:
                _, verb, arguments = steps.pop(0)
                getattr(self, verb)(*arguments)
            for uid, life in self.log.lives.copy().items():
                if life.gone == math.inf and uid not in self._released:
                    with suppress(ApiRefusal):
                        self._act_as_its_kubelet(uid, life)
            time.sleep(0.1)

    def observe(self, body):
        pod, now = read_pod(body), self.clock
        if pod.namespace == trace.OUTSIDE:
            return None
        if pod.uid not in self.log.lives:
            about = pod.namespace, pod.labels["app"], controller_of(body)["uid"]
            self._names[pod.uid] = pod.name
            life = Life(*about, pod.request["cpu"], bool(pod.job), now)
            # A new table, so that the other thread can go on reading the old one.
            self.log.lives = self.log.lives | {pod.uid: life}
        life = self.log.lives[pod.uid]
        if pod.node and not life.node:
            life.node, life.bound = pod.node, now
        if life.stopped == math.inf:
            life.succeeded = dig(body, "status", "phase") == "Succeeded"
            life.evicted = find_condition(body, "DisruptionTarget").get("reason") in _EVICTED
            life.stopped = math.inf if pod.live else now
        if pod.finished:
            life.gone = min(life.gone, now)
        return life

    def note_change(self, kind, old, new):
        if old and old is not new:
            old.stopped, old.gone = min(old.stopped, self.clock), min(old.gone, self.clock)

    def scale(self, key, replicas):
        if key in self._deployments:
            self._patch_deployment(key, replicas=replicas)
            return
        self._deployments.add(key)
        body = workload(key, replicas, *trace.size_of(trace.DEPLOYMENTS[key].cores))
        body["spec"]["template"]["metadata"]["finalizers"] = [SLOW_TO_STOP] * bool(self._grace)
        self._create("apps/v1", "deployments", body)

    def roll(self, key):
        stamp = {"annotations": {"example.com/rolled": f"{self.clock:.0f}"}}
        self._patch_deployment(key, template={"metadata": stamp})

    def submit(self, key, batch):
        if self.log.accepts(key, batch):
            spec = {"backoffLimit": 100, "ttlSecondsAfterFinished": 5, **IGNORING_DISRUPTIONS}
            body = job(key, batch.pods, *trace.size_of(batch.cores), job_spec=spec)
            self._create("batch/v1", "jobs", body)

    def leave(self, name):
        self._cluster.patch("Node", name, {"spec": {"unschedulable": True}})
        self.log.absences[name] = self.clock, math.inf
        self._cluster.delete("Node", name)
        self._cluster.delete("Lease", name, "kube-node-lease")

    def join(self, name):
        self.log.absences[name] = self.log.absences[name][0], self.clock
        self._cluster.apply([trace.node_of(name)])

    def _create(self, version, plural, body):
        path = f"/apis/{version}/namespaces/{body['metadata']['namespace']}/{plural}"
        self._cluster.request("POST", path, body)

    def _patch_deployment(self, key, **spec):
        team, name = key.split("/")
        self._cluster.patch("Deployment", name, {"spec": spec}, team)

    def _act_as_its_kubelet(self, uid, life):
        """Ends a pod whose node is gone or whose work is done, and lets a stopped one go."""
        name, is_live = self._names[uid], life.stopped == math.inf
        batch = self.log.jobs.get(f"{life.team}/{life.app}")
        if is_live and self.log.absences.get(life.node, (0, 0))[1] == math.inf:
            self._cluster.delete("Pod", name, life.team, grace=0)
            return
        if is_live and batch and self.clock >= life.bound + batch.work_seconds:
            changes = {"labels": {HOLD_LABEL: None}}
        elif not batch and self.clock >= life.stopped + self._grace * bool(life.node):
            changes = {"finalizers": None}
        else:
            return
        self._released.add(uid)
        self._cluster.patch("Pod", name, {"metadata": changes}, life.team)
