"""The first step of a round: what has become of each stored Preemption, going by the pods."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence

from fogmarket.acting.history import IN_VAIN_AFTER_SECONDS, History
from fogmarket.api.status import Outcome, Preemption, PreemptionPlace
from fogmarket.bidding.lessons import Lessons
from fogmarket.bidding.pod_sets import pod_set_key
from fogmarket.placement.kept_room import FLAPPING_SECONDS, kind_of_swing, pods_that_swing
from fogmarket.records.membership import assign_pods
from fogmarket.records.pod_set_ids import pod_set_ids
from fogmarket.records.pods import PodRecord
from fogmarket.records.snapshot import Snapshot

RESERVED_SECONDS = 10.0
"""Once a claimant may bind, it has this long to do so before another pod may have its room."""
KEPT_SECONDS = 600.0
"""How long a finished Preemption is kept, and the longest that one waits for its room."""
_FIRST_PAUSES = {"RoomTaken": 2.0, "StillWaiting": 300.0}
_LONGEST_PAUSE_SECONDS = 3600.0


def lessons_of(snapshot: Snapshot, history: History) -> Lessons:
    now, preemptions = snapshot.now, follow(snapshot)
    return Lessons(
        preemptions=preemptions,
        reserving=[
            each
            for each in preemptions
            if not (each.outcome or each.reason == "Loan")
            and now < (each.opened_at or now) + RESERVED_SECONDS
        ],
        exclusions={key: each.exclusion for key, each in history.unbindable.items() if each.until},
        protected=history.protected,
        without_a_loan=dict(history.without_a_loan),
        paused={
            _claiming_set(each): each
            for each in preemptions
            if each.message and now < (each.paused_until or 0)
        },
    )


def follow(snapshot: Snapshot) -> list[Preemption]:
    stored = (snapshot.market and snapshot.market.status.preemptions) or ()
    preemptions = [each for each in stored if each.places]
    if open_ones := [(at, e) for at, e in enumerate(preemptions) if e.swing or not e.outcome]:
        pods = _Pods(snapshot, (place for _, each in open_ones for place in each.places))
        for index, each in open_ones:
            each = each if each.outcome else _followed(each, pods, preemptions)
            preemptions[index] = _with_its_swing(each, pods)
    return preemptions


def finished(
    preemption: Preemption, outcome: Outcome, now: float, others: Sequence[Preemption]
) -> Preemption:
    """If its room went to waste, its claimant pauses, and for twice as long each time."""
    preemption = preemption.model_copy(update={"outcome": outcome, "finished_at": now})
    if outcome not in _FIRST_PAUSES:
        return preemption
    cause = f"room was made on {preemption.places[0].node} for a pod that did not start"
    return paused(preemption, cause, _FIRST_PAUSES[outcome], others)


def paused(
    preemption: Preemption, cause: str, seconds: float, others: Sequence[Preemption]
) -> Preemption:
    """For a finished one. Failures during a pause do not double it again."""
    now, claimant = preemption.finished_at or 0.0, _claiming_set(preemption)
    for each in (each for each in others if each.message and _claiming_set(each) == claimant):
        if each.finished_at and each.paused_until and each.paused_until <= now:
            seconds = max(seconds, 2 * (each.paused_until - each.finished_at))
    until = now + min(seconds, _LONGEST_PAUSE_SECONDS)
    return preemption.model_copy(update={"paused_until": until, "message": cause})


def _claiming_set(preemption: Preemption) -> str:
    return pod_set_key(preemption.places[0].service, preemption.places[0].pod_set)


class _Pods:
    """Those of the services that have these places, by pod set and node."""

    def __init__(self, snapshot: Snapshot, places: Iterable[PreemptionPlace]) -> None:
        services = defaultdict(set)
        for place in places:
            services[place.service].add(place.pod_set)
        namespaces = {key.partition("/")[0] for key in services}
        nearby = (pod for pod in snapshot.pods if pod.namespace in namespaces)
        members = assign_pods(snapshot.services, nearby, snapshot.enrolled)[0]
        self.now, self.present = snapshot.now, {p.uid for p in snapshot.pods if not p.finished}
        self.of_service = {key: members[key].pods for key in services.keys() & members.keys()}
        self._on: dict[tuple[str, str | None, str], list[PodRecord]] = defaultdict(list)
        self._services = {each.key: each for each in snapshot.services if each.key in services}
        for key, pods in self.of_service.items():
            known = {*(self._services[key].status.pod_sets or ()), *services[key]}
            for pod in (each for each in pods if each.live):
                pod_set = next((each for each in pod_set_ids(pod) if each in known), "")
                self._on[key, pod_set, pod.node].append(pod)
        self._credited: Counter[tuple[str, str | None, str]] = Counter()

    def running(self, place: PreemptionPlace) -> list[PodRecord]:
        return self._on.get((place.service, place.pod_set, place.node), [])

    def waits_for(self, place: PreemptionPlace) -> bool:
        """Whether a sized pod still needs its room shows only once the market has cleared."""
        is_wanted = place.pod_set is None or (place.service, place.pod_set, "") in self._on
        return is_wanted and place.started < place.pods

    def is_held_back(self, place: PreemptionPlace) -> bool:
        """Its status has empty places for it there, and none of them is open."""
        grants = self._services[place.service].grants if place.service in self._services else ()
        there = (each.places_for(place.pod_set or "") for each in grants if each.node == place.node)
        return any(held and pods - held <= place.running for pods, held in there)

    def credit(self, place: PreemptionPlace) -> PreemptionPlace:
        """Counts the pods that have started there since the last look, each for one place."""
        key, running = (place.service, place.pod_set, place.node), len(self.running(place))
        new = max(min(running - place.running - self._credited[key], place.pods - place.started), 0)
        self._credited[key] += new
        return place.model_copy(update={"started": place.started + new, "running": running})


def _followed(preemption: Preemption, pods: _Pods, others: Sequence[Preemption]) -> Preemption:
    now, places = pods.now, tuple(map(pods.credit, preemption.places))
    is_free = not any(victim.uid in pods.present for victim in preemption.victims)
    freed_at = preemption.freed_at or (now if is_free else None)
    first = places[0]
    opened_at = preemption.opened_at or (now if freed_at and not pods.is_held_back(first) else None)
    update = {"places": places, "freed_at": freed_at, "opened_at": opened_at}
    preemption = preemption.model_copy(update=update)
    has_started = first.started or any(p.name == preemption.claimant for p in pods.running(first))
    outcome: Outcome | None = None
    if not any(map(pods.waits_for, places if has_started else places[:1])):
        outcome = "Started" if has_started else "Withdrawn"
    elif opened_at and now >= opened_at + IN_VAIN_AFTER_SECONDS:
        outcome = "StillWaiting" if pods.waits_for(first) else "Started"
    elif not opened_at and now >= preemption.created_at + KEPT_SECONDS:
        outcome = "Cancelled"
    return finished(preemption, outcome, now, others) if outcome else preemption


def _with_its_swing(preemption: Preemption, pods: _Pods) -> Preemption:
    """Notes when the service gives the room up, or uses it again; see `placement/kept_room.py`."""
    if (swing := preemption.swing) is None:
        return preemption
    if (members := pods.of_service.get(preemption.places[0].service)) is None:
        return preemption.model_copy(update={"swing": None})
    own = pods_that_swing(members, kind_of_swing(swing))
    given_up_at = swing.given_up_at or (pods.now if len(own) < swing.pods else None)
    if sum(bool(pod.node) for pod in own) >= swing.pods:
        given_up_at = None
    is_over = given_up_at and pods.now >= given_up_at + FLAPPING_SECONDS
    swing = None if is_over else swing.model_copy(update={"given_up_at": given_up_at})
    return preemption.model_copy(update={"swing": swing})
