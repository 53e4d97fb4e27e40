"""The extender's own view of the cluster."""

import time
from typing import Any, NamedTuple

from fogmarket.api.fogmarket import parse_market_spec
from fogmarket.api.names import MARKET_NAME, SCHEDULER_NAME
from fogmarket.api.selectors import Term, selects
from fogmarket.kube.access import ClusterAccess
from fogmarket.kube.kinds import FOG_MARKET, FOG_SERVICE, NAMESPACE, NODE, POD
from fogmarket.kube.reflector import Reflectors
from fogmarket.kube.store import Store
from fogmarket.records.bodies import Body, Labels
from fogmarket.records.enrolment import read_namespace
from fogmarket.records.node_index import term_of
from fogmarket.records.pods import PodRecord, read_pod
from fogmarket.records.services import MarketRecord, read_market, read_service
from fogmarket.scheduler.cache import QuotaCache
from fogmarket.scheduler.reasons import Refusal

KINDS = dict.fromkeys((FOG_MARKET, FOG_SERVICE, NAMESPACE, NODE), "") | {
    POD: f"spec.schedulerName={SCHEDULER_NAME}"
}

# The API server abandons a killed predecessor's binds when its connections close. Those that it
# was already storing get this long to show in the watch.
_HANDOVER_SECONDS = 1.0


class SeenPod(NamedTuple):
    record: PodRecord
    version: str

    @classmethod
    def read(cls, body: Body) -> "SeenPod":
        return cls(read_pod(body), body["metadata"]["resourceVersion"])


class SeenNode(NamedTuple):
    name: str
    labels: Labels

    @classmethod
    def read(cls, body: Body) -> "SeenNode":
        return cls(body["metadata"]["name"], body["metadata"].get("labels") or {})


class View:
    def __init__(self, access: ClusterAccess) -> None:
        self.cache = QuotaCache()
        readers: dict[str, Any] = {
            FOG_MARKET.name: read_market,
            FOG_SERVICE.name: read_service,
            NAMESPACE.name: read_namespace,
            NODE.name: SeenNode.read,
            POD.name: SeenPod.read,
        }
        self._traded: Term = ()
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
        elif kind == FOG_MARKET.name:
            self._market_changed(self._store[kind].records.get(MARKET_NAME))
        elif kind == NAMESPACE.name and (old or new):
            _enter(self.cache.enrolled, (old or new).name, bool(new and new.labelled))
        elif old or new:
            is_outside = bool(new) and not selects(self._traded, new.labels)
            _enter(self.cache.untraded, (old or new).name, is_outside)

    def _market_changed(self, market: MarketRecord | None) -> None:
        # A spec that cannot be read changes nothing, as in the operator.
        if (spec := market.spec if market else parse_market_spec({})) is None:
            return
        self.cache.dry_run = spec.dry_run
        if (traded := term_of(spec.node_selector)) != self._traded:
            self._traded, nodes = traded, self._store[NODE.name].records.values()
            self.cache.untraded = {each.name for each in nodes if not selects(traded, each.labels)}


def _enter(names: set[str], name: str, belongs: bool) -> None:
    (names.add if belongs else names.discard)(name)
