"""Where a pod may bind: in an open place of its own, or in free room.

Room is free if it is granted to nobody, and nobody else waits for it. Binding there needs no word
from the operator, which adopts the pod in its next round.
"""

from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from fogmarket.api.fogmarket import Bound
from fogmarket.records.node_index import Mask, term_of
from fogmarket.records.pods import PodRecord, footprint
from fogmarket.records.resources import Floats, less, shortages, total
from fogmarket.records.verdicts import TurnedDown, Verdict
from fogmarket.scheduler import reasons
from fogmarket.scheduler.account import Account
from fogmarket.scheduler.cache import PodKind, QuotaCache, kind_of
from fogmarket.scheduler.room import Need, without

SHORTLIST = 100
_SAMPLER = np.random.default_rng()


class NodeOffer(NamedTuple):
    """A pod that has passed the filter, and may land on any of these nodes."""

    pod: PodRecord
    nodes: Sequence[str]


class Admission:
    """Good for as long as the cache does not change."""

    def __init__(self, cache: QuotaCache, offers: Sequence[NodeOffer] = ()) -> None:
        self._cache, self._room = cache, cache.room()
        self._index = self._room.index
        self._offers = [(each.pod, self._index.named(each.nodes)) for each in offers]
        charges = [(self._need(pod), nodes) for pod, nodes in self._offers]
        self._unrequested = without(self._room.unrequested, charges)
        self._unused = without(self._room.unused, charges)
        self._ungranted = without(self._room.ungranted, charges)
        self._awaited: dict[PodKind, tuple[Need, Floats]] | None = None

    def passes(self, pod: PodRecord, *, is_chosen: bool = False) -> Mask:
        """A node that `is_chosen` has passed the filter, and does not give way to waiting pods."""
        room, account = self._room, self._cache.account_of(pod)
        if self._limit_reached(pod, is_chosen=is_chosen):
            return np.zeros_like(room.traded)
        passing = self._outside_the_market(pod)
        if passing.any():
            passing = passing & room.fits(footprint(pod), self._unrequested)
        if account is None and pod.enrolled_as and pod.namespace in self._cache.once_enrolled:
            # Its namespace has left, and the pod cannot be given back to the default scheduler.
            passing = passing | room.fits(self._need(pod), self._ungranted)
        if account is None or self._cache.settings.dry_run:
            return passing
        need = self._need(pod)
        fitting = room.fits(need, self._unused) & room.traded
        if not fitting.any() or self._cache.shares_a_victims_device(pod):
            return passing
        free = self._free_room(pod, account)
        if not is_chosen and (account.service.key, account.pod_set(pod)) in self._cache.claiming:
            free = np.zeros_like(free)
        if free.any() and not is_chosen:
            others = (each for kind, each in self._waiting().items() if kind != kind_of(pod))
            free &= room.fits(need, without(self._ungranted, others))
        passing = passing | free
        if (fitting & ~passing).any():
            passing |= fitting & self._open_places(pod, account)
        return passing

    def refusals(
        self, pod: PodRecord, nodes: Sequence[str], *, is_chosen: bool = False
    ) -> list[str]:
        """For each node the reason, or nothing."""
        passing, known = self.passes(pod, is_chosen=is_chosen), self._index.position.get
        words = [*np.where(passing, "", self._reasons(pod)).tolist(), reasons.UNKNOWN_NODE]
        return [words[known(name, -1)] for name in nodes]

    def passed(self, pod: PodRecord, nodes: Sequence[str], *, is_chosen: bool = False) -> list[str]:
        passing, known = self.passes(pod, is_chosen=is_chosen), self._index.position
        return [name for name in nodes if name in known and passing[known[name]]]

    def shortlist(self, pod: PodRecord, nodes: Sequence[str]) -> list[str]:
        """Of the nodes that pass, those worth scoring, which is most of the scheduler's work.

        The stock scheduler too scores only a sample of a large cluster. For a pod without
        preferences it likes an empty node best, unless it spreads replicas or avoids a taint. So
        half of ours are the emptiest, and the others come from all over.
        """
        constraints = pod.constraints
        if len(nodes) <= SHORTLIST or constraints.preferred_nodes or constraints.preferred_pods:
            return self.passed(pod, nodes)
        shuffled = _SAMPLER.permutation(np.flatnonzero(self.passes(pod)))
        emptiest = shuffled[np.argsort(-self._room.emptiness(self._need(pod))[shuffled])]
        left, chosen = set(nodes), list[str]()
        for order, most in (emptiest, SHORTLIST // 2), (shuffled, SHORTLIST):
            names = (self._index.nodes[at].name for at in order.tolist())
            chosen += islice(filter(left.__contains__, names), most - len(chosen))
            left.difference_update(chosen)
        return chosen

    def granted_nodes(self, pod: PodRecord) -> Mask:
        """Where it passes, and has an open place."""
        account = self._cache.account_of(pod)
        return self.passes(pod) & (self._open_places(pod, account) if account else False)

    def has_room(self, pod: PodRecord, node: str) -> bool:
        position = self._index.position.get(node)
        return position is not None and bool(
            self._room.fits(self._need(pod), self._unused)[position]
        )

    def verdict(self, pod: PodRecord, offered: Sequence[str]) -> Verdict:
        """In the shorter of its two forms."""
        ruled_out = np.flatnonzero(self._candidates(pod) & ~self._index.named(offered)).tolist()
        if len(ruled_out) > len(offered):
            return Verdict(True, frozenset(offered), pod.woken)
        return Verdict(False, frozenset(self._index.nodes[at].name for at in ruled_out), pod.woken)

    def placeable(self, pod: PodRecord) -> Mask:
        """By its verdict."""
        if pod.verdict is None or pod.turned_down is TurnedDown.BY_SCHEDULER:
            return np.zeros_like(self._room.traded)
        return self._candidates(pod) & self._index.in_verdict(pod.verdict)

    def _candidates(self, pod: PodRecord) -> Mask:
        return np.logical_and(self._index.allowed_by(pod.constraints), self._room.schedulable)

    def _outside_the_market(self, pod: PodRecord) -> Mask:
        if self._cache.settings.dry_run:
            return np.ones_like(self._room.traded)
        return ~self._room.traded & (pod.namespace in self._cache.enrolled)

    def _limit_reached(self, pod: PodRecord, *, is_chosen: bool = False) -> Bound | None:
        """A pod without a place of its own must also leave room for those that have one."""
        cache = self._cache
        bounds = [each for each in cache.settings.bounds_over.get(pod.namespace, ()) if each.limit]
        if not bounds or cache.settings.dry_run:
            return None
        account, need = cache.account_of(pod), footprint(pod)
        has_a_place = is_chosen or (account and account.places(pod, held_back_too=True).any())
        for bound in bounds:
            offered = (p for p, _ in self._offers if p.namespace in bound.namespaces)
            taken = [cache.held_under(bound), *(footprint(p) for p in offered if p.uid != pod.uid)]
            taken += [] if has_a_place else [cache.granted_and_empty(bound)]
            counted = {name: need[name] for name in bound.limit.keys() & need.keys()}
            if shortages(counted, less(bound.limit, total(taken))):
                return bound
        return None

    def _need(self, pod: PodRecord) -> Need:
        account = self._cache.account_of(pod)
        return account.size(pod.request).need if account else footprint(pod)

    def _offered(self, account: Account) -> Iterator[tuple[PodRecord, Mask]]:
        return (each for each in self._offers if self._cache.account_of(each[0]) is account)

    def _open_places(self, pod: PodRecord, account: Account) -> Mask:
        places, pod_set = account.places(pod), account.pod_set(pod)
        for other, nodes in self._offered(account):
            places -= nodes * (account.pod_set(other) == pod_set)
        # Its replicas may have used up the cap in free room, before the grants have followed.
        spec = account.service.spec
        if spec and spec.max_units is not None and account.runs_all_it_is_granted(pod):
            places *= self._within_cap(pod, account, is_placed=True)
        return np.asarray(places > 0)

    def _free_room(self, pod: PodRecord, account: Account) -> Mask:
        service, settings = account.service, self._cache.settings
        spec, namespace = service.spec, service.namespace
        if (
            spec is None
            # A gang's places open together, or some of its pods could be left without one.
            or (pod.is_in_a_gang and not (pod.role.is_inferred and self._cache.is_operator_silent))
            or self._cache.awaits_its_head(pod)
            or spec.budget == 0
            or service.is_private
            or service.status.state in ("MarketFull", "NamespaceFull")
            or settings.budget_of(namespace, namespace in self._cache.enrolled) == 0
            or not all(group.budget for group in settings.groups_above(namespace))
        ):
            return np.zeros_like(self._room.traded)
        free = self._room.fits(self._need(pod), self._ungranted) & self._room.traded
        free &= self._index.matching(term_of(spec.node_selector))
        if spec.max_units is not None and free.any():
            has_a_place = bool(account.places(pod, held_back_too=True).any())
            free &= self._within_cap(pod, account, is_placed=has_a_place)
        return free

    def _within_cap(self, pod: PodRecord, account: Account, *, is_placed: bool) -> Mask:
        """The empty places count too, unless one of them is this pod's."""
        spec, traded = account.service.spec, self._room.traded
        cap = np.inf if spec is None or spec.max_units is None else spec.max_units
        tallies = [tally for node, tally in account.tallies.items() if traded[node]]
        taken = sum(t.running_units + (0 if is_placed else t.empty_units) for t in tallies)
        taken += sum(account.size(p.request).units.max() for p, _ in self._offered(account))
        return np.broadcast_to(
            taken + account.size(pod.request).units <= cap * (1 + 1e-9), traded.shape
        )

    def _waiting(self) -> Mapping[PodKind, tuple[Need, Floats]]:
        """The refused pods that have no place, counted on each free node that suits one."""
        if self._awaited is None:
            self._awaited, cache = {}, self._cache
            for kind, speakers in cache.with_verdict.items():
                pod = next(iter(speakers.values()))
                if not (account := cache.account_of(pod)) or self._limit_reached(pod):
                    continue
                if (suits := self._free_room(pod, account)).any():
                    pods = len(cache.unbound[kind]) - account.places(pod, held_back_too=True).sum()
                    if pods > 0:
                        self._awaited[kind] = self._need(pod), (suits & self.placeable(pod)) * pods
        return self._awaited

    def _reasons(self, pod: PodRecord) -> np.ndarray:
        """Few, and without figures, since each change is written to every pod that waits."""
        if bound := self._limit_reached(pod):
            return np.array(reasons.at_the_limit(bound))
        if account := self._cache.account_of(pod):
            is_due = account.places(pod, held_back_too=True) > 0
            usual = reasons.no_room(pod, account.service)
            words = np.where(is_due, reasons.HELD_BACK, usual)
        else:
            words = np.array(reasons.unclaimed(self._cache.services_in(pod.namespace)))
        if self._cache.settings.headroom_percent:
            room, need = self._room, self._need(pod)
            is_in_headroom = room.fits(need, self._unrequested) & ~room.fits(need, self._unused)
            words = np.where(is_in_headroom & bool(account), reasons.HEADROOM, words)
        return np.where(self._outside_the_market(pod), reasons.NODE_FULL, words)
