"""Room that is kept empty for a service whose demand flaps.

It is no bid. Once all places are handed out, some that would start pods of the teams that the room
was taken from are withheld. So any other pod may use the room, and nobody is evicted beside it.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from fogmarket.api.status import Preemption, Swing
from fogmarket.bidding.collecting import Bidding
from fogmarket.bidding.pod_sets import workload_of
from fogmarket.placement.contenders import Share
from fogmarket.placement.layout import Layout, Place, need_of
from fogmarket.records.bodies import Resources, read_resources
from fogmarket.records.pod_set_ids import pod_set_ids
from fogmarket.records.pods import PodRecord
from fogmarket.records.resources import Floats

FLAPPING_SECONDS = 30.0
"""Room that is taken back within this long is kept until this long after its last use."""
_MOST_FOR_A_BUSY_QUEUE = 1
"""Its pods end and start all the time. Room for its whole swing would mostly stand empty."""


class KeptPlace(NamedTuple):
    service: str
    shape: str
    request: Resources
    node: str
    withheld_from: list[int]
    """The bids that would have had it."""


def kind_of_swing(swing: Swing) -> str:
    """Replicas of one shape swing together, and so does a service's whole queue, which is ""."""
    return "" if swing.queued else swing.shape


def pods_that_swing(pods: Sequence[PodRecord], kind: str) -> list[PodRecord]:
    return [
        pod
        for pod in pods
        if pod.live and kind == pod_set_ids(pod).of_shape * workload_of(pod).is_long_running
    ]


def keep_room(
    layout: Layout, preemptions: Sequence[Preemption], bidding: Bidding, resources: Sequence[str]
) -> list[KeptPlace]:
    team_of, position = bidding.budgets.team_of, bidding.filters.supply.index.position
    shares = {team_of[c.bid.service.key]: c.shares[0] for c in layout.contenders}
    swinging, found = defaultdict(list), []
    for each in preemptions:
        if each.swing and (service := each.places[0].service) in team_of:
            swinging[service, kind_of_swing(each.swing)].append((each, each.swing))
    for (service, _), own in swinging.items():
        team, swings = team_of[service], [swing for _, swing in own]
        if not (
            left := team.budget and _pods_to_keep(swings, bidding.filters.members[service].pods)
        ):
            continue
        keeper = shares.setdefault(team, Share(team.budget))
        losers = {team_of.get(victim.service) for each, _ in own for victim in each.victims}
        others = {share for each, share in shares.items() if each in losers and each != team}
        request = read_resources(swings[-1].resources, "status.preemptions.swing.resources")
        need = need_of(request, resources)
        for node in sorted({each.places[0].node for each, _ in own} & position.keys()):
            while left and (places := _withhold(layout, position[node], need, keeper, others)):
                rows = [place.owner.row for place in places]
                found.append(KeptPlace(service, swings[-1].shape, request, node, rows))
                left -= 1
    return found


def _pods_to_keep(swings: Sequence[Swing], own: Sequence[PodRecord]) -> int:
    """From the fewest pods for which it took room back, up to the most that it has run of late."""
    if not (flapping := [each.pods for each in swings if each.flaps]):
        return 0
    pods = len(pods_that_swing(own, kind_of_swing(swings[0])))
    spare = max(max(each.pods for each in swings) - max(pods, min(flapping) - 1), 0)
    return min(spare, _MOST_FOR_A_BUSY_QUEUE) if pods and swings[0].queued else spare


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
