"""Places that the status shows as open, and that the scheduler may be filling at this moment."""

from collections.abc import Sequence

from fogmarket.enforcement.history import Reservation
from fogmarket.enforcement.round_state import RoundState
from fogmarket.enforcement.whole_pods import WholePods
from fogmarket.records.resources import less
from fogmarket.records.services import ServiceRecord

_RESERVATION_SECONDS = 2.0


def reserve_published_places(
    state: RoundState, service: ServiceRecord, sets: Sequence[WholePods]
) -> None:
    """A place that has just been withdrawn stays reserved until the extender has heard."""
    reservations = state.history.reservations.setdefault(service.key, {})
    by_id = {each.pod_set.id: [each] for each in sets} | {"": list(sets)}

    def unsure(node: str, pod_set: str, allowed: int) -> int:
        return allowed - sum(each.most_on(node) for each in by_id.get(pod_set, ()))

    for grant in service.grants:
        node = grant.node
        for pod_set, places in (grant.pod_sets or {"": grant.places_for("")}).items():
            allowed, sharing = places.pods - places.held_back, by_id.get(pod_set, [])
            empty = allowed - sum(each.seen_on(node) for each in sharing)
            if empty <= 0:
                continue
            for each in sharing:
                empty -= each.keep_open(node, empty)
            if unsure(node, pod_set, allowed) > 0:
                place = grant.one_place
                if pod_set and sharing:
                    place = sharing[0].footprint(sharing[0].pod_set.pods[0])
                until = state.now + _RESERVATION_SECONDS
                reservations[node, pod_set] = Reservation(allowed, place, until)
    for (node, pod_set), (allowed, place, until) in list(reservations.items()):
        withdrawn = unsure(node, pod_set, allowed)
        if withdrawn <= 0 or until <= state.now or not state.node_state(node):
            del reservations[node, pod_set]
            continue
        room = state.free[node]
        room.now = less(room.now, place, withdrawn)
        room.awaited.append(f"the scheduler to learn of the smaller quota of {service.key}")
        state.look_again_at(until)
