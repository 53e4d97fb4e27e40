"""Rounds on a virtual clock, played from records, with no control plane.

The operator's decisions and the extender's cache are the real ones. Around them, evicted pods are
made again by their controller, and a waiting pod binds to the first node that takes it. A pod holds
its room for its grace period, and a disruption budget counts the pods that are ready. Sized pods
are made and resized at once.
"""

import math
from collections import Counter
from copy import deepcopy
from dataclasses import replace
from itertools import count

from fogmarket.acting.actions import (
    Annotate,
    Create,
    Delete,
    Evict,
    Preempt,
    Probe,
    Recreate,
    ResizeInPlace,
)
from fogmarket.acting.history import History
from fogmarket.analysis.preview import with_enrolment
from fogmarket.api.names import WAKE_ANNOTATION
from fogmarket.clearing.plan import make_plan
from fogmarket.clearing.solving import clear
from fogmarket.manifests.assembly import assemble
from fogmarket.preemption.following import lessons_of
from fogmarket.preemption.tainting import taints_of
from fogmarket.records.bodies import key_of
from fogmarket.records.enrolment import NamespaceRecord, WebhookAnswer
from fogmarket.records.pods import read_pod
from fogmarket.records.resources import shortages, total
from fogmarket.records.services import read_market, read_service
from fogmarket.records.snapshot import READERS, Snapshot
from fogmarket.records.verdicts import TurnedDown
from fogmarket.sandbox import builders
from fogmarket.scheduler.admission import Admission
from fogmarket.scheduler.cache import QuotaCache, kind_of
from fogmarket.scheduler.claiming import Claiming
from fogmarket.status.decision import decide
from fogmarket.status.statuses import says_the_same
from tests.support.operating import enrolled, workload
from tests.support.planning import NOW


class Crash(Exception):
    """The operator dies."""


class Simulation:
    def __init__(self, *objects):
        self.now = NOW
        self.records = {kind: {} for kind in READERS}
        self.evictions = []
        """When, and which pod."""
        self.writes = 0
        self.protected = set()
        """Apps whose evictions are all refused."""
        self.grace = {}
        """By app, the seconds that a pod takes to stop."""
        self.migrating = {}
        """By app: a webhook denies evictions, and removes the pod itself after so many seconds."""
        self.migrations = {}
        """When each ends, by the pod's UID."""
        self.scheduler_is_up = True
        self.admits = True
        """Whether the admission policy works."""
        self.webhook = None
        """What the webhook answers, if there is one."""
        self.never_start = set()
        """Apps whose pods pass the scheduler, and yet do not bind."""
        self._numbers, self._budget_specs, self._claiming = count(), {}, Claiming()
        self._sized_bodies = {}
        self._stopping = {}
        """When each pod that was told to stop is gone, by its key."""
        self.restart()
        self.apply(*objects)

    def restart(self):
        self.history, self.plan = History(), None

    def apply(self, *objects):
        snapshot = assemble([("test.yaml", each) for each in objects], self.records, self.now)
        self.records["Node"] = {each.name: each for each in snapshot.nodes}
        self.records["FogService"] = {each.key: each for each in snapshot.services}
        self.records["Namespace"] = {
            name: NamespaceRecord(name, name in snapshot.labelled) for name in snapshot.namespaces
        }
        stored = self.preemptions
        self.records["FogMarket"] = {"default": snapshot.market} if snapshot.market else {}
        self.store(stored)
        self.records["PersistentVolumeClaim"] = snapshot.claims
        jobs = snapshot.jobs.items()
        self.records["Job"] = {key: replace(j, created=j.created or self.now) for key, j in jobs}
        self.records["PersistentVolume"] = snapshot.volumes
        self.records["ReplicaSet"] = snapshot.replica_sets
        for kind, tables in (
            ("ResourceQuota", snapshot.quotas),
            ("LimitRange", snapshot.limit_ranges),
            ("PodDisruptionBudget", snapshot.disruption_budgets),
        ):
            records = (each for own in tables.values() for each in own)
            self.records[kind] = {f"{each.namespace}/{each.name}": each for each in records}
        self.records["Pod"] = {p.key: p if p.uid else self._made(p) for p in snapshot.pods}
        for each in objects:
            if each["kind"] == "PodDisruptionBudget":
                self._budget_specs[key_of(each)] = each["spec"]

    @property
    def pods(self):
        return list(self.records["Pod"].values())

    @property
    def preemptions(self):
        market = self.records["FogMarket"].get("default")
        return (market and market.status.preemptions) or ()

    def outcomes(self):
        return Counter(each.outcome for each in self.preemptions)

    def store(self, preemptions):
        """Through the form that they have on the wire."""
        if preemptions != self.preemptions:
            status = {"preemptions": [each.body() for each in preemptions]}
            read = read_market({"metadata": {}, "status": status})
            market = self.records["FogMarket"].get("default", read)
            status = market.status.model_copy(update={"preemptions": read.status.preemptions})
            self.records["FogMarket"]["default"] = replace(market, status=status)

    def running(self):
        return Counter(pod.labels["app"] for pod in self.pods if pod.node and pod.live)

    def cores(self):
        """Requested by each namespace's running pods."""
        held = Counter()
        for pod in self.pods:
            held[pod.namespace] += pod.request["cpu"] * bool(pod.node)
        return held

    def edit_pods(self, app, **changes):
        for pod in self.pods:
            if pod.labels["app"] == app and pod.node:
                self.records["Pod"][pod.key] = replace(pod, **changes)

    def edit_waiting(self, app, pods=None, **changes):
        for pod in [p for p in self.pods if p.labels["app"] == app and not p.node][:pods]:
            self.records["Pod"][pod.key] = replace(pod, **changes)

    def bind(self, app, node):
        """One pod, whatever the extender would say."""
        bound = {"node": node, "ready": True, "bound_at": self.now}
        self.edit_waiting(app, 1, **bound, turned_down=None, verdict=None)

    def evicted(self):
        return Counter(pod.labels["app"] for _, pod in self.evictions)

    def granted(self):
        services = self.records["FogService"].values()
        return {w.name: w.granted for each in services for w in each.status.workloads or ()}

    def add(self, pod):
        self.records["Pod"][pod.key] = self._made(pod)
        return pod

    def end(self, app, pods=None, *, replaced=False):
        """The app's pods finish, or fail and are made again."""
        for pod in [each for each in self.pods if each.labels["app"] == app][:pods]:
            self._remove(pod if replaced else replace(pod, owner_kind=""))

    def status(self, key):
        return self.records["FogService"][key].status

    def run(self, seconds):
        end = self.now + seconds
        while self.now < end:
            self.now = min(end, self.step())

    def step(self):
        """One round, and then the scheduler. Returns when the next is due."""
        before = self.pods
        try:
            due = self.round()
        except Crash:
            due = None
        self.schedule()
        if due is None:
            self.restart()
            due = self.now
        soon = self.now + 0.1
        ends = [*self._stopping.values(), *(at for at in self.migrations.values() if at > self.now)]
        return soon if self.pods != before else max(min([due, *ends]), soon)

    def round(self):
        """Without the scheduler."""
        self.let_stopped_pods_go()
        self._count_disruption_budgets()
        last = self.plan and self.plan.clearing
        snapshot = with_enrolment(Snapshot.of(self.records, self.now))
        snapshot = replace(snapshot, webhook=self.webhook)
        self.records["FogService"] = {each.key: each for each in snapshot.services}
        self.plan = make_plan(clear(snapshot, last, lessons_of(snapshot, self.history)))
        decision = decide(self.plan, self.history)
        self.store(decision.enforcement.preemptions)
        for each in decision.enforcement.tolerations:
            values = each.pod.tolerated_preemptions + each.values
            self.records["Pod"][each.pod.key] = replace(each.pod, tolerated_preemptions=values)
        for service in snapshot.services:
            if self.crashes():
                raise Crash
            status = decision.statuses[service.key]
            if not says_the_same(service.status, status, self.plan.clearing.tolerance):
                self.writes += 1
                metadata = {"namespace": service.namespace, "name": service.name}
                read = read_service({"metadata": metadata, "status": status.body()})
                published = replace(service, status=read.status, grants=read.grants)
                self.records["FogService"][service.key] = published
        for action in decision.enforcement.actions:
            self.carry_out(action)
        return decision.due

    def carry_out(self, action):
        if isinstance(action, Recreate):
            self._remove(action.pod)
        elif isinstance(action, Evict | Probe):
            self._evict(action)
        elif isinstance(action, Preempt):
            all(map(self._evict, action.requests))
        elif isinstance(action, Create):
            self._sized_bodies[key_of(action.body)] = deepcopy(action.body)
            self.add(read_pod(action.body))
        elif isinstance(action, Delete):
            del self.records["Pod"][action.pod.key]
        elif isinstance(action, ResizeInPlace):
            (container,) = action.patch["spec"]["containers"]
            self._resize(action.pod, action.annotations_first, resources=container["resources"])
        elif isinstance(action, Annotate) and action.pod.sizing:
            self._resize(action.pod, action.annotations)
        elif isinstance(action, Annotate):
            woken, pods = action.annotations.get(WAKE_ANNOTATION, ""), self.records["Pod"]
            pods[action.pod.key] = replace(pods[action.pod.key], woken=woken)

    def _resize(self, pod, annotations, **container):
        body = self._sized_bodies[pod.key]
        body["metadata"]["annotations"] |= annotations
        body["spec"]["containers"][0] |= container
        edited = read_pod(body)
        self.records["Pod"][pod.key] = replace(pod, request=edited.request, sizing=edited.sizing)

    def let_stopped_pods_go(self):
        for pod in self.pods if self.migrations else ():
            if pod.live and self.migrations.get(pod.uid, math.inf) <= self.now:
                self._remove(pod)
        for key in [key for key, gone in self._stopping.items() if gone <= self.now]:
            del self._stopping[key]
            pod = self.records["Pod"].pop(key)
            if pod.owner_kind == "StatefulSet":
                self.make_again(replace(pod, name=pod.name.partition("~stopping")[0]))

    def _count_disruption_budgets(self):
        budgets = self.records["PodDisruptionBudget"]
        for key, budget in budgets.items():
            pods = [p for p in self.pods if p.namespace == budget.namespace and p.live]
            covered, spec = [p for p in pods if budget.covers(p.labels)], self._budget_specs[key]
            least = spec.get("minAvailable", len(covered) - spec.get("maxUnavailable", 0))
            budgets[key] = replace(budget, allowed=max(sum(p.ready for p in covered) - least, 0))

    def _refusal(self, pod):
        if pod.labels["app"] in self.protected:
            return "It is protected."
        self._count_disruption_budgets()
        for budget in self.records["PodDisruptionBudget"].values() if pod.ready else ():
            if budget.namespace == pod.namespace and budget.covers(pod.labels):
                return None if budget.allowed else f"The disruption budget {budget.name} needs it."
        return None

    def _evict(self, action):
        """Returns whether the request passed."""
        pod, is_dry_run = action.pod, isinstance(action, Probe)
        if self.crashes():
            raise Crash
        if pod.labels["app"] in self.migrating:
            if not is_dry_run and pod.uid not in self.migrations:
                self.migrations[pod.uid] = self.now + self.migrating[pod.labels["app"]]
            refusal = "EvictionRefused", "A webhook denied the request."
        else:
            refusal = (message := self._refusal(pod)) and ("DisruptionBudget", message)
        if refusal:
            is_migrating = pod.uid in self.migrations and not is_dry_run
            self.history.eviction_refused(pod, *refusal, self.now, may_be_migrating=is_migrating)
        elif is_dry_run:
            self.history.eviction_allowed(pod)
        else:
            self.history.evicted(action, self.now)
            self.evictions.append((self.now, pod))
            self.on_eviction(action)
            self._remove(pod)
        return not refusal

    def on_eviction(self, action):
        """For a test to look at the cluster at that moment."""

    def crashes(self):
        """Asked between any two writes of a round. A test may let the operator die there."""
        return False

    def _remove(self, pod):
        lingers = self.stop(pod)
        if pod.owner_kind and not (pod.sizing or (lingers and pod.owner_kind == "StatefulSet")):
            self.make_again(pod)

    def stop(self, pod):
        """Returns whether the pod lingers. It does so under another name, which frees its own."""
        del self.records["Pod"][pod.key]
        if not (grace := pod.node and self.grace.get(pod.labels["app"])):
            return False
        period, name = (self.now, self.now + grace), f"{pod.name}~stopping-{pod.uid}"
        pod = replace(pod, name=name, terminating=True, ready=False, grace_period=period)
        self.records["Pod"][pod.key], self._stopping[pod.key] = pod, period[1]
        return True

    def make_again(self, pod):
        self.add(replace(pod, node="", ready=False, terminating=False, unschedulable=False))

    def _made(self, pod):
        namespace = self.records["Namespace"].get(pod.namespace)
        admits = self.admits and self.webhook in (None, WebhookAnswer.ADMITTING)
        if pod.enrolled_as == "true":
            pod = replace(pod, can_enroll=True, uses_our_scheduler=False, enrolled_as="")
        if admits and pod.can_enroll and not pod.node and namespace and namespace.labelled:
            pod = replace(pod, can_enroll=False, uses_our_scheduler=True, enrolled_as="true")
        pod = replace(pod, turned_down=None, verdict=None, tolerated_preemptions=())
        return replace(pod, uid=f"uid-{next(self._numbers)}", created=self.now, started=self.now)

    def schedule(self):
        cache, filters = QuotaCache(), self.plan.clearing.filters
        cache.set_settings(filters.snapshot.settings)
        cache.enrolled = set(filters.snapshot.enrolled)
        self._claiming.note(self.preemptions, self.now)
        cache.claiming = self._claiming.sets(self.now)
        for node in self.records["Node"].values():
            cache.node_changed(None, node)
        for service in self.records["FogService"].values():
            cache.service_changed(None, service)
        for pod in self.pods:
            cache.pod_changed(None, pod)
        refused = {}
        for pod in sorted((each for each in self.pods if not each.node), key=lambda p: -p.priority):
            if pod.uses_our_scheduler and not self.scheduler_is_up:
                continue
            kind = kind_of(pod), pod.uses_our_scheduler, pod.woken, pod.tolerated_preemptions
            if kind in refused:
                changes = refused[kind]
            elif not (changes := self._try(pod, cache, filters)).get("node"):
                refused[kind] = changes
            new = self.records["Pod"][pod.key] = replace(pod, **changes)
            cache.pod_changed(pod, new)

    def _try(self, pod, cache, filters):
        ((constraints, volumes),) = filters.kinds([pod])
        nodes = [
            each.name for each in filters.supply.among(filters.reachable(constraints, volumes))
        ]
        taints, admission = taints_of(self.preemptions), Admission(cache)
        if not any(each.operator == "Exists" and not each.key for each in constraints.tolerations):
            nodes = [n for n in nodes if taints.get(n) in (None, *pod.tolerated_preemptions)]
        if pod.uses_our_scheduler:
            passed = admission.passed(pod, nodes)
        else:
            passed = [node for node in nodes if self._fits(pod, node)]
        if passed and pod.labels["app"] not in self.never_start:
            node = self.choose(passed)
            running = {"node": node, "ready": True, "started": self.now, "bound_at": self.now}
            return running | {"turned_down": None, "verdict": None}
        if not pod.uses_our_scheduler:
            return {"unschedulable": True}
        turned_down = TurnedDown.BY_EXTENDER if nodes else TurnedDown.BY_SCHEDULER
        verdict = admission.verdict(pod, nodes)
        refusal = {"turned_down": turned_down, "verdict": verdict}
        return refusal | {
            "unschedulable": True,
            "scheduler_says": "untolerated taint" * bool(taints),
        }

    def choose(self, nodes):
        return nodes[0]

    def _fits(self, pod, node):
        asked = total([pod.request, *(each.request for each in self.pods if each.node == node)])
        return not shortages(asked, self.records["Node"][node].allocatable)


def full_cluster(*teams):
    lab = workload("lab/lab", 30)
    nodes = builders.node("n1", 8), builders.node("n2", 8)
    cluster = Simulation(*nodes, *enrolled("lab", "shop", *teams), lab)
    cluster.run(5)
    return cluster
