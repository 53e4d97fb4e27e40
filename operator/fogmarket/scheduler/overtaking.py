"""Binding a pod in its granted place, while the scheduler works through a long queue.

An eviction makes the scheduler try every waiting pod again, the oldest first. So the pod for which
the room was made comes last, behind another team's thousands. If nothing but its selectors and
tolerations decides where it can run, its verdict still holds and the market has chosen the node.
The scheduler has nothing to add.
"""

import logging
import time

import numpy as np

from fogmarket.records.constraints import Relation
from fogmarket.records.pods import PodRecord
from fogmarket.scheduler.admission import Admission
from fogmarket.scheduler.arguments import BindRequest
from fogmarket.scheduler.binding import Binder
from fogmarket.scheduler.cache import QuotaCache
from fogmarket.scheduler.reasons import Refusal

logger = logging.getLogger(__name__)

LONG_QUEUE = 200
_BUSY_SECONDS = 1.0


class Overtaking:
    def __init__(self, cache: QuotaCache, binder: Binder) -> None:
        self._cache, self._binder = cache, binder
        self._busy_until = 0.0

    def note_refusal(self) -> None:
        """Only the leading scheduler asks, so a standby's extender never binds."""
        self._busy_until = time.monotonic() + _BUSY_SECONDS

    def request_for(self, pod: PodRecord, admission: Admission) -> BindRequest | None:
        queue = sum(map(len, self._cache.turned_down.values()))
        if queue < LONG_QUEUE or time.monotonic() > self._busy_until:
            return None
        places = np.flatnonzero(admission.granted_nodes(pod) & admission.placeable(pod))
        if not len(places) or self._is_tied(pod):
            return None
        node = self._cache.room().index.nodes[places[0]].name
        return BindRequest(pod.namespace, pod.name, pod.uid, node)

    async def bind(self, request: BindRequest) -> None:
        try:
            await self._binder.bind(request)
        except Refusal as refusal:
            logger.debug("%s is left to the scheduler: %s", request.key, refusal)

    def _is_tied(self, pod: PodRecord) -> bool:
        own = pod.constraints
        return bool(own.rules or own.host_ports or pod.claims or pod.needs_reserving) or any(
            rule.relation is Relation.ANTI_AFFINITY and rule.is_about(pod.namespace, pod.labels)
            for other in self._cache.pods()
            for rule in other.constraints.rules
        )
