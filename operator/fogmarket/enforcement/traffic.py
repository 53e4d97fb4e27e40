"""Keeping a route's weights in step with a service's sized pods.

A pod's weight is the least of the units that it has been told of, those that it is granted, and
those that it is about to be left with. It is told of more only once it has grown, so weight rises
last. A shrink or an eviction waits until the lower weight has stood for a moment. It waits only so
long, since the room is someone else's, and a tenant can keep a route from being written.
"""

from collections import Counter
from collections.abc import Hashable

from fogmarket.acting.actions import Classify, KeepObject
from fogmarket.acting.round_state import RoundState
from fogmarket.api.fogservice import Traffic
from fogmarket.api.names import SIZE_CLASS_LABEL
from fogmarket.clearing.service_plans import ServicePlan
from fogmarket.enforcement.route_bodies import backend_body, backend_name, class_label, route_body
from fogmarket.enforcement.size_classes import MAX_CLASSES, capacities, classify, weights
from fogmarket.records.bodies import Body, key_of
from fogmarket.records.phrases import ConditionState, plural
from fogmarket.records.pods import PodRecord
from fogmarket.records.sized.routes import OwnedRecord, route_essence, service_essence

DRAIN_SECONDS = 5.0
"""For the Gateway to follow the route, which Traefik puts off for up to 2 s, and for requests
under way to finish."""
_PATIENCE_SECONDS = 10.0
_LOOK_AGAIN_SECONDS = 3.0
_NO_PODS = ConditionState(False, "NoReadyPods", "The route has no ready pod to send requests to.")


class Route:
    """Also for a service without `traffic`, which may have had it before."""

    def __init__(self, state: RoundState, plan: ServicePlan) -> None:
        self._state, self._plan, self._service = state, plan, plan.service
        self._routing = state.clearing.snapshot.routing
        self._traffic = self._service.spec.traffic if self._service.spec else None
        self._route = self._own(self._routing.routes.get(self._service.key))
        self._lowered: dict[str, float] = {}
        """The units that pods are about to be left with, by UID."""
        self._leaving: Counter[str] = Counter()
        """By disruption budget, and in all under the empty name."""

    def drain(self, pod: PodRecord, units: float) -> bool:
        """Asks for the pod's weight to fall to these units. True once the pod may follow."""
        state = self._state
        if not (self._traffic and self._route and pod.ready) or state.is_preview:
            return True
        self._lowered[pod.uid] = units
        state.keep_waiting(what := ("draining", pod.uid), _PATIENCE_SECONDS)
        has_drained = state.has_waited(self._timer(pod.uid), DRAIN_SECONDS)
        return has_drained or state.has_waited(what, _PATIENCE_SECONDS)

    def let_go(self, pod: PodRecord) -> bool:
        """Drains the pod, unless it could not be evicted now. True once it may be evicted."""
        state, snapshot = self._state, self._state.clearing.snapshot
        if not (self._traffic and self._route and pod.ready) or state.is_preview:
            return True
        allowed = {"": snapshot.settings.max_disruptions_per_round} | {
            each.name: each.allowed
            for each in snapshot.disruption_budgets.get(pod.namespace, ())
            if each.covers(pod.labels)
        }
        if refusal := state.refusal_to_evict(pod):
            state.reports[self._service.key].add(refusal.reason, refusal.message)
        if refusal or any(name and not most for name, most in allowed.items()):
            state.probe(pod)
        if refusal or any(self._leaving[name] >= most for name, most in allowed.items()):
            return False
        self._leaving.update(allowed.keys())
        return self.drain(pod, 0.0)

    def finish(self) -> None:
        state, report = self._state, self._state.reports[self._service.key]
        if self._traffic is None:
            if self._route or self._routing.services:
                self._remove_backends(set())
            if self._route:
                self._keep("HTTPRoute", self._route, None)
        elif self._routing.unavailable:
            report.routed = self._routing.unavailable
            state.look_again_at(state.now + _LOOK_AGAIN_SECONDS)
        else:
            report.routed = self._follow_pods(self._traffic)

    def _follow_pods(self, traffic: Traffic) -> ConditionState:
        state, service = self._state, self._service
        pods = {pod.uid: pod for pod in state.sized_pods_of(service) if pod.live and pod.node}
        numbers = {class_label(service, number): number for number in range(MAX_CLASSES)}
        present = {
            uid: numbers[label]
            for uid, pod in pods.items()
            if (label := pod.labels.get(SIZE_CLASS_LABEL)) in numbers
        }
        units = {uid: self._units(pod) for uid, pod in pods.items()}
        lowered = {uid: min(each, self._lowered.get(uid, each)) for uid, each in units.items()}
        # With nowhere else to go, requests are served to the last.
        if any(each and pods[uid].ready for uid, each in lowered.items()):
            units = lowered
        classes = classify(units, present)
        state.actions += [
            Classify(pods[uid], class_label(service, number))
            for uid, number in classes.items()
            if present.get(uid) != number
        ]
        in_use = {*classes.values(), *present.values()}
        backed = {number for number in in_use if self._keep_backend(traffic, number)}
        ready = {uid: each for uid, each in units.items() if pods[uid].ready}
        served = {n: each for n, each in capacities(ready, present).items() if n in backed}
        body = route_body(service, traffic, weights(served))
        if self._route and self._route.essence == route_essence(body["spec"]):
            self._remove_backends(in_use)
            for uid in self._lowered if classes == present else ():
                state.keep_waiting(self._timer(uid), DRAIN_SECONDS)
        else:
            self._keep("HTTPRoute", self._route, body)
        for uid in self._lowered:
            if self._timer(uid) in state.history.waits:
                state.keep_waiting(self._timer(uid), DRAIN_SECONDS)
        return self._condition(sum(present.get(uid) in served for uid in ready))

    def _condition(self, pods: int) -> ConditionState:
        backoffs = self._state.history.backoffs
        for kind in ("HTTPRoute", "Service"):
            if refusal := backoffs.get((kind, self._service.edition)):
                return ConditionState(False, refusal.reason, refusal.message)
        if self._route and self._route.rejection:
            return ConditionState(False, "NotAccepted", self._route.rejection)
        message = f"HTTPRoute {self._service.name} spreads requests over {plural(pods, 'pod')}."
        return ConditionState(True, "Weighted", message) if pods and self._route else _NO_PODS

    def _units(self, pod: PodRecord) -> float:
        """A private service's units are not known, so its cores stand for them."""
        assert pod.sizing
        grant = self._plan.grants_by_node.get(pod.node)
        if self._service.is_private:
            return pod.sizing.cores or 1.0
        told = pod.sizing.units
        return min(told, grant.units or told) if grant else told

    def _timer(self, uid: str) -> Hashable:
        return "drained", uid, self._lowered[uid]

    def _own(self, record: OwnedRecord | None) -> OwnedRecord | None:
        return record if record and record.owner_uid == self._service.uid else None

    def _backend(self, number: int) -> OwnedRecord | None:
        key = f"{self._service.namespace}/{backend_name(self._service, number)}"
        return self._own(self._routing.services.get(key))

    def _keep_backend(self, traffic: Traffic, number: int) -> bool:
        """Returns whether the Service is there, and ours."""
        present, body = self._backend(number), backend_body(self._service, traffic, number)
        if not present or present.essence != service_essence(body["spec"]):
            self._keep("Service", present, body)
        return present is not None

    def _remove_backends(self, in_use: set[int]) -> None:
        for number in range(MAX_CLASSES):
            if number not in in_use and (present := self._backend(number)):
                self._keep("Service", present, None)

    def _keep(self, kind: str, present: OwnedRecord | None, body: Body | None) -> None:
        state = self._state
        refusal = state.history.backoffs.get((kind, self._service.edition))
        if refusal and refusal.retry_at > state.now:
            state.look_again_at(refusal.retry_at)
        else:
            key = present.key if present else key_of(body or {})
            state.actions.append(KeepObject(self._service, kind, key, present, body))
