"""Who holds what on each node. Nothing here awaits, so every call is atomic.

A change only marks its nodes as stale. They are counted again when somebody asks.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import TypeVar

from fogmarket.api.fogmarket import Bound, FogMarketSpec, parse_market_spec
from fogmarket.records.bodies import Resources
from fogmarket.records.enrolment import missing_services
from fogmarket.records.membership import claimants
from fogmarket.records.nodes import NodeRecord
from fogmarket.records.pod_set_ids import pod_set_ids
from fogmarket.records.pods import PodRecord, footprint
from fogmarket.records.resources import SLOTS, total
from fogmarket.records.services import ServiceRecord, read_service
from fogmarket.scheduler.account import Account, Assignment
from fogmarket.scheduler.claiming import ClaimingSet
from fogmarket.scheduler.namespace_holdings import NamespaceHoldings
from fogmarket.scheduler.room import Room

_REMEMBERED_LABEL_SETS = 4096
Key = TypeVar("Key")

PodKind = tuple[str, str, tuple[tuple[str, str], ...]]
"""The namespace and the finest id of pods that the scheduler treats alike.

Like bare pods may belong to different services, so their labels count too.
"""


def kind_of(pod: PodRecord) -> PodKind:
    labels = () if pod.owner_kind else tuple(pod.labels.items())
    return pod.namespace, pod_set_ids(pod).with_volumes, labels


class NamespaceAccounts:
    """Each pod is charged to one of them at most."""

    def __init__(self, accounts: dict[str, Account], is_enrolled: bool) -> None:
        self.accounts, self._is_enrolled = accounts, is_enrolled
        self._owners: dict[tuple[tuple[str, str], ...], Account | None] = {}

    def owner(self, pod: PodRecord) -> Account | None:
        if pod.sizing:
            return self.accounts.get(pod.owner_name)
        if not (pod.uses_our_scheduler or (pod.joins_with_its_namespace and self._is_enrolled)):
            return None
        if (labels := tuple(pod.labels.items())) not in self._owners:
            if len(self._owners) > _REMEMBERED_LABEL_SETS:
                self._owners.clear()
            found = claimants(pod, (account.service for account in self.accounts.values()))
            self._owners[labels] = self.accounts[found[0].name] if found else None
        return self._owners[labels]


class QuotaCache:
    def __init__(self) -> None:
        self.settings = parse_market_spec({})
        self.enrolled: set[str] = set()
        self.once_enrolled: set[str] = set()
        self.claiming: set[ClaimingSet] = set()
        self.is_operator_silent = False
        self.victims: set[str] = set()
        """The UIDs of the victims of the Preemptions under way."""
        self.reservations: dict[str, Assignment] = {}
        """By pod UID: binds that the watch has not shown yet."""
        self.unbound: dict[PodKind, dict[str, PodRecord]] = {}
        """The pods that wait for our scheduler, by UID."""
        self.turned_down: dict[PodKind, dict[str, PodRecord]] = {}
        """Those of them that it has tried."""
        self.with_verdict: dict[PodKind, dict[str, PodRecord]] = {}
        self._unbound_heads: dict[tuple[str, str], dict[str, PodRecord]] = {}
        """By namespace and application."""
        self._nodes: dict[str, NodeRecord] = {}
        self._services: dict[str, dict[str, ServiceRecord]] = defaultdict(dict)
        self._assignments: dict[str, Assignment] = {}
        self._pods_on: dict[str, dict[str, PodRecord]] = defaultdict(dict)
        self._holdings = NamespaceHoldings()
        # All below is derived from the above.
        self._room: Room | None = None
        self._namespaces: dict[str, NamespaceAccounts] = {}
        self._accounts_on: dict[str, set[Account]] = defaultdict(set)
        self._stale_namespaces: set[str] = set()
        self._stale_nodes: set[str] = set()

    def set_settings(self, settings: FogMarketSpec) -> None:
        if settings != self.settings:
            self.settings, self._room = settings, None

    def set_enrolled(self, namespace: str, is_enrolled: bool) -> None:
        if is_enrolled != (namespace in self.enrolled):
            self.enrolled ^= {namespace}
            self.once_enrolled.add(namespace)
            self._stale_namespaces.add(namespace)

    def node_changed(self, old: NodeRecord | None, new: NodeRecord | None) -> None:
        if old == new:
            return
        if new:
            self._nodes[new.name] = new
        elif old:
            self._nodes.pop(old.name, None)
        self._room = None

    def service_changed(self, old: ServiceRecord | None, new: ServiceRecord | None) -> None:
        if not (service := new or old):
            return
        own, namespace = self._services[service.namespace], self._namespaces.get(service.namespace)
        earlier = own.pop(service.name, None)
        if new and not new.terminating:
            own[service.name] = new
        if earlier == new and namespace and (account := namespace.accounts.get(service.name)):
            self._republish(account, service)
        else:
            self._stale_namespaces.add(service.namespace)

    def pod_changed(self, old: PodRecord | None, new: PodRecord | None) -> None:
        if old:
            self._index_unbound(old, None)
            # A bound pod is unbound again if etcd is restored from before its bind.
            is_replaced = new is None or new.uid != old.uid
            if is_replaced or (old.uid not in self.reservations and not _home(new or old)):
                self._assign(old.uid, None)
        if new is None:
            return
        if new.finished:
            self._assign(new.uid, None)
        elif home := _home(new):
            self._assign(new.uid, Assignment(new, home))
        self._index_unbound(new, new)

    def is_assigned(self, pod: PodRecord) -> bool:
        return pod.uid in self._assignments

    def awaits_its_head(self, pod: PodRecord) -> bool:
        heads = self._unbound_heads and self._unbound_heads.get((pod.namespace, pod.family))
        return bool(heads and not (pod.role.is_head or any(map(self.is_assigned, heads.values()))))

    def shares_a_victims_device(self, pod: PodRecord) -> bool:
        """If it started, it would keep the device that the victim is evicted for."""
        uids = self.victims & self._assignments.keys() if pod.shared_claims else ()
        victims = (self._assignments[uid].pod for uid in uids)
        shared = set(pod.shared_claims)
        return any(v.namespace == pod.namespace and shared & set(v.shared_claims) for v in victims)

    def pods(self) -> Iterator[PodRecord]:
        """Those that have a node, and those that the scheduler may be giving one."""
        yield from (each.pod for each in self._assignments.values())
        yield from (next(iter(alike.values())) for alike in self.unbound.values())

    def reserve(self, assignment: Assignment) -> None:
        self._assign(assignment.pod.uid, assignment)
        self.reservations[assignment.pod.uid] = assignment

    def release(self, assignment: Assignment) -> None:
        """Gives back this very reservation; not a later one, nor a pod since seen bound."""
        if self.reservations.get(assignment.pod.uid) is assignment:
            self._assign(assignment.pod.uid, None)

    def room(self) -> Room:
        """Up to date, and so are the accounts."""
        if self._room is None:
            self._room = Room(list(self._nodes.values()), self.settings)
            self._namespaces.clear()
            self._accounts_on.clear()
            self._stale_namespaces |= self._services.keys() | self.enrolled
            self._stale_nodes |= self._pods_on.keys()
        if stale := self._stale_namespaces:
            self._stale_nodes.update(
                n for p, n in self._assignments.values() if p.namespace in stale
            )
            while stale:
                self._open_accounts(stale.pop(), self._room)
        while self._stale_nodes:
            self._count(self._stale_nodes.pop(), self._room)
        return self._room

    def account_of(self, pod: PodRecord) -> Account | None:
        """Call `room` first."""
        namespace = self._namespaces.get(pod.namespace)
        return namespace.owner(pod) if namespace else None

    def held_under(self, bound: Bound) -> Resources:
        def is_lost(name: str) -> bool:
            return name not in self._nodes or self._nodes[name].not_ready_since is not None

        return self._holdings.of(bound.namespaces, is_lost)

    def granted_and_empty(self, bound: Bound) -> Resources:
        """Call `room` first."""
        namespaces = (self._namespaces[each] for each in bound.namespaces & self._namespaces.keys())
        accounts = (account for each in namespaces for account in each.accounts.values())
        return total(tally.reserved for each in accounts for tally in each.tallies.values())

    def services_in(self, namespace: str) -> list[ServiceRecord]:
        return list(self._services.get(namespace, {}).values())

    def _index_unbound(self, pod: PodRecord, new: PodRecord | None) -> None:
        if not (pod.uses_our_scheduler and pod.pending):
            return
        kind = kind_of(pod)
        _enter(self.unbound, kind, pod.uid, new)
        _enter(self.turned_down, kind, pod.uid, new if pod.turned_down else None)
        _enter(self.with_verdict, kind, pod.uid, new if pod.verdict else None)
        if pod.role.is_head:
            _enter(self._unbound_heads, (pod.namespace, pod.family), pod.uid, new)

    def _assign(self, uid: str, assignment: Assignment | None) -> None:
        self.reservations.pop(uid, None)
        if old := self._assignments.pop(uid, None):
            del self._pods_on[old.node][uid]
            self._holdings.count(old.pod, -1)
            self._stale_nodes.add(old.node)
            if not self._pods_on[old.node]:
                del self._pods_on[old.node]
        if assignment:
            self._assignments[uid] = assignment
            self._holdings.count(assignment.pod, 1)
            self._pods_on[assignment.node][uid] = assignment.pod
            self._stale_nodes.add(assignment.node)

    def _republish(self, account: Account, service: ServiceRecord) -> None:
        if service.status == account.service.status:
            return
        grants, terms = account.grants, (account.known_sets, account.service.status.loan)
        nodes = account.nodes
        account.set_service(service)
        nodes = nodes | account.nodes
        if terms == (account.known_sets, service.status.loan):
            nodes = {each for each in nodes if grants.get(each) != account.grants.get(each)}
        self._expect(account, nodes)

    def _expect(self, account: Account, nodes: set[str]) -> None:
        self._stale_nodes |= nodes
        for node in nodes:
            self._accounts_on[node].add(account)

    def _open_accounts(self, namespace: str, room: Room) -> None:
        closed = self._namespaces.pop(namespace, None)
        for account in closed.accounts.values() if closed else ():
            for node in account.nodes | {room.index.nodes[at].name for at in account.tallies}:
                self._accounts_on[node].discard(account)
                self._stale_nodes.add(node)
        services, is_enrolled = self.services_in(namespace), namespace in self.enrolled
        if not services:
            self._services.pop(namespace, None)
        # An enrolled namespace need not wait for the operator to make its FogService.
        services += map(read_service, missing_services([namespace] * is_enrolled, services))
        accounts = {service.name: Account(service, room.index) for service in services}
        for account in accounts.values():
            self._expect(account, account.nodes)
        if accounts:
            self._namespaces[namespace] = NamespaceAccounts(accounts, is_enrolled)

    def _count(self, node: str, room: Room) -> None:
        if (position := room.index.position.get(node)) is None:
            return
        pods = self._pods_on.get(node, {}).values()
        owned: dict[Account | None, list[PodRecord]] = {None: []}
        owned |= {account: [] for account in self._accounts_on.pop(node, ())}
        for pod in pods:
            owned.setdefault(self.account_of(pod), []).append(pod)
        used: list[Resources] = [footprint(pod) for pod in owned.pop(None)]
        reserved = []
        for account, own in owned.items():
            assert account is not None
            if own or node in account.nodes:
                tally = account.count(node, own)
                used.append(tally.used)
                reserved.append(tally.reserved)
                self._accounts_on[node].add(account)
            else:
                account.forget(position)
        requested = total(pod.request for pod in pods) | {SLOTS: len(pods)}
        room.update(position, requested, total(used), total(reserved))


def _enter(
    index: dict[Key, dict[str, PodRecord]], key: Key, uid: str, pod: PodRecord | None
) -> None:
    if pod:
        index.setdefault(key, {})[uid] = pod
    elif index.get(key, {}).pop(uid, None) and not index[key]:
        del index[key]


def _home(pod: PodRecord) -> str:
    """Another scheduler's pod holds its room from the moment that others are preempted for it."""
    return pod.node or ("" if pod.uses_our_scheduler else pod.nominated)
