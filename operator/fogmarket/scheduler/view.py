"""The extender's own view of the cluster."""

import time
from typing import Any, NamedTuple

from fogmarket.api.names import MARKET_NAME, SCHEDULER_NAME
from fogmarket.kube.access import ClusterAccess
from fogmarket.kube.kinds import FOG_MARKET, FOG_SERVICE, POD
from fogmarket.kube.reflector import Reflectors
from fogmarket.kube.store import Store
from fogmarket.records.bodies import Body
from fogmarket.records.pods import PodRecord, read_pod
from fogmarket.records.services import read_market, read_service
from fogmarket.scheduler.cache import QuotaCache
from fogmarket.scheduler.reasons import Refusal

KINDS = {FOG_MARKET: "", FOG_SERVICE: "", POD: f"spec.schedulerName={SCHEDULER_NAME}"}

# The API server abandons a killed predecessor's binds when its connections close. Those that it
# was already storing get this long to show in the watch.
_HANDOVER_SECONDS = 1.0


class SeenPod(NamedTuple):
    record: PodRecord
    version: str

    @classmethod
    def read(cls, body: Body) -> "SeenPod":
        return cls(read_pod(body), body["metadata"]["resourceVersion"])


class View:
    def __init__(self, access: ClusterAccess) -> None:
        self.cache = QuotaCache()
        readers: dict[str, Any] = {
            FOG_MARKET.name: read_market,
            FOG_SERVICE.name: read_service,
            POD.name: SeenPod.read,
        }
        self._store = Store(readers, self._on_change)
        self.reflectors = Reflectors(access, self._store, KINDS)
        self._started = time.monotonic()

    def pod(self, key: str) -> SeenPod | None:
        return self._store[POD.name].records.get(key)

    def problems(self) -> list[str]:
        starting = time.monotonic() - self._started < _HANDOVER_SECONDS
        return self.reflectors.problems() or (["it has just started"] if starting else [])

    def require_current(self) -> None:
        if problems := self.problems():
            raise Refusal(f"the extender is not ready: {problems[0]}")

    def _on_change(self, kind: str, old: Any, new: Any) -> None:
        if kind == POD.name:
            self.cache.pod_changed(old and old.record, new and new.record)
        elif kind == FOG_SERVICE.name:
            self.cache.service_changed(old, new)
        else:
            market = self._store[kind].records.get(MARKET_NAME)
            # A spec that cannot be read changes nothing, as in the operator.
            if market is None or market.spec is not None:
                self.cache.dry_run = market is not None and market.spec.dry_run
