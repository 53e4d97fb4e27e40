"""Hands nodes and pods to the cache with their devices counted in, as the operator counts them."""

from fogmarket.kube.kinds import DEVICE_KINDS, NODE, POD
from fogmarket.kube.store import Store
from fogmarket.records.dra.device_goods import DeviceGoods
from fogmarket.records.nodes import NodeRecord
from fogmarket.records.pods import PodRecord
from fogmarket.scheduler.cache import QuotaCache


class DeviceFeed:
    def __init__(self, cache: QuotaCache, store: Store) -> None:
        self._cache, self._store = cache, store
        self.goods = DeviceGoods({}, ())
        self.is_stale = False
        self._charged: dict[str, tuple[PodRecord, PodRecord]] = {}
        """By key, the pods with devices: as they were read, and as the cache has them."""
        self._nodes: dict[str, NodeRecord] = {}
        self._backed: object = None

    def node_changed(self, name: str, new: NodeRecord | None) -> None:
        old = self._nodes.pop(name, None)
        if new:
            self._nodes[name] = new = self.goods.node_with_devices(new)
        self._cache.node_changed(old, new)

    def pod_changed(self, old: PodRecord | None, new: PodRecord | None) -> None:
        self.is_stale |= any(each and each.shared_claims for each in (old, new))
        self._replace(old, new)

    def refresh(self) -> None:
        if not self.is_stale:
            return
        kinds = *DEVICE_KINDS, NODE
        pods = [pod for pod, _ in self._charged.values()]
        self.goods = DeviceGoods({k.name: self._store[k.name].records for k in kinds}, pods)
        if self._backed != (backed := self.goods.backed_resources):
            pods = [seen.record for seen in self._store[POD.name].records.values()]
        self.is_stale, self._backed = False, backed
        for name, node in self._store[NODE.name].records.items():
            self.node_changed(name, node)
        for pod in pods:
            if self.goods.charged(pod) != self._charged.get(pod.key, (pod, pod))[1]:
                self._replace(pod, pod)

    def _replace(self, old: PodRecord | None, new: PodRecord | None) -> None:
        old = old and self._charged.pop(old.key, (old, old))[1]
        if new and self.goods.concerns(new):
            read, new = new, self.goods.charged(new)
            self._charged[new.key] = read, new
        self._cache.pod_changed(old, new)
