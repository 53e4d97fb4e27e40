"""The pod sets for which others have just been evicted.

Such a pod should start in the room that was made for it. If it took free room that appeared
elsewhere in the same moment, its victims would have gone for nothing. It is held to that only
briefly, since a victim may be slow to stop, and the operator may be down.
"""

from collections.abc import Hashable, Sequence

from fogmarket.api.status import Preemption

HELD_SECONDS = 3.0

ClaimingSet = tuple[str, str | None]
"""The key of a service, and the id of a pod set."""


class Claiming:
    def __init__(self) -> None:
        self._first_seen: dict[tuple[ClaimingSet, Hashable], float] = {}

    def note(self, preemptions: Sequence[Preemption], now: float) -> None:
        """The time starts when a Preemption is first seen, and again once its room is free."""
        places = (
            ((place.service, place.pod_set), (each.created_at, each.freed_at))
            for each in preemptions
            for place in each.places
            if not each.outcome and place.started < place.pods
        )
        self._first_seen = {key: self._first_seen.get(key, now) for key in places}

    def sets(self, now: float) -> set[ClaimingSet]:
        return {key for (key, _), at in self._first_seen.items() if now < at + HELD_SECONDS}
