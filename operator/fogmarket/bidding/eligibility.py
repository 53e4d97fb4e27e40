"""Where a service can run, and why not elsewhere. Bids, private bundles and `explain` all ask here.

Nodes pass through the filters in order, each narrowing the one before. The first that drops a
node is why the service is not there, and the first that drops them all is why it cannot bid.
A node where a pod already runs stays eligible for that pod, even if no new one may start there.

The last filter is the scheduler's own verdict. The others say in advance what can be known from
the objects alone, which is all there is for files, for sized pods and for pods not yet tried.
"""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import Enum
from functools import cache, cached_property
from itertools import groupby
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from fogmarket.api.errors import printable
from fogmarket.api.fogservice import FogServiceSpec
from fogmarket.api.selectors import NODE_NAME, Requirement, Term
from fogmarket.bidding.demand import Demand
from fogmarket.bidding.lessons import Exclusion
from fogmarket.bidding.supply import Supply
from fogmarket.bidding.ties import Ties
from fogmarket.records.bodies import NOTHING, Labels
from fogmarket.records.constraints import Constraints, read_constraints, tolerations_of
from fogmarket.records.membership import ServicePods
from fogmarket.records.memo import Memo
from fogmarket.records.node_index import Mask, term_of
from fogmarket.records.nodes import NodeRecord
from fogmarket.records.phrases import ConditionState, amount_text, no_node_has, some
from fogmarket.records.pods import PodRecord, claims_of
from fogmarket.records.resources import Floats
from fogmarket.records.services import Grant, ServiceRecord
from fogmarket.records.sized.templates import pod_spec_of
from fogmarket.records.snapshot import Snapshot
from fogmarket.records.verdicts import TurnedDown

VolumeTerms = tuple[tuple[Term, ...], ...]
"""For each volume that is tied to nodes, the alternatives that select those nodes."""
PodKinds = dict[tuple[Constraints, VolumeTerms], list[PodRecord]]

HEADROOM = "Only the FogMarket's headroomPercent keeps its next pod off a node."
_RETRY_SECONDS = 5.0
"""How long the scheduler is given to try a pod's replicas again, once that pod is bound."""


class NoBid(Exception):
    """A service cannot take part in this round."""

    def __init__(self, reason: str, message: str) -> None:
        super().__init__(message)
        self.condition = ConditionState(False, reason, message)


class Filter(Enum):
    """Each value says why the filter drops one node."""

    SERVICE_SELECTOR = "its spec.nodeSelector does not match that node"
    POD_SELECTOR = "its pods' node selector or affinity rules that node out"
    VOLUMES = "its pods' volumes cannot be reached from that node"
    TAINTS = "it does not tolerate the taint {taints}"
    HOST_PORTS = "a host port that its pods need is taken there"
    TOPOLOGY = "anti-affinity or a spread constraint keeps its pods off that node"
    NODE_STATE = "that node is {state}"
    UNBINDABLE = "the scheduler rules that node out: {cause}"


# The reason and message where a filter drops every node that is left.
_NOWHERE = {
    Filter.SERVICE_SELECTOR: (
        "NoMatchingNode",
        "spec.nodeSelector matches none of the {count} traded nodes.",
    ),
    Filter.POD_SELECTOR: (
        "NoMatchingNode",
        "The pods' own node selector or affinity matches none of the service's nodes.",
    ),
    Filter.VOLUMES: ("NoMatchingNode", "No matching node can reach the pods' volumes."),
    Filter.TAINTS: (
        "UntoleratedTaint",
        "Every matching node has a taint that is not tolerated: {taints}.",
    ),
    Filter.HOST_PORTS: ("NoMatchingNode", "On every matching node, a host port is taken."),
    Filter.TOPOLOGY: ("NoMatchingNode", "Every matching node lacks a label of the topology."),
    Filter.NODE_STATE: (
        "NodesUnavailable",
        "Every matching node is cordoned or not ready: {names}.",
    ),
    Filter.UNBINDABLE: ("Unbindable", "The scheduler rules out every node: {cause}."),
}
# Where the matching nodes are dropped for several causes, each cause is named with its nodes.
_AMONG_OTHERS = {
    Filter.VOLUMES: "{names} cannot reach the pods' volumes",
    Filter.TAINTS: "{names} would need a toleration for {taints}",
    Filter.HOST_PORTS: "a host port is taken on {names}",
    Filter.TOPOLOGY: "anti-affinity or a spread constraint rules out {names}",
    Filter.NODE_STATE: "a cordon or an outage rules out {names}",
    Filter.UNBINDABLE: "the scheduler rules out {names} ({cause})",
}


class _Bindable(NamedTuple):
    """Where the scheduler has not ruled out one more pod, why elsewhere, and until when."""

    nodes: Mask
    cause: str
    expires: float = np.inf


@dataclass(frozen=True)
class Eligibility:
    """Many bids may share one, so its arrays must not be changed."""

    supply: Supply
    passed: dict[Filter, Mask]
    """The nodes that are left after each filter."""
    admits_new: Mask
    """Where a new pod may start, or a sized pod grow."""
    most_pods: Floats
    """The most pods that each node could run if it had room for all."""
    most_in_all: float
    unbindable_cause: str
    expires: float
    """When it will change with time alone."""

    @cached_property
    def nodes(self) -> Mask:
        return self.passed[Filter.UNBINDABLE]

    def require_a_node(self, up_to: Filter = Filter.UNBINDABLE) -> None:
        """Raises NoBid."""
        if self.passed[up_to].any():
            return
        if not self.supply.nodes:
            raise NoBid("NoNodes", "The market has no nodes: none exists, or none is traded.")
        before, dropped = np.ones_like(self.nodes), {}
        for each, left in self.passed.items():
            if each in _AMONG_OTHERS and (before & ~left).any():
                dropped[each] = before & ~left
            if not left.any():
                reason, message = _NOWHERE[each]
                if len(dropped) < 2:
                    raise NoBid(reason, self._worded(message, self.supply.among(before)))
                causes = (
                    self._worded(_AMONG_OTHERS[cause], self.supply.among(nodes))
                    for cause, nodes in dropped.items()
                )
                raise NoBid(reason, f"No matching node can be used: {'; '.join(causes)}.")
            before = left

    def with_room_for(self, demand: Demand, smallest: str) -> Mask:
        """Where its smallest grant fits; elsewhere it would pay and run nothing. Raises NoBid."""
        needs, fits = demand.least_needs(), self.nodes
        for name, amount in needs.items():
            fits = fits & (amount / (1 + 1e-13) <= self.supply.of(name))
        if not fits.any():
            self.require_a_node()
            raise self._no_room(needs, smallest)
        return fits

    def _no_room(self, needs: dict[str, Floats], smallest: str) -> NoBid:
        supply, has = self.supply, self.nodes.copy()
        for name, amount in needs.items():
            here = (amount == 0) | (supply.allocatable.get(name, np.zeros(1)) > 0)
            if not (here & self.nodes).any():
                return NoBid("MissingResource", _missing(name, supply) + self._elsewhere(here))
            has &= here
        if not has.any():
            names = some(sorted(needs), 6)
            return NoBid("MissingResource", f"No matching node has all of {names}.")
        roomy = np.all([need <= supply.of(name) for name, need in needs.items()], axis=0)
        message = _too_large(needs, has, supply, smallest) + self._elsewhere(roomy)
        unsold = (need <= supply.with_headroom(name) for name, need in needs.items())
        if np.logical_and.reduce([has, *unsold]).any():
            message += f" {HEADROOM}"
        return NoBid("DoesNotFit", message)

    def _elsewhere(self, would_do: Mask) -> str:
        """Why a node that has what is lacking cannot be used."""
        for node in np.flatnonzero(would_do & ~self.nodes)[:1]:
            return f" Node {self.supply.nodes[node].name} would do, but {self.why_not(node)}."
        return ""

    def why_not(self, node: int, demand: Demand | None = None) -> str:
        """Empty if the service may run there."""
        for each, left in self.passed.items():
            if not left[node]:
                state = self.supply.states[node].value
                return self._worded(each.value, [self.supply.nodes[node]], state)
        for name, (need,) in demand.on(np.array([node])).least_needs().items() if demand else ():
            if need > (offered := self.supply.of(name)[node]) * (1 + 1e-13):
                return (
                    f"it needs {amount_text(name, need)} of {name} at the least, and that node "
                    f"sells {amount_text(name, offered)}"
                    if offered
                    else f"that node has no {name} to sell"
                )
        return ""

    def _worded(self, text: str, nodes: list[NodeRecord], state: str = "") -> str:
        taints = some(sorted({str(taint) for node in nodes for taint in node.taints}))
        names, cause = some([node.name for node in nodes]), self.unbindable_cause
        return text.format(count=len(nodes), names=names, taints=taints, state=state, cause=cause)


class NodeFilters:
    """Runs the filters on one snapshot."""

    def __init__(
        self,
        snapshot: Snapshot,
        supply: Supply,
        members: Mapping[str, ServicePods],
        exclusions: Mapping[str, Exclusion],
        memo: Memo,
    ) -> None:
        self.snapshot, self.supply, self._exclusions = snapshot, supply, exclusions
        self.members, self._index, self.ties = members, supply.index, Ties(snapshot)
        self._everywhere = np.ones_like(supply.open)
        self._open_to = cache(self._nodes_open_to)
        self.memo = memo

    def for_service(self, service: ServiceRecord, spec: FogServiceSpec) -> Eligibility:
        """By the pods that it selects; if there are none, by its template and tolerations."""
        members = self.members[service.key]
        if pods := members.wanted(self.supply.index.position):
            return self.for_pods(f"{service.key}#", spec, pods)
        template = pod_spec_of(spec)
        own = read_constraints(template, NOTHING, service.namespace)
        tolerations = tolerations_of(spec.tolerations) + own.tolerations
        constraints = Constraints(own.required, own.any_of, tolerations, own.host_ports)
        volumes = self.volumes_of(service.namespace, claims_of("", template))
        # A sized pod stays only where its template could still run. On a lost node it serves
        # nobody, so that its units are granted again elsewhere.
        homes = self.supply.among(self.reachable(constraints, volumes) & ~self.supply.lost)
        names = {node.name for node in homes} if members.sized else ()
        staying = [pod for pod, _ in members.sized if pod.live and pod.node in names]
        ours = {pod.key for pod, _ in members.sized}
        bindable = self._bindable(service.key, staying)
        return self._filter(spec, {(constraints, volumes): staying}, bindable, ours, np.inf)

    def for_pods(
        self,
        key: str,
        spec: FogServiceSpec,
        pods: Sequence[PodRecord],
        siblings: Sequence[PodRecord] = (),
    ) -> Eligibility:
        """`siblings` are the workload's other pods, from which these may have to keep apart."""
        kinds, bindable = self.kinds(pods), self._bindable(key, pods)

        def filtered() -> Eligibility:
            return self._filter(spec, kinds, bindable, {pod.key for pod in pods}, 0, siblings)

        if not bindable.nodes.all() or self._depends_on_where_they_run(kinds):
            return filtered()
        alike = *kinds, len(pods), term_of(spec.node_selector), bindable.cause, bindable.expires
        return self.memo.recall((self.supply, *alike), filtered)

    def _depends_on_where_they_run(self, kinds: PodKinds) -> bool:
        """It does if they keep one another off nodes, or one runs where no new pod could start."""
        positions = self._index.positions
        return len(kinds) != 1 or any(
            constraints.host_ports
            or constraints.apart_by
            or constraints.spreads
            or not self._open_to(constraints, volumes)[positions(pod.node for pod in pods)].all()
            for (constraints, volumes), pods in kinds.items()
        )

    def _nodes_open_to(self, constraints: Constraints, volumes: VolumeTerms) -> Mask:
        tolerated = self._index.tolerated(constraints.tolerations)
        return self.reachable(constraints, volumes) & tolerated & self.supply.open

    def _filter(
        self,
        spec: FogServiceSpec,
        kinds: PodKinds,
        bindable: _Bindable,
        ours: set[str],
        more: float,
        siblings: Sequence[PodRecord] = (),
    ) -> Eligibility:
        """`more` is how many pods of each kind could be made besides those that exist."""
        pods = [pod for alike in kinds.values() for pod in alike]
        bound = self._index.count([pod.node for pod in pods])
        passed: dict[Filter, Mask] = defaultdict(lambda: bound > 0)
        most, in_all, admits = np.zeros_like(bound), 0.0, np.zeros_like(self.supply.open)
        for (constraints, volumes), alike in kinds.items():
            passed[Filter.POD_SELECTOR] |= self.reachable(constraints, ())
            passed[Filter.VOLUMES] |= (allowed := self.reachable(constraints, volumes))
            allowed &= self._index.tolerated(constraints.tolerations)
            passed[Filter.TAINTS] |= allowed
            allowed &= ~self._ports_taken(constraints, ours)
            passed[Filter.HOST_PORTS] |= allowed
            each, total = self._apart(constraints, allowed, bound, siblings, len(pods))
            staying = self._index.count([pod.node for pod in alike])
            admits |= each > 0
            most += np.maximum(np.minimum(each, len(alike) + more), staying)
            in_all += min(len(alike) + more, max(total, staying.sum()))
        if all(constraints.host_ports or constraints.apart_by for constraints, _ in kinds):
            most = np.minimum(most, np.maximum(bound, 1))
        passed[Filter.TOPOLOGY] = most > 0

        live = self._index.count([pod.node for pod in pods if pod.live])
        most = np.where(self.supply.open, most, live)
        passed[Filter.NODE_STATE] = most > 0

        most = np.where(bindable.nodes, most, np.minimum(most, bound))
        passed[Filter.UNBINDABLE] = most > 0

        selected = self._index.matching(term_of(spec.node_selector))
        passed = {each: passed[each] & selected for each in Filter}
        passed[Filter.SERVICE_SELECTOR] = selected
        admits &= selected & self.supply.open & bindable.nodes
        return Eligibility(
            self.supply, passed, admits, most, in_all, bindable.cause, bindable.expires
        )

    def _bindable(self, key: str, pods: Sequence[PodRecord]) -> _Bindable:
        if exclusion := self._exclusions.get(key):
            nodes = ~self._index.named(exclusion.nodes) & (not exclusion.everywhere)
            return _Bindable(nodes, exclusion.cause)
        nodes, cause = self._by_their_verdicts(pods)
        if nodes.all():
            return _Bindable(nodes, cause)
        in_doubt, expires = self._places_in_doubt(key, pods)
        return _Bindable(nodes | in_doubt, cause, expires)

    def _by_their_verdicts(self, pods: Sequence[PodRecord]) -> tuple[Mask, str]:
        tried = [pod for pod in pods if pod.turned_down and pod.pending]
        ways = {pod.turned_down for pod in tried}
        if ways == {TurnedDown.BY_SCHEDULER}:
            return self._tainted & ("taint" in tried[0].scheduler_says), scheduler_cause(tried[0])
        verdicts = {
            p.verdict for p in tried if p.verdict and p.turned_down is TurnedDown.BY_EXTENDER
        }
        if not verdicts or TurnedDown.FOR_ROOM in ways:
            return self._everywhere, ""
        masks = [self._index.in_verdict(each) for each in verdicts] + [self._tainted]
        return np.logical_or.reduce(masks), "for their volumes, or their ties to other pods"

    def _places_in_doubt(self, key: str, pods: Sequence[PodRecord]) -> tuple[Mask, float]:
        """The nodes whose empty places stand although the scheduler says no, and until when.

        A refusal bears no date. When the pod that spoke for its replicas is bound, what is left on
        them may be from long before, and would give their room away just as they are to take it.
        """
        until = max((pod.bound_at for pod in pods), default=0.0) + _RETRY_SECONDS
        if not 0 < until - self.snapshot.now <= 2 * _RETRY_SECONDS:
            return np.zeros_like(self.supply.open), np.inf
        service, _, pod_set = key.partition("#")
        taken, grants = Counter(pod.node for pod in pods), self._grants.get(service, ())
        empty = [each.node for each in grants if each.places_for(pod_set).pods > taken[each.node]]
        return self._index.named(empty), until if empty else np.inf

    def reachable(self, constraints: Constraints, volumes: VolumeTerms) -> Mask:
        """Where a pod's selector, affinity and volumes allow it."""
        mask = self._index.matching(constraints.required)
        for terms in (constraints.any_of, *volumes):
            mask = mask & self._index.matching_any(terms)
        return mask

    def kinds(self, pods: Sequence[PodRecord]) -> PodKinds:
        """The pods, grouped by what decides where they may go."""
        kinds: PodKinds = defaultdict(list)
        by_spec = groupby(pods, attrgetter("constraints", "namespace", "claims"))
        for (constraints, namespace, claims), alike in by_spec:
            kinds[constraints, self.volumes_of(namespace, claims)] += alike
        return kinds

    def volumes_of(self, namespace: str, claims: Sequence[str]) -> VolumeTerms:
        if not claims:
            return ()
        terms: list[tuple[Term, ...]] = []
        for claim in filter(None, (self.snapshot.claims.get(f"{namespace}/{n}") for n in claims)):
            if claim.node:
                terms.append(((Requirement(NODE_NAME, "In", (claim.node,)),),))
            elif (volume := self.snapshot.volumes.get(claim.volume)) and volume.any_of is not None:
                terms.append(volume.any_of)
        return tuple(terms)

    def has_volumes_of_its_own(self, pod: PodRecord) -> bool:
        """Ones that are tied to nodes, or may come to be."""
        claims = (self.snapshot.claims.get(f"{pod.namespace}/{name}") for name in pod.claims)
        is_unbound = any(claim and not claim.volume for claim in claims)
        return is_unbound or bool(self.volumes_of(pod.namespace, pod.claims))

    def _apart(
        self,
        constraints: Constraints,
        allowed: Mask,
        running: Floats,
        siblings: Sequence[PodRecord],
        pods: int,
    ) -> tuple[Floats, float]:
        """What host ports, anti-affinity and spread constraints leave per node, and in all."""
        most, in_all = np.where(allowed, 1.0 if constraints.host_ports else np.inf, 0.0), np.inf
        for key in constraints.apart_by:
            domains = self._domains(key, allowed)
            occupied = running + self._index.count([pod.node for pod in siblings])
            for members in domains:
                taken = occupied[members].any()
                most[members] = np.minimum(most[members], running[members] > 0 if taken else 1)
            if sum(allowed[members].sum() for members in domains) == allowed.sum():
                in_all = min(in_all, sum(most[members].any() for members in domains))
        for key, skew in constraints.spreads:
            domains = self._domains(key, allowed)
            fullest = np.zeros_like(most)
            for members in domains:
                fullest[members] = max(pods + len(siblings) - skew, 0) // len(domains) + skew
            most = np.minimum(most, fullest)
        return most, in_all

    def _domains(self, key: str, allowed: Mask) -> list[np.ndarray]:
        groups = self._index.by_label(key).items()
        return [
            members for value, members in groups if value is not None and allowed[members].any()
        ]

    def _ports_taken(self, constraints: Constraints, ours: set[str]) -> Mask:
        """Where someone else's pod holds one of these host ports."""
        holders = self._port_holders if constraints.host_ports else ()
        nodes = [
            pod.node
            for pod in holders
            if pod.key not in ours and pod.constraints.host_ports & constraints.host_ports
        ]
        return self._index.count(nodes) > 0

    @cached_property
    def labels_in(self) -> dict[str, list[Labels]]:
        """The distinct labels of each namespace's live pods."""
        found: dict[str, dict[int, Labels]] = defaultdict(dict)
        for pod in self.snapshot.pods:
            if pod.live:
                found[pod.namespace][id(pod.labels)] = pod.labels
        return {namespace: list(each.values()) for namespace, each in found.items()}

    @cached_property
    def _tainted(self) -> Mask:
        """Where the scheduler's refusal may be owed to nothing but a Preemption's taint."""
        market, since = self.snapshot.market, self.snapshot.now - _RETRY_SECONDS
        stored = (market and market.status.preemptions) or ()
        recent = (each for each in stored if (each.finished_at or np.inf) > since)
        return self._index.named(p.node for each in recent for p in each.places if p.taint)

    @cached_property
    def _grants(self) -> dict[str, Sequence[Grant]]:
        return {service.key: service.grants for service in self.snapshot.services}

    @cached_property
    def _port_holders(self) -> list[PodRecord]:
        return [
            p for p in self.snapshot.pods if p.constraints.host_ports and p.node and not p.finished
        ]


def scheduler_cause(pod: PodRecord) -> str:
    return printable(pod.scheduler_says, 400).rstrip(". ")


def _missing(resource: str, supply: Supply) -> str:
    if resource in supply.allocatable:
        return f"None of the nodes that the service may use has {resource}."
    return no_node_has(resource, supply.allocatable)


def _too_large(needs: dict[str, Floats], candidates: Mask, supply: Supply, thing: str) -> str:
    for name, amount in needs.items():
        needed, offered = np.broadcast_to(amount, candidates.shape), supply.of(name)
        if (needed > offered)[candidates].all():
            return (
                f"{thing} needs {amount_text(name, needed[candidates].min())} of {name}, and the "
                f"most that a matching node has to sell is "
                f"{amount_text(name, offered[candidates].max())}."
            )
    return f"{thing} fits on no matching node: each is short of one of {some(sorted(needs), 6)}."
