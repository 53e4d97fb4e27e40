"""`explain` for a running market. Nothing is solved here, so an answer agrees with the status."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from fogmarket.analysis.lookup import UnknownName, hint_for
from fogmarket.analysis.published.obstacles import (
    Cause,
    Obstacle,
    causes,
    condition_of,
    obstacle_of,
)
from fogmarket.api.errors import printable
from fogmarket.api.status import WorkloadStatus
from fogmarket.bidding.pod_sets import workload_of
from fogmarket.records.bodies import read_resources
from fogmarket.records.membership import claimants
from fogmarket.records.phrases import amounts_text, bound_sentence, number, plural, some
from fogmarket.records.pods import PodRecord
from fogmarket.records.resources import total
from fogmarket.records.services import ServiceRecord

_MOST_WORKLOADS = 10


@dataclass(frozen=True)
class Published:
    """Of one namespace, or of those of one group."""

    services: Sequence[ServiceRecord]
    pods: Sequence[PodRecord]
    evictions: Mapping[str, str] = field(default_factory=dict)
    """By pod key, when and why it was last evicted, for as long as the cluster keeps Events."""

    def pods_of(self, service: ServiceRecord, workload: WorkloadStatus) -> list[PodRecord]:
        """Like bare pods are listed under the first one's name."""
        own = [p for p in self.pods if p.live and self.service_of(p) is service]
        if workload.kind != "Pod":
            return [p for p in own if workload_of(p)[:2] == (workload.kind, workload.name)]
        first = next((workload_of(p) for p in own if p.name == workload.name), None)
        return [p for p in own if workload_of(p) == first]

    def service_of(self, pod: PodRecord) -> ServiceRecord | None:
        own = [each for each in self.services if each.namespace == pod.namespace]
        found = [s for s in own if s.name == pod.owner_name] if pod.sizing else claimants(pod, own)
        return next(iter(found), None)


@dataclass
class Reply:
    about: dict[str, Any]
    sentences: list[str]
    services: Sequence[ServiceRecord] = ()
    obstacles: list[Obstacle] = field(default_factory=list)
    subject: str = ""
    """Its name for a what-if."""


def answer(published: Published, namespace: str, name: str) -> Reply:
    """About a FogService, a workload or a pod of that namespace. Raises UnknownName."""
    kind, _, short = name.rpartition("/")
    kind = "pod" if kind.lower() in ("po", "pods") else kind.lower()
    for service in published.services:
        if service.name == short and kind in ("", "fogservice"):
            return about_services(published, "FogService", service.key, [service])
    workloads = [(s, w) for s in published.services for w in s.status.workloads or ()]
    found = [(s, w) for s, w in workloads if w.name == short and kind in ("", w.kind.lower())]
    if found[1:] and kind != "pod":
        names = [f"{namespace}/{each.kind.lower()}/{each.name}" for _, each in found]
        raise UnknownName(f"{printable(name)} could be any of {some(names, 10)}")
    if found and kind != "pod":
        return _about_a_workload(published, *found[0])
    key, pods = f"{namespace}/{short}", {pod.key: pod for pod in published.pods}
    if kind in ("", "pod") and (key in pods or key in published.evictions):
        return _about_a_pod(published, key, pods.get(key))
    known = [*pods, *published.evictions]
    if kind == "pod":
        raise UnknownName(
            f"there is no pod {printable(key, 320)}, and no Event says that one was evicted; "
            + hint_for(key, known)
        )
    known += [s.key for s in published.services] + [f"{namespace}/{w.name}" for _, w in workloads]
    raise UnknownName(
        f"there is no FogService {printable(key, 320)}; {hint_for(key, known)}; no workload or pod "
        "has that name either"
    )


def about_services(
    published: Published, kind: str, name: str, services: Sequence[ServiceRecord]
) -> Reply:
    def in_all(amounts: Iterable[Mapping[str, str] | None]) -> str:
        return amounts_text(total(read_resources(each, "status") for each in amounts)) or "nothing"

    granted, due = (in_all(getattr(s.status, f) for s in services) for f in ("quota", "share"))
    result = Reply({"kind": kind, "name": name}, [f"{kind} {name} is granted {granted}."], services)
    result.subject = name if kind == "FogService" else f"{kind.lower()}/{name}"
    if due != granted and all(each.status.share is not None for each in services):
        result.sentences.append(f"Before rounding, its share is {due}.")
    result.sentences += _terms(services)
    workloads = [(s, w) for s in services for w in s.status.workloads or ()]
    short = [(s, w) for s, w in workloads if w.running < w.wanted]
    for service, workload in short[:_MOST_WORKLOADS]:
        part = _counts_and_causes(published, service, workload)
        result.sentences.append(" ".join(part.sentences))
        result.obstacles += part.obstacles
    if more := len(short[_MOST_WORKLOADS:]):
        result.sentences.append(f"{more} more have pods that wait; see -o json.")
    if whole := [w.name for _, w in workloads if w.running >= w.wanted]:
        result.sentences.append(f"Running in full: {some(whole, 5)}.")
    for service in (each for each in services if not each.status.workloads):
        said = (
            c for c in service.status.conditions if c.type == "Allocated" or c.status == "False"
        )
        units = service.status.granted_units
        amount = "" if units is None else f" is granted {plural(units, 'unit')}"
        messages = " ".join(each.message for each in said if each.type != "Stale")
        result.sentences.append(f"FogService {service.key}{amount}: {messages}")
        if (own := condition_of(service.status, "Allocated")) and not service.status.satiated:
            result.obstacles.append(obstacle_of(own.reason))
    return result


def _about_a_workload(
    published: Published, service: ServiceRecord, workload: WorkloadStatus
) -> Reply:
    result = _counts_and_causes(published, service, workload)
    result.sentences += _terms([service])
    return result


def _counts_and_causes(
    published: Published, service: ServiceRecord, workload: WorkloadStatus
) -> Reply:
    waiting = [pod for pod in published.pods_of(service, workload) if not pod.node]
    found = causes(service.status, workload, waiting)
    if found and waiting and found[-1].obstacle is Obstacle.BUDGET:
        found += _queue(published, service, waiting)
    sentences = [
        f"{workload.kind} {service.namespace}/{workload.name} has "
        f"{plural(workload.wanted, 'pod')}: {workload.running} placed now, and "
        f"{workload.granted} granted through FogService {service.key}."
    ]
    sentences += [
        f"{'Also in' if index else 'In'} its way is {each.obstacle}. {each.message}"
        for index, each in enumerate(found)
    ]
    about = workload.body() | {"namespace": service.namespace, "service": service.name}
    subject = f"{service.namespace}/{workload.kind.lower()}/{workload.name}"
    return Reply(about, sentences, [service], [each.obstacle for each in found], subject)


def _queue(published: Published, service: ServiceRecord, waiting: list[PodRecord]) -> list[Cause]:
    first, own = min(waiting, key=lambda pod: pod.created), workload_of(waiting[0])
    queue = [p for p in published.pods if p.live and not workload_of(p).is_long_running]
    ahead = [
        pod
        for pod in queue
        if workload_of(pod) != own and published.service_of(pod) is service
        if (-pod.priority, not pod.node, pod.created) < (-first.priority, True, first.created)
    ]
    if own.is_long_running or not ahead:
        return []
    names = some(sorted({pod.owner_name or pod.name for pod in ahead}))
    message = f"It starts after {plural(len(ahead), 'pod')} that run or came first, of {names}."
    return [Cause(Obstacle.QUEUE, message)]


def _about_a_pod(published: Published, key: str, pod: PodRecord | None) -> Reply:
    namespace, _, name = key.partition("/")
    result = Reply({"namespace": namespace, "pod": name}, [])
    if evicted := published.evictions.get(key):
        which = "An earlier pod named" if pod and pod.live else "Pod"
        result.sentences.append(f"{which} {key} was evicted {evicted}")
    if pod is None or (evicted and not pod.live):
        return result
    service = published.service_of(pod)
    if state := _unless_it_waits_for_us(pod, service):
        result.sentences.append(f"Pod {key} {state}")
        result.obstacles += [Obstacle.SCHEDULER] * (pod.live and not pod.node)
        return result
    assert service
    listed = (w for w in service.status.workloads or () if pod in published.pods_of(service, w))
    workload = next(listed, None)
    if pod.sizing:
        rest = about_services(published, "FogService", service.key, [service])
    elif workload and workload.running < workload.wanted:
        rest = _about_a_workload(published, service, workload)
    else:
        said = f" The scheduler says: {pod.scheduler_says}" * bool(pod.scheduler_says)
        rest = Reply({}, [f"The status of FogService {service.key} does not count it yet.{said}"])
    rest.sentences[:0] = [*result.sentences, f"Pod {key} waits."]
    rest.about |= result.about
    return rest


def _unless_it_waits_for_us(pod: PodRecord, service: ServiceRecord | None) -> str:
    if not pod.live:
        return (
            "has ended."
            if pod.finished
            else "is being deleted, and no Event says that we did that."
        )
    if pod.node:
        return f"has a node, {pod.node}, and waits for nothing of the market's."
    if pod.gated:
        return "has a scheduling gate, so no scheduler tries it. Whoever set the gate removes it."
    said = f"says: {pod.scheduler_says}" if pod.scheduler_says else "has not tried it yet."
    if not (pod.uses_our_scheduler or pod.sizing):
        return f"waits for {pod.third_scheduler or 'the default scheduler'}, which {said}"
    return "" if service else f"belongs to no FogService. The scheduler {said}"


def _terms(services: Sequence[ServiceRecord]) -> list[str]:
    """Its team's budget, guarantees and limits, and whether all this is up to date."""
    sentences = []
    for service in services:
        status = service.status
        if team := status.team:
            sentences.append(
                f"The team, {team.kind} {team.name}, has a budget of {number(team.budget)}."
            )
        for each in status.bounds or ():
            amounts = (read_resources(own, "status.bounds") for own in (each.guarantee, each.limit))
            sentences.append(bound_sentence(f"{each.kind} {each.name}", *amounts))
        if stale := condition_of(status, "Stale"):
            sentences.append(stale.message)
        elif status.observed_generation != service.generation:
            sentences.append(f"The operator has yet to see the last edit of {service.key}.")
        if (enforced := condition_of(status, "Enforced")) and enforced.reason == "DryRun":
            sentences.append(enforced.message)
    return list(dict.fromkeys(sentences))
