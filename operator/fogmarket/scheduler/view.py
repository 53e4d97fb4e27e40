"""The extender's own view of the cluster."""

import asyncio
import time
from typing import Any, NamedTuple

from fogmarket.api.fogmarket import parse_market_spec
from fogmarket.api.names import MARKET_NAME
from fogmarket.kube.access import ClusterAccess
from fogmarket.kube.kinds import CLAIM, DEVICE_KINDS, FOG_MARKET, FOG_SERVICE, NAMESPACE, NODE, POD
from fogmarket.kube.reflector import Reflectors
from fogmarket.kube.store import Store
from fogmarket.records.bodies import Body, key_of
from fogmarket.records.enrolment import read_namespace
from fogmarket.records.nodes import read_node
from fogmarket.records.pods import PodRecord, read_claim, read_pod
from fogmarket.records.services import read_market, read_service
from fogmarket.records.snapshot import READERS
from fogmarket.scheduler.cache import QuotaCache
from fogmarket.scheduler.claiming import Claiming
from fogmarket.scheduler.device_feed import DeviceFeed
from fogmarket.scheduler.offers import Offers
from fogmarket.scheduler.reasons import Refusal

KINDS = dict.fromkeys((FOG_MARKET, FOG_SERVICE, NAMESPACE, NODE, POD, CLAIM, *DEVICE_KINDS), "")

# The API server abandons a killed predecessor's binds when its connections close. Those that it
# was already storing get this long to show in the watch.
_HANDOVER_SECONDS = 1.0
_LATE_SECONDS = 20.0
"""A failover of the operator takes less."""


class SeenPod(NamedTuple):
    record: PodRecord
    version: str

    @classmethod
    def read(cls, body: Body) -> "SeenPod":
        return cls(read_pod(body), body["metadata"]["resourceVersion"])


class View:
    def __init__(self, access: ClusterAccess) -> None:
        self.cache, self.offers = QuotaCache(), Offers(self._is_waiting)
        self.changed, self._claiming = asyncio.Event(), Claiming()
        readers: dict[str, Any] = {
            FOG_MARKET.name: read_market,
            FOG_SERVICE.name: read_service,
            NAMESPACE.name: read_namespace,
            NODE.name: read_node,
            CLAIM.name: _read_ordered_volume,
            POD.name: SeenPod.read,
            **{kind.name: READERS[kind.name] for kind in DEVICE_KINDS},
        }
        self._store = Store(readers, self._on_change)
        self._devices = DeviceFeed(self.cache, self._store)
        self.reflectors = Reflectors(access, self._store, KINDS)
        self._started = self._cleared_at = time.monotonic()

    def pod(self, key: str) -> SeenPod | None:
        return self._store[POD.name].records.get(key)

    def same_pod(self, key: str, uid: str) -> SeenPod | None:
        """Not a namesake that was made since."""
        return seen if (seen := self.pod(key)) and seen.record.uid == uid else None

    def tainted_nodes(self) -> list[str]:
        nodes = self._store[NODE.name].records
        return [name for name, node in nodes.items() if node.preemption_taint is not None]

    def last_clearing_time(self) -> str | None:
        market = self._store[FOG_MARKET.name].records.get(MARKET_NAME)
        return market.status.last_clearing_time if market else None

    def with_devices(self, pod: PodRecord) -> PodRecord:
        """As the cache counts it."""
        self.refresh()
        return self._devices.goods.charged(pod)

    def refresh(self) -> None:
        self._devices.refresh()
        self.cache.claiming = self._claiming.sets(now := time.monotonic())
        due = self._cleared_at + self.cache.settings.interval_seconds
        self.cache.is_operator_silent = now > due + _LATE_SECONDS

    def problems(self) -> list[str]:
        starting = time.monotonic() - self._started < _HANDOVER_SECONDS
        return self.reflectors.problems() or (["it has just started"] if starting else [])

    def require_current(self) -> None:
        if problems := self.problems():
            raise Refusal(f"the extender is not ready: {problems[0]}")

    def _is_waiting(self, pod: PodRecord) -> bool:
        seen = self.same_pod(pod.key, pod.uid)
        return bool(seen and seen.record.pending)

    def _on_change(self, kind: str, old: Any, new: Any) -> None:
        self.changed.set()
        if kind == POD.name:
            self._pod_changed(old and old.record, new and new.record)
        elif kind == FOG_SERVICE.name:
            self.cache.service_changed(old, new)
        elif kind == NODE.name:
            self._devices.is_stale |= bool(self._devices.goods.backed_resources) and old != new
            self._devices.node_changed((old or new).name if old or new else "", new)
        elif kind == NAMESPACE.name and (old or new):
            self.cache.set_enrolled((old or new).name, bool(new and new.labelled))
        elif kind == CLAIM.name and new:
            self.offers.volume_ordered(*new)
        elif kind == FOG_MARKET.name:
            market = self._store[kind].records.get(MARKET_NAME)
            if new and (not old or old.status.last_clearing_time != new.status.last_clearing_time):
                self._cleared_at = time.monotonic()
            stored = (market and market.status.preemptions) or ()
            self._claiming.note(stored, time.monotonic())
            self.cache.victims = {v.uid for e in stored if not e.outcome for v in e.victims}
            # A spec that cannot be read changes nothing, as in the operator.
            if settings := market.spec if market else parse_market_spec({}):
                self.cache.set_settings(settings)
        elif any(kind == each.name for each in DEVICE_KINDS):
            self._devices.is_stale |= old != new

    def _pod_changed(self, old: PodRecord | None, new: PodRecord | None) -> None:
        self._devices.pod_changed(old, new)
        if old and not old.node:
            has_failed = new and new.scheduler_says != old.scheduler_says and not new.turned_down
            if has_failed or not (new and new.pending and new.uid == old.uid):
                self.offers.close(old.uid)


def _read_ordered_volume(body: Body) -> tuple[str, str] | None:
    """The claim's key, and the node for which its volume is being made."""
    node = read_claim(body).node
    return (key_of(body), node) if node else None
