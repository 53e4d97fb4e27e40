"""Room that is kept empty for a service whose demand flaps.

It is no bid. Once all places are handed out, some that would start pods of the teams that the room
was taken from are withheld. So any other pod may use the room, and nobody is evicted beside it.
"""

from collections.abc import Sequence
from typing import NamedTuple

from fogmarket.bidding.collecting import Bidding
from fogmarket.bidding.lessons import KeptRoom
from fogmarket.bidding.pod_sets import workload_of
from fogmarket.preemption.contenders import Share
from fogmarket.preemption.layout import Layout, Place, need_of
from fogmarket.records.pod_set_ids import pod_set_ids
from fogmarket.records.pods import PodRecord
from fogmarket.records.resources import Floats

FLAPPING_SECONDS = 30.0
"""Room that is taken back within this long is kept until this long after its last use."""
_MOST_FOR_A_BUSY_QUEUE = 1
"""Its pods end and start all the time. Room for its whole swing would mostly stand empty."""


class KeptPlace(NamedTuple):
    room: KeptRoom
    node: str
    withheld_from: list[int]
    """The bids that would have had it."""


def swinging_with(pod: PodRecord) -> str:
    """Replicas of one shape swing together, and so does a service's whole queue, which is ""."""
    return pod_set_ids(pod).of_shape if workload_of(pod).is_long_running else ""


def pods_that_swing(pods: Sequence[PodRecord], kind: str) -> list[PodRecord]:
    return [pod for pod in pods if pod.live and swinging_with(pod) == kind]


def keep_room(
    layout: Layout, kept: Sequence[KeptRoom], bidding: Bidding, resources: Sequence[str]
) -> list[KeptPlace]:
    budgets, index = bidding.budgets, bidding.filters.supply.index
    teams = {budgets.team_of[c.bid.service.key]: c.shares[0] for c in layout.contenders}
    found = []
    for room in (each for each in kept if each.service in budgets.team_of):
        team = budgets.team_of[room.service]
        keeper = teams.setdefault(team, Share(team.budget))
        others = {share for t, share in teams.items() if (t.kind, t.name) in room.taken_from}
        need = need_of(room.pod, resources)
        left = _pods_to_keep(room, bidding) if team.budget else 0
        for name in sorted(room.nodes & index.position.keys()):
            node = index.position[name]
            while left and (places := _withhold(layout, node, need, keeper, others)):
                found.append(KeptPlace(room, name, [place.owner.row for place in places]))
                left -= 1
    return found


def _pods_to_keep(room: KeptRoom, bidding: Bidding) -> int:
    kind = swinging_with(room.pod)
    pods = len(pods_that_swing(bidding.filters.members[room.service].pods, kind))
    spare = max(room.top - max(pods, room.bottom), 0)
    return min(spare, _MOST_FOR_A_BUSY_QUEUE) if pods and not kind else spare


def _withhold(
    layout: Layout, node: int, need: Floats, keeper: Share, others: set[Share]
) -> list[Place]:
    """Room for one pod, if the keeper then holds no more for its budget than those that wait."""
    mark, places = layout.mark(), list[Place]()
    for place in [each for each in layout.on[node] if each.owner.shares[0] in others]:
        if not (
            place.pod or place.is_firm or place.owner.gang or (layout.free[node] >= need).all()
        ):
            layout.remove(place)
            places.append(place)
    cost = sum(place.cost for place in places)
    is_fair = all(keeper.standing(cost) <= p.owner.shares[0].standing() * 1.001 for p in places)
    if not (places and is_fair and (layout.free[node] >= need).all()):
        layout.undo(mark)
        return []
    layout.free[node] -= need
    keeper.held += cost
    return places
