"""One pod on each node where the service has a grant, as large as that grant."""

import math

from fogmarket.acting.actions import Annotate, Create, Delete, Evict, ResizeInPlace
from fogmarket.acting.round_state import RoundState
from fogmarket.api.names import BANDWIDTH
from fogmarket.bidding.holdings import charged_at
from fogmarket.bidding.supply import NodeState
from fogmarket.clearing.service_plans import ServicePlan
from fogmarket.enforcement import pod_bodies
from fogmarket.enforcement.traffic import Route
from fogmarket.enforcement.unbindable import note_unbindable
from fogmarket.preemption.rooms import Claimant, EmptyPlace, HeldRoom, Readiness, Rooms
from fogmarket.records.bodies import Body, Resources
from fogmarket.records.pods import PodRecord
from fogmarket.records.resources import SLOTS, floor_amount, largest, less, shortages
from fogmarket.records.services import Grant
from fogmarket.records.sized.sizing import RESIZABLE, DryRun, Resize, Sizing
from fogmarket.records.sized.templates import revision_of, sized_container

BANDWIDTH_SLACK = 0.25
"""Most network plugins shape a pod only as it starts. Past this drift, it is started again."""
STALLED_SECONDS = 60.0
_ROLLOUT_PART = 0.1
_WITHDRAWN = ("Paused", "ZeroCap", "NoNamespaceBudget")


Step = Create | ResizeInPlace | Annotate | Evict


class SizedPods(Claimant):
    def __init__(
        self,
        state: RoundState,
        rooms: Rooms,
        plan: ServicePlan,
        route: Route,
        priority_class: str | None,
    ) -> None:
        super().__init__(plan.service, state.team_of(plan.service))
        assert plan.service.spec
        self.state, self.rooms, self.plan = state, rooms, plan
        self.spec = spec = plan.service.spec
        self._priority_class = priority_class
        self.report = state.reports[self.service.key]
        self.pods = state.clearing.filters.members[self.service.key].sized
        self.grants = plan.grants_by_node if spec.template else {}
        self.fixed = plan.fixed
        self.revision = revision_of(spec) if spec.template else ""
        self._steps: dict[EmptyPlace, Step] = {}
        self.route = route
        self._replacements_left = 0
        self._refusal = state.clearing.snapshot.dry_runs.get(self.service.key, DryRun()).refusal
        if self._refusal:
            self.report.add("PodRefused", self._refusal)
        self._bought = largest(
            {g.node: g.resources.get(BANDWIDTH, 0.0) for g in grants}
            for grants in (plan.grants, self.service.grants)
        )
        """The bandwidth on each node that it is granted, or was until now."""
        for pod, sizing in self.pods:
            rooms.hold(sizing.node, [] if pod.finished else [self.footprint(pod, sizing)])

    def footprint(self, pod: PodRecord, sizing: Sizing) -> Resources:
        bandwidth = sizing.bandwidth_within(self._bought.get(sizing.node, 0.0))
        return {**pod.request, SLOTS: 1, BANDWIDTH: bandwidth}

    def release(self) -> None:
        """Do whatever frees room or needs none, and note what would need some."""
        ours = {
            sizing.node: (pod, sizing)
            for pod, sizing in self.pods
            if sizing.node in self.grants
            and pod.name == pod_bodies.pod_name(self.service, sizing.node)
        }
        self._count(ours)
        for pod, sizing in self.pods:
            node_state = self.state.node_state(sizing.node)
            if pod.terminating:
                if node_state and not pod.finished:
                    self._expect_gone(pod, sizing, "to terminate")
                    self.state.look_again_at(max(charged_at(pod), self.state.now + STALLED_SECONDS))
            elif (
                node_state not in (NodeState.READY, None)
                and self.plan.condition.reason not in _WITHDRAWN
            ):
                continue
            elif ours.get(sizing.node, (None,))[0] is not pod:
                self._remove(pod, sizing, "ShareEnded", f"has no grant on {sizing.node} any more")
            elif pod.finished:
                self._replace_finished(pod, sizing)
            else:
                self._adjust(pod, sizing, self.grants[sizing.node])
        for node in sorted(self.grants.keys() - ours.keys()):
            if self.state.node_state(node) is NodeState.READY and self._heed_refusals():
                grant = self.grants[node]
                need = {**grant.resources, SLOTS: 1}
                self._grow(node, need, Create(self.service, self._body(grant)))

    def finish(self) -> None:
        """Takes the steps that have their room."""
        for place, step in self._steps.items():
            if place.room is not Readiness.NOW:
                continue
            division = self.state.history.divisions.get(place.node)
            if place.need and division and division.settles_at > self.state.now:
                self.state.look_again_at(division.settles_at)
            elif isinstance(step, Evict):
                self._evict(step)
            else:
                self.state.actions.append(step)

    def _grow(self, node: str, need: Resources, step: Step) -> None:
        """Notes a step that has to wait for room on its node."""
        self.places.append(place := EmptyPlace(self, node, need))
        self._steps[place] = step
        self.unplaced += 1

    def _count(self, ours: dict[str, tuple[PodRecord, Sizing]]) -> None:
        """Report the pods, and work out how many a rollout may still replace."""
        bound = [pod for pod, _ in ours.values() if pod.live and pod.node]
        self.report.running, self.report.waiting = len(bound), len(self.grants) - len(bound)
        self.report.awaiting_room = self.report.waiting
        if self.report.waiting:
            self.report.add("Starting", "Not every node with a grant has its pod yet.")
        down = [pod for pod, _ in ours.values() if not (pod.live and pod.ready)]
        # A pod that is being replaced counts as down while it is absent. A new one does not.
        waits = self.state.history.waits
        absent = [n for n in self.grants.keys() - ours.keys() if self._replacing(n) in waits]
        for node in (*absent, *(node for node, (pod, _) in ours.items() if pod.terminating)):
            self.state.keep_waiting(self._replacing(node))
        self._replacements_left = math.ceil(_ROLLOUT_PART * len(self.grants)) - len(
            [*down, *absent]
        )

    def _size(self, grant: Grant) -> dict[str, float]:
        """The sized container's part of the grant."""
        size = less(grant.resources, self.fixed)
        floored = {name: floor_amount(name, amount) for name, amount in size.items()}
        return {name: amount for name, amount in floored.items() if amount > 0}

    def _body(self, grant: Grant) -> Body:
        snapshot, priority_class = self.state.snapshot, self._priority_class
        return pod_bodies.pod_body(
            self.service, grant.node, grant.units or 0, self._size(grant), snapshot, priority_class
        )

    def _heed_refusals(self) -> bool:
        """Returns whether a pod may be made now."""
        return not self._refusal and self._heed_backoff(("create", self.service.edition))

    def _evict(self, eviction: Evict) -> None:
        if self.route.let_go(eviction.pod) and self.state.evict(eviction):
            # The pod may be gone before any round sees it terminate.
            self.state.keep_waiting(self._replacing(eviction.pod.node))

    def _replacing(self, node: str) -> tuple[str, str, str]:
        """The key of the wait that lasts while its pod there is being replaced."""
        return "replacing", self.service.uid, node

    def _heed_backoff(self, what: tuple[object, ...]) -> bool:
        """Reports a backoff, and asks for a round at its end. Returns whether to try now."""
        if (backoff := self.state.history.backoffs.get(what)) is None:
            return True
        self.report.add(backoff.reason, backoff.message)
        if backoff.retry_at > self.state.now:
            self.state.look_again_at(backoff.retry_at)
        return backoff.retry_at <= self.state.now

    def _expect_gone(self, pod: PodRecord, sizing: Sizing, event: str) -> None:
        self.rooms[sizing.node].expect(self.footprint(pod, sizing), f"pod {pod.key} {event}")
        if pod.node and sizing.node not in self.grants:
            self.rooms.surplus[sizing.node].append(HeldRoom(self, pod, self.footprint(pod, sizing)))

    def _remove(self, pod: PodRecord, sizing: Sizing, reason: str, why: str) -> None:
        if pod.finished or not pod.node:
            self.state.actions.append(Delete(pod))
        else:
            self._evict(Evict(self.service, pod, reason, why))
        if self.state.node_state(sizing.node) and not pod.finished:
            self._expect_gone(pod, sizing, "to be evicted")

    def _replace_finished(self, pod: PodRecord, sizing: Sizing) -> None:
        """The pod stays through its back-off, so that its logs can be read."""
        history, now = self.state.history, self.state.now
        what = "run", self.service.uid, sizing.node, sizing.revision
        self.state.keep_waiting(("finished", pod.uid))
        if ("finished", pod.uid) not in history.waits:
            message = f"Pod {pod.name} has ended, and is replaced after a back-off."
            history.back_off(what, "PodFailed", message, now, first=2, longest=300)
        if self._heed_backoff(what) or sizing.revision != self.revision:
            self.state.actions.append(Delete(pod))

    def _adjust(self, pod: PodRecord, sizing: Sizing, grant: Grant) -> None:
        size = self._size(grant)
        outdated = (sizing.revision, sizing.container) != (
            self.revision,
            sized_container(self.spec),
        )
        target = {name: size[name] for name in RESIZABLE if name in size and name in sizing.size}
        resized = any(sizing.size[name] != amount for name, amount in target.items())
        obstacle = self._why_not_in_place(pod, sizing, size, resized)
        if not (obstacle or resized) and sizing.resize in (Resize.IN_PROGRESS, Resize.ERROR):
            self.state.keep_waiting(
                what := ("resize", pod.uid, *sizing.size.items()), STALLED_SECONDS
            )
            if self.state.has_waited(what, STALLED_SECONDS):
                obstacle = f"has not finished its resize in {STALLED_SECONDS:.0f} s"
        excess = less(pod.request, grant.resources)
        if not obstacle and outdated:
            rigid = {name: amount for name, amount in excess.items() if name not in target}
            if self._is_in_the_way(sizing.node, rigid):
                obstacle = "holds more than its grant, and cannot be resized to it"
        if not pod.node:
            # If whole pods took its room first, it starts over, so that it can claim that room.
            is_crowded_out = pod.unschedulable and self._is_crowded_out(pod, sizing)
            if outdated or resized or obstacle or is_crowded_out:
                self._remove(pod, sizing, "", "")
            elif pod.unschedulable:
                note_unbindable(self.state, self.service, pod, sizing.node)
        elif obstacle:
            self._replace(pod, sizing, grant, "ResizeImpossible", obstacle)
        elif outdated and (self._replacements_left > 0 or not pod.ready):
            self._replacements_left -= pod.ready
            self._replace(pod, sizing, grant, "TemplateChanged", "has an outdated template")
        else:
            self._resize(pod, sizing, grant, target)
        if outdated:
            self.report.add("RollingOut", "Pods are being replaced from the new template.")

    def _is_crowded_out(self, pod: PodRecord, sizing: Sizing) -> bool:
        """Its node holds more than it has, now that this pod is counted there too."""
        footprint = self.footprint(pod, sizing)
        return bool(shortages(footprint, less(self.rooms.unheld(sizing.node), footprint, -1)))

    def _is_in_the_way(self, node: str, excess: Resources) -> bool:
        """Whether what a pod holds beyond its grant is granted to others."""
        plan = self.state.plan.nodes[self.state.supply.index.position[node]]
        excess = {name: amount for name, amount in excess.items() if name in plan.supply}
        return bool(shortages(excess, less(plan.supply, plan.allocated)))

    def _why_not_in_place(
        self, pod: PodRecord, sizing: Sizing, size: Resources, resized: bool
    ) -> str:
        for name in sorted(size.keys() - {*RESIZABLE, BANDWIDTH}):
            if size[name] != sizing.size.get(name, size[name]):
                return f"needs another amount of {name}, which cannot be resized"
        first = sizing.first_bandwidth
        if first and abs(size.get(BANDWIDTH, first) - first) > BANDWIDTH_SLACK * first:
            return "needs a bandwidth far from the one that it started with"
        if sizing.resize is Resize.INFEASIBLE and not resized:
            return "cannot be resized in place: its node finds that infeasible"
        if resized and (refusal := self.state.history.backoffs.get(("unresizable", pod.uid))):
            return f"cannot be resized in place: {refusal.message}"
        return ""

    def _replace(self, pod: PodRecord, sizing: Sizing, grant: Grant, reason: str, why: str) -> None:
        """A pod that is to grow serves on until the larger one has its room."""
        self.report.add("Resizing", f"Pod {pod.name} {why}, and is being replaced.")
        change = less({**grant.resources, SLOTS: 1}, self.footprint(pod, sizing))
        freed = {name: -amount for name, amount in change.items() if amount < -1e-9}
        # A template that cannot run must not be a way to keep what others are granted.
        must_go = self._is_in_the_way(sizing.node, freed)
        if not (self._heed_refusals() or must_go):
            return
        eviction = Evict(self.service, pod, reason, why, None if must_go else self._body(grant))
        if freed:
            self.rooms[sizing.node].expect(freed, f"pod {pod.key} to be replaced")
            self._evict(eviction)
        else:
            self._grow(sizing.node, change, eviction)

    def _resize(self, pod: PodRecord, sizing: Sizing, grant: Grant, target: Resources) -> None:
        """Shrink; wait until status shows it; then grow, once the room is there."""
        size = self._size(grant)
        annotations = pod_bodies.size_annotations((grant.units or 0), size)
        smaller = {name: min(amount, sizing.size[name]) for name, amount in target.items()}
        more = {name: amount - smaller[name] for name, amount in target.items()}
        footprint, bandwidth = self.footprint(pod, sizing), size.get(BANDWIDTH, 0.0)
        more[BANDWIDTH] = bandwidth - footprint[BANDWIDTH] if bandwidth else 0.0
        surplus = less(footprint, {**grant.resources, SLOTS: 1})
        freed = {name: surplus[name] for name in (*target, BANDWIDTH) if surplus[name] > 1e-9}
        stale = (bandwidth and set(sizing.bandwidths) != {bandwidth}) or not math.isclose(
            sizing.units, (grant.units or 0), rel_tol=1e-9
        )

        def in_place(to: Resources, first: dict[str, str]) -> ResizeInPlace:
            patch = pod_bodies.resize_patch(pod.uid, sizing.container, to)
            return ResizeInPlace(self.service, pod, patch, first)

        shrinks = any(smaller[name] < sizing.size[name] for name in target)
        grows = any(more[name] > 0 for name in target)
        if not (shrinks or grows or stale) and sizing.resize is Resize.DONE:
            return
        self.report.add("Resizing", f"Pod {pod.name} is being resized{_remark(sizing)}.")
        if freed and (shrinks or sizing.resize is not Resize.DONE or more[BANDWIDTH] < 0):
            self.rooms[sizing.node].expect(freed, f"pod {pod.key} to shrink")
        if (shrinks or grows) and not self._heed_backoff(("resize", pod.uid)):
            return
        if shrinks:
            fewer = (grant.units or 0) < sizing.units and more[BANDWIDTH] <= 0
            if self.route.drain(pod, grant.units or smaller.get("cpu", 1.0)):
                self.state.actions.append(in_place(smaller, annotations if fewer else {}))
        elif grows and not (freed and sizing.resize is Resize.IN_PROGRESS):
            self._grow(sizing.node, _positive(more), in_place(target, {}))
        elif sizing.resize is Resize.DONE:
            self._grow(sizing.node, _positive(more), Annotate(pod, annotations))


def _positive(amounts: Resources) -> Resources:
    return {name: amount for name, amount in amounts.items() if amount > 0}


def _remark(sizing: Sizing) -> str:
    remarks = {Resize.DEFERRED: ", which its node has deferred", Resize.ERROR: ", so far in vain"}
    return remarks.get(sizing.resize, "")
