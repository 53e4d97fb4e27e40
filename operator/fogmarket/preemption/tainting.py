"""Keeping other schedulers out of the room that a Preemption makes.

They know nothing of grants, but they all heed taints. So while one of their pods could take that
room, the node is tainted, and the waiting pods that have places there get a toleration. A pod must
tolerate all of a node's taints, so Preemptions that overlap on a node share the first one's value.
"""

import hashlib
from collections.abc import Iterable, Mapping, Sequence

from fogmarket.acting.actions import Tolerate
from fogmarket.acting.round_state import RoundState
from fogmarket.api.status import Preemption
from fogmarket.preemption.register import Register
from fogmarket.preemption.rooms import Readiness
from fogmarket.preemption.whole_pods import WholePods
from fogmarket.records.pods import PodRecord

_SIGN_OF_LIFE_SECONDS = 10.0
"""The extender lifts the taints of an operator that has fallen silent."""


def taints_of(preemptions: Iterable[Preemption]) -> dict[str, str]:
    """The value for each node that is to be tainted."""
    under_way = (each for each in preemptions if not each.outcome)
    return {place.node: place.taint for each in under_way for place in each.places if place.taint}


def taint_contested_nodes(state: RoundState, register: Register) -> None:
    if not register.under_way:
        return
    taints = taints_of(register.all)
    uids = {victim.uid for each in register.under_way for victim in each.victims}
    # A victim's successor may land on any node, and so in the room of another Preemption.
    rivals = register.rivals.after(pod for pod in state.snapshot.pods if pod.uid in uids)
    for each in register.under_way:
        places = []
        for place in each.places:
            is_awaited = place.started < place.pods and not place.taint
            if is_awaited and (place.node in taints or register.rivals.on(place.node, rivals)):
                value = taints.setdefault(place.node, _value_of(each))
                place = place.model_copy(update={"taint": value})
            places.append(place)
        if tuple(places) != each.places:
            register.replace(each, each.model_copy(update={"places": tuple(places)}))
    if taints:
        state.look_again_at(state.now + _SIGN_OF_LIFE_SECONDS)


def tolerations(
    state: RoundState, taints: Mapping[str, str], sets: Sequence[WholePods]
) -> list[Tolerate]:
    """For as many waiting pods as have places on tainted nodes, whatever made those places."""
    wanted: list[tuple[PodRecord, set[str]]] = []
    for each in sets if taints else ():
        places = [place for place in each.places if place.node in taints]
        # Another scheduler would not wait until the room of its own pod is free.
        has_room = all(place.room is not Readiness.NO_ROOM for place in places)
        values = {taints[place.node] for place in places}
        pods = (each.pending if has_room else each.waiting) if places else ()
        # The extender wakes only a pod that has a verdict, so those must be among them.
        in_order = sorted(
            pods,
            key=lambda p: (values.isdisjoint(p.tolerated_preemptions), not p.verdict, p.created),
        )
        wanted += [(pod, values) for pod in in_order[: len(places)]]
    for pod in state.pods_on.get("", ()) if taints else ():
        if pod.sizing and pod.pending and pod.sizing.node in taints:
            wanted.append((pod, {taints[pod.sizing.node]}))
    return [
        Tolerate(pod, tuple(sorted(missing)))
        for pod, values in wanted
        if (missing := values.difference(pod.tolerated_preemptions))
    ]


def _value_of(preemption: Preemption) -> str:
    parts = preemption.created_at, preemption.claimant, [each.uid for each in preemption.victims]
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:10]
