"""Which service holds which places. Nothing here awaits, so every call is atomic."""

from collections import defaultdict
from collections.abc import Iterable

from fogmarket.records.membership import claimants
from fogmarket.records.pods import PodRecord
from fogmarket.records.services import ServiceRecord
from fogmarket.scheduler import reasons
from fogmarket.scheduler.account import Account, Assignment

_REMEMBERED_LABEL_SETS = 4096


class NamespaceCache:
    """The accounts of one namespace. Each assignment is charged to one of them at most."""

    def __init__(self) -> None:
        self.accounts: dict[str, Account] = {}
        self.assignments: dict[str, Assignment] = {}
        self._owners: dict[tuple[tuple[str, str], ...], Account | None] = {}
        self._counted = True

    def set_service(self, name: str, service: ServiceRecord | None) -> None:
        account = self.accounts.get(name)
        if account and service and _claim(account.service) == _claim(service):
            account.service = service
            return
        if service:
            self.accounts[name] = Account(service)
        else:
            self.accounts.pop(name, None)
        # Pods may have changed hands. They are counted again when somebody asks.
        self._owners.clear()
        self._counted = False

    def set_assignment(self, uid: str, assignment: Assignment | None) -> None:
        old = self.assignments.pop(uid, None)
        if assignment:
            self.assignments[uid] = assignment
        if self._counted:
            if old and (account := self._owner(old.pod)):
                account.remove(old)
            if assignment and (account := self._owner(assignment.pod)):
                account.add(assignment)

    def account_of(self, pod: PodRecord) -> Account | None:
        if not self._counted:
            self._recount()
        return self._owner(pod)

    def _recount(self) -> None:
        for account in self.accounts.values():
            account.clear()
        for assignment in self.assignments.values():
            if owner := self._owner(assignment.pod):
                owner.add(assignment)
        self._counted = True

    def _owner(self, pod: PodRecord) -> Account | None:
        labels = tuple(pod.labels.items())
        if labels not in self._owners:
            if len(self._owners) > _REMEMBERED_LABEL_SETS:
                self._owners.clear()
            found = claimants(pod, (account.service for account in self.accounts.values()))
            self._owners[labels] = self.accounts[found[0].name] if found else None
        return self._owners[labels]


def _claim(service: ServiceRecord) -> object:
    return service.created, service.pod_selector


class QuotaCache:
    def __init__(self) -> None:
        self.dry_run = False
        self.enrolled: set[str] = set()
        self.untraded: set[str] = set()
        """Nodes outside the market, on which the pods of enrolled namespaces bind freely."""
        self.reservations: dict[str, Assignment] = {}
        """By pod UID: binds that the watch has not shown yet."""
        self._namespaces: defaultdict[str, NamespaceCache] = defaultdict(NamespaceCache)

    def service_changed(self, old: ServiceRecord | None, new: ServiceRecord | None) -> None:
        if service := new or old:
            current = new if new and not new.terminating else None
            self._namespaces[service.namespace].set_service(service.name, current)
            self._tidy(service.namespace)

    def pod_changed(self, old: PodRecord | None, new: PodRecord | None) -> None:
        # A bound pod is unbound again if etcd is restored from before its bind.
        if old and (new is None or new.uid != old.uid or (old.node and not new.node)):
            self._set(old, None)
        if new is None:
            return
        if new.finished:
            self._set(new, None)
        elif new.node:
            self._set(new, Assignment(new, new.node))

    def account_of(self, pod: PodRecord) -> Account | None:
        namespace = self._namespaces.get(pod.namespace)
        return namespace.account_of(pod) if namespace else None

    def refusals(self, pod: PodRecord, nodes: Iterable[str]) -> dict[str, str]:
        """The nodes that the pod may not take now, each with the reason."""
        if self.dry_run:
            return {}
        if self.untraded and pod.namespace in self.enrolled:
            nodes = [node for node in nodes if node not in self.untraded]
        if account := self.account_of(pod):
            return account.refusals(pod, nodes)
        accounts = (self._namespaces.get(pod.namespace) or NamespaceCache()).accounts
        return dict.fromkeys(nodes, reasons.unclaimed(a.service for a in accounts.values()))

    def is_assigned(self, pod: PodRecord) -> bool:
        namespace = self._namespaces.get(pod.namespace)
        return namespace is not None and pod.uid in namespace.assignments

    def reserve(self, assignment: Assignment) -> None:
        self._set(assignment.pod, assignment)
        self.reservations[assignment.pod.uid] = assignment

    def release(self, assignment: Assignment) -> None:
        """Gives back this very reservation; not a later one, nor a pod since seen bound."""
        if self.reservations.get(assignment.pod.uid) is assignment:
            self._set(assignment.pod, None)

    def _set(self, pod: PodRecord, assignment: Assignment | None) -> None:
        self.reservations.pop(pod.uid, None)
        self._namespaces[pod.namespace].set_assignment(pod.uid, assignment)
        self._tidy(pod.namespace)

    def _tidy(self, name: str) -> None:
        if not (self._namespaces[name].accounts or self._namespaces[name].assignments):
            del self._namespaces[name]
