"""Finding what a user has named, or what they probably meant."""

from collections import defaultdict
from collections.abc import Collection
from difflib import get_close_matches
from typing import NamedTuple

from fogmarket.api.errors import printable
from fogmarket.clearing.plan import Plan
from fogmarket.clearing.service_plans import ServicePlan, WorkloadPlan
from fogmarket.records.phrases import some
from fogmarket.records.pods import PodRecord
from fogmarket.records.services import ServiceRecord
from fogmarket.records.snapshot import Snapshot


class UnknownName(Exception):
    pass


def require_known(kind: str, name: str, known: Collection[str]) -> str:
    if name in known:
        return name
    raise UnknownName(f"there is no {kind} {printable(name)}; {hint_for(name, known)}")


def hint_for(name: str, known: Collection[str]) -> str:
    nearest = get_close_matches(name[:400].lower(), set(known), n=3, cutoff=0)
    return f"the nearest names are {', '.join(nearest)}" if nearest else "there are none at all"


def find_service(snapshot: Snapshot, name: str) -> ServiceRecord:
    """By `namespace/name`, or by a name that only one namespace has."""
    namesakes = [service for service in snapshot.services if service.name == name]
    if len(namesakes) == 1:
        return namesakes[0]
    services = {service.key: service for service in namesakes or snapshot.services}
    if namesakes:
        raise UnknownName(f"{name} could be any of {', '.join(services)}")
    return services[require_known("FogService", name, services)]


def find_node(snapshot: Snapshot, name: str) -> str:
    return require_known("node", name, [node.name for node in snapshot.nodes])


class TeamSubject(NamedTuple):
    kind: str
    name: str
    services: list[ServicePlan]


class WorkloadSubject(NamedTuple):
    service: ServicePlan
    workload: WorkloadPlan


class PodSubject(NamedTuple):
    pod: PodRecord
    of: WorkloadSubject


def find_subject(
    plan: Plan, name: str
) -> ServiceRecord | TeamSubject | WorkloadSubject | PodSubject:
    """A FogService of that name comes first, then a namespace, a group, a workload and a pod."""
    snapshot, budgets = plan.clearing.snapshot, plan.clearing.bidding.budgets
    if any(name in (each.key, each.name) for each in snapshot.services):
        return find_service(snapshot, name)
    teams: dict[tuple[str, str], list[ServicePlan]] = defaultdict(list)
    workloads: dict[str, WorkloadSubject] = {}
    for each in (*plan.services, *plan.strays):
        key, namespace = each.service.key, each.service.namespace
        teams["Namespace", namespace].append(each)
        team = budgets.team_of[key]
        for kind, _, group in (
            s.partition(" ") for s in (f"{team.kind} {team.name}", *budgets.path[key])
        ):
            if kind == "Group":
                teams[kind, group].append(each)
        for workload in each.workloads:
            spelt_out = f"{namespace}/{workload.kind.lower()}/{workload.name}"
            workloads.setdefault(spelt_out, WorkloadSubject(each, workload))
    for (kind, short), services in sorted(teams.items(), key=lambda each: each[0][0] == "Group"):
        if name in (short, f"{kind.lower()}/{short}"):
            return TeamSubject(kind, short, services)
    pods = (
        PodSubject(pod, each)
        for each in workloads.values()
        for pod in each.workload.pods
        if name in (pod.key, f"{pod.namespace}/pod/{pod.name}")
    )
    if (pod := next(pods, None)) and "/pod/" in name:
        return pod
    short_names = {
        key: f"{each.service.service.namespace}/{each.workload.name}"
        for key, each in workloads.items()
    }
    found = [
        key
        for key, each in workloads.items()
        if name.lower() in (key, short_names[key], each.workload.name)
    ]
    if len(found) > 1:
        raise UnknownName(f"{printable(name)} could be any of {some(found, 10)}")
    if found:
        return workloads[found[0]]
    if pod:
        return pod
    namespace = name.removeprefix("namespace/").partition("/")[0]
    if ("Namespace", namespace) not in teams and any(
        p.namespace == namespace for p in snapshot.pods
    ):
        raise UnknownName(
            f"namespace {namespace} is not enrolled; --enroll {namespace} shows it as if it were"
        )
    known = [*(each.key for each in snapshot.services), *short_names.values()]
    known += [short for _, short in teams if plan.has_teams]
    hint = f"{hint_for(name, known)}; no team or workload has that name either"
    raise UnknownName(f"there is no FogService {printable(name)}; {hint}")
