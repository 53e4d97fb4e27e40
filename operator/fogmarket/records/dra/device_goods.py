"""Devices as goods: resources of the nodes, and requests of the pods, like any other.

Each set of devices that a class or a claim selects is one good. A request takes from its own good
and from every good that contains it, so a claim for a large GPU also uses up one of all GPUs.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any

from fogmarket.api.errors import printable
from fogmarket.records.bodies import NOTHING, Resources, shared
from fogmarket.records.dra.device_selectors import SelectorError, selects_device
from fogmarket.records.dra.devices import (
    ClaimReference,
    Device,
    DeviceClaimRecord,
    DeviceClassRecord,
    Selection,
    SliceRecord,
    TaintRuleRecord,
)
from fogmarket.records.nodes import NodeRecord
from fogmarket.records.pods import PodRecord
from fogmarket.records.resources import total
from fogmarket.records.sized.templates import digest
from fogmarket.records.verdicts import TurnedDown

CLASS_PREFIX = "deviceclass.resource.kubernetes.io/"
"""Kubernetes' own name for a class as a resource."""
MOST_SELECTIONS = 8
"""Distinct selectors in one namespace's claims. Each may add a good to the whole market."""
_ALL_TAKEN = "cannot allocate all claims"


class Catalogue:
    """What each selection costs, and which devices each good has."""

    def __init__(
        self,
        slices: tuple[SliceRecord, ...],
        classes: tuple[DeviceClassRecord, ...],
        selections: tuple[Selection, ...],
        from_plugins: frozenset[str],
        rules: tuple[TaintRuleRecord, ...],
    ) -> None:
        newest: dict[tuple[str, str], int] = defaultdict(int)
        for each in slices:
            newest[each.pool] = max(newest[each.pool], each.generation)
        current = [each for each in slices if each.generation == newest[each.pool]]
        devices, published = (
            [d for s in current for d in s.devices],
            Counter(s.pool for s in current),
        )
        self.withdrawn = {
            device.id
            for each in current
            for device in each.devices
            if device.is_tainted
            or published[each.pool] < each.slices_in_its_pool
            or any(rule.taints(device) for rule in rules)
        }
        """They stay with their holders, and are given to nobody else."""
        self.problems: dict[Selection, str] = {}
        members: dict[Selection, frozenset[Device]] = {}
        for kind in classes:
            self._select(Selection(kind.name), kind.selectors, devices, members)
        for selection in selections:
            if (whole := Selection(selection.device_class)) in members:
                self._select(selection, selection.selectors, members[whole], members)
            else:
                self.problems[selection] = self.problems.get(whole, "")
        # Of several classes with one extended resource, Kubernetes takes the newest.
        by_age = sorted(
            sorted(classes, key=lambda c: c.name, reverse=True), key=lambda c: c.created
        )
        backed = {
            each.extended_resource: Selection(each.name)
            for each in by_age
            if each.extended_resource
        }
        # A selection that rules out all of its class's devices is a good that no node has.
        members = {
            each: own
            for each, own in members.items()
            if members[Selection(each.device_class)] and each not in self.problems
        }
        self.goods = {name: members[each] for name, each in backed.items() if each in members}
        named = {own for name, own in self.goods.items() if name not in from_plugins}
        for selection, own in members.items():
            if own not in named:
                suffix = f".{digest(selection.selectors)[:5]}" if selection.selectors else ""
                self.goods[CLASS_PREFIX + selection.device_class + suffix] = own
                named.add(own)
        self.costs = {
            selection: [name for name, others in self.goods.items() if own <= others]
            for selection, own in members.items()
        }
        self.backed = {name: each for name, each in backed.items() if name not in from_plugins}
        self.backed |= {CLASS_PREFIX + each.name: Selection(each.name) for each in classes}
        self.requestable = frozenset({*self.backed, *backed})
        """With the resources that come from a device plugin on some nodes."""

    def _select(
        self,
        selection: Selection,
        selectors: tuple[str, ...],
        devices: Iterable[Device],
        members: dict[Selection, frozenset[Device]],
    ) -> None:
        try:
            own = [d for d in devices if all(selects_device(each, d.facts) for each in selectors)]
        except SelectorError as error:
            self.problems[selection] = (
                f"has a selector that cannot be evaluated ({printable(str(error), 120)})"
            )
            return
        members[selection] = frozenset(own)
        if problem := max((device.problem for device in own), default=""):
            self.problems[selection] = problem


_catalogue = lru_cache(maxsize=2)(Catalogue)


class DeviceGoods:
    """For one moment of the cluster. `records` are by kind, then by key."""

    def __init__(self, records: Mapping[str, Mapping[str, Any]], pods: Iterable[PodRecord]) -> None:
        slices, classes, nodes = (
            records.get(kind, {}) for kind in ("ResourceSlice", "DeviceClass", "Node")
        )
        self._claims: Mapping[str, DeviceClaimRecord] = records.get("ResourceClaim", {})
        self._templates: Mapping[str, DeviceClaimRecord] = records.get("ResourceClaimTemplate", {})
        by_namespace: dict[str, set[Selection]] = defaultdict(set)
        for claim in (*self._claims.values(), *self._templates.values()):
            by_namespace[claim.namespace].update(s for s, _ in claim.requests if s.selectors)
        selections = {s for own in by_namespace.values() for s in sorted(own)[:MOST_SELECTIONS]}
        extended = {each.extended_resource for each in classes.values()} - {""}
        self._catalogue = _catalogue(
            tuple(slices.values()),
            tuple(classes[name] for name in sorted(classes)),
            tuple(sorted(selections)),
            frozenset(r for r in extended if any(n.allocatable.get(r) for n in nodes.values())),
            tuple(records.get("DeviceTaintRule", {}).values()),
        )
        self._with_withdrawn = {
            key: claim
            for key, claim in self._claims.items()
            if not self._catalogue.withdrawn.isdisjoint(claim.allocated)
        }
        self._known = selections | set(map(Selection, classes))
        self._supply = self._count_supply()
        self._payers: dict[tuple[str, str], PodRecord] = {}
        """For each shared claim, the pod that is charged for it."""
        sharing = [pod for pod in pods if pod.shared_claims and not pod.finished]
        for pod in sorted(
            sharing, key=lambda p: (not p.node, not p.live, p.gated, p.created, p.name)
        ):
            for name in pod.shared_claims:
                self._payers.setdefault((pod.namespace, name), pod)
                if pod.live:
                    self._payers.setdefault((pod.namespace, f"{name} next"), pod)

    @property
    def backed_resources(self) -> frozenset[str]:
        """The extended resources that stand for devices."""
        return self._catalogue.requestable

    def node_with_devices(self, node: NodeRecord) -> NodeRecord:
        if not (devices := self._supply.get(node.name)):
            return node
        stated = {
            name: amount
            for name, amount in node.allocatable.items()
            if amount or name not in devices
        }
        return replace(node, allocatable=shared({**devices, **stated}))

    def concerns(self, pod: PodRecord) -> bool:
        return bool(pod.device_claims) or not self._catalogue.requestable.isdisjoint(pod.request)

    def charged(self, pod: PodRecord, *, one_bids: bool = False) -> PodRecord:
        """The pod, with its devices in its request.

        A shared claim is charged to one of the pods that run with it. While none does, any of them
        may be the first. With `one_bids`, the others then stand back, so that it is bought once.
        """
        if not self.concerns(pod):
            return pod
        request, own, is_gated = dict(pod.request), [], pod.gated
        for reference in pod.device_claims:
            key = reference.claim if pod.node else f"{reference.claim} next"
            payer = None if reference.template else self._payers.get((pod.namespace, key))
            if payer is None or payer.key == pod.key or not payer.node:
                own.append(reference)
                is_gated |= one_bids and payer is not None and payer.key != pod.key
        devices, problem = self.needs(pod.namespace, own)
        for name in pod.request.keys() & self._catalogue.backed.keys():
            selection, count = self._catalogue.backed[name], request.pop(name)
            devices = total(
                [devices, dict.fromkeys(self._catalogue.costs.get(selection, ()), count)]
            )
            if why := self._catalogue.problems.get(selection):
                problem = f"its request for {name} {why}"
            if selection not in self._catalogue.costs and selection not in self._catalogue.problems:
                request[name] = count
        # The scheduler passes over nodes whose devices are taken, so it says nothing of those.
        is_priced = not problem and bool(devices or request.keys() & self._catalogue.goods.keys())
        lacks_room = is_priced and pod.turned_down and _ALL_TAKEN in pod.scheduler_says
        return replace(
            pod,
            request=shared(total([request, devices])),
            stated_request=pod.request,
            device_claims=tuple(own),
            unpriced=problem,
            holds_a_withdrawn_device=bool(pod.node) and self._holds_a_withdrawn_device(pod),
            gated=is_gated,
            needs_reserving=True,
            turned_down=TurnedDown.FOR_ROOM if lacks_room else pod.turned_down,
        )

    def _holds_a_withdrawn_device(self, pod: PodRecord) -> bool:
        """One that an unpriced claim holds is not for sale, so it keeps its pod from nothing."""
        named = {f"{pod.namespace}/{each.claim}" for each in pod.device_claims}
        return any(
            (key in named or (claim.namespace == pod.namespace and pod.name in claim.reserved_for))
            and not self._problem(claim)
            for key, claim in self._with_withdrawn.items()
        )

    def needs(self, namespace: str, references: Iterable[ClaimReference]) -> tuple[Resources, str]:
        """The goods that these claims take, and why some cannot be priced."""
        needs, problem = Counter[str](), ""
        for template, name in references:
            claim = self._claims.get(f"{namespace}/{name}") or self._templates.get(
                f"{namespace}/{template}"
            )
            why = "is not known" if claim is None else self._problem(claim)
            if claim is None or why:
                problem = f"claim {printable(template or name, 253)} {why}"
                continue
            for selection, count in claim.requests:
                needs.update(dict.fromkeys(self._catalogue.costs.get(selection, ()), count))
        return {name: float(count) for name, count in needs.items()} or NOTHING, problem

    def _problem(self, claim: DeviceClaimRecord) -> str:
        for selection, _ in claim.requests:
            if Selection(selection.device_class) not in self._known:
                return f"names the unknown DeviceClass {printable(selection.device_class, 253)}"
            if selection not in self._known:
                return f"is beyond the {MOST_SELECTIONS} kinds of selector that a namespace may use"
            if problem := self._catalogue.problems.get(selection):
                return problem
        return claim.problem

    def _count_supply(self) -> dict[str, dict[str, float]]:
        """Less the devices that are out of use, and those that are held without being charged."""
        held = {d: bool(self._problem(c)) for c in self._claims.values() for d in c.allocated}
        supply: dict[str, dict[str, float]] = defaultdict(lambda: defaultdict(float))
        for name, devices in self._catalogue.goods.items():
            for device in devices:
                is_withdrawn = device.id in self._catalogue.withdrawn
                supply[device.node][name] += not held.get(device.id, is_withdrawn)
        return dict(supply)
