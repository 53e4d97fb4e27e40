"""Writing one round's statuses, in the order of `status/handover.py`."""

import asyncio
from collections.abc import Collection, Mapping

from fogmarket.api.status import FogServiceStatus
from fogmarket.clearing.plan import Plan
from fogmarket.controller.events import Events
from fogmarket.controller.writer import Writer
from fogmarket.kube.kinds import FOG_SERVICE
from fogmarket.status.handover import giving_way, nodes_gained
from fogmarket.status.statuses import news, says_the_same

_PATIENCE_SECONDS = 60.0
"""An object that cannot be written at all must not hold up its neighbours for ever."""


class Publication:
    """The statuses that somebody waits for can go out before another tenant's hundreds."""

    def __init__(
        self,
        writer: Writer,
        events: Events,
        plan: Plan,
        wanted: Mapping[str, FogServiceStatus],
        last: "Publication | None",
    ) -> None:
        self._writer, self._events, self._now = writer, events, plan.clearing.snapshot.now
        self._services = {each.service.key: each.service for each in plan.services}
        self._old = {key: service.status for key, service in self._services.items()}
        self._new = {
            key: status
            for key, status in wanted.items()
            if not says_the_same(self._old[key], status, plan.clearing.tolerance)
        }
        self._giving_way = giving_way(self._old, self._new)
        self._refused_since: dict[str, float] = {}
        """The services that were to give up room, and could not be written."""
        self._refused_before: dict[str, float] = last._refused_since if last else {}
        self.behind = set(self._new)
        """The services whose status does not show this round's grants."""

    @property
    def edited(self) -> set[str]:
        """The services whose spec or budget has changed. Whoever changed it waits to see that."""

        def terms(status: FogServiceStatus) -> object:
            return status.observed_generation, status.effective_budget

        return {key for key, new in self._new.items() if terms(new) != terms(self._old[key])}

    async def write(self, keys: Collection[str]) -> None:
        """These services' statuses, after those that give up the room which they are to get."""
        gains = {key: self._gains(key) for key in self.behind.intersection(keys)}
        gained = set[str]().union(*gains.values())
        first = [key for key in self._giving_way if key in gains or self._losses(key) & gained]
        for key in await self._set({key: self._giving_way.pop(key) for key in first}):
            self._refused_since[key] = self._refused_before.get(key, self._now)
        refused = self._refused_since.items()
        awaited = (key for key, since in refused if self._now - since < _PATIENCE_SECONDS)
        still_held = set[str]().union(*map(self._losses, awaited))
        ready = (key for key, nodes in gains.items() if nodes.isdisjoint(still_held))
        due = self.behind.intersection(ready) - self._refused_since.keys()
        await self._set({key: self._new[key] for key in sorted(due)})

    def _gains(self, key: str) -> set[str]:
        return nodes_gained(self._old[key], self._new[key])

    def _losses(self, key: str) -> set[str]:
        return nodes_gained(self._new[key], self._old[key])

    async def _set(self, statuses: Mapping[str, FogServiceStatus]) -> list[str]:
        """Returns the services that could not be written."""

        async def is_written(key: str, status: FogServiceStatus) -> bool:
            uid = self._services[key].uid
            if await self._writer.set_status(FOG_SERVICE, key, uid, status):
                return False
            if status is self._new[key]:
                self.behind.remove(key)
                for condition in news(self._old[key], status):
                    self._events.post(FOG_SERVICE, key, uid, condition)
            return True

        written = await asyncio.gather(*map(is_written, statuses, statuses.values()))
        return [key for key, is_done in zip(statuses, written, strict=True) if not is_done]
