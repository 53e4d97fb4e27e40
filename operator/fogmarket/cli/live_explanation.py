"""`explain` on a cluster whose operator has published its statuses."""

import asyncio
from contextlib import suppress
from pathlib import Path

from fogmarket.analysis.explanation import savings_sentence, service_advice, why_not_on
from fogmarket.analysis.lookup import UnknownName, WorkloadSubject, find_node, find_subject
from fogmarket.analysis.published.answers import Published, Reply, about_services, answer
from fogmarket.analysis.published.obstacles import Obstacle, condition_of
from fogmarket.analysis.team_explanation import budget_advice
from fogmarket.api.errors import FieldError
from fogmarket.api.names import MARKET_NAME
from fogmarket.clearing.plan import make_plan
from fogmarket.clearing.solving import clear
from fogmarket.cli.structured_output import Document
from fogmarket.cli.terminal import working
from fogmarket.kube.access import ClusterAccess
from fogmarket.kube.client import Client, Object
from fogmarket.kube.errors import ApiError
from fogmarket.kube.kinds import EVENT, FOG_MARKET, FOG_SERVICE, POD, Kind
from fogmarket.kube.reflector import read_cluster
from fogmarket.market.model import SolveError
from fogmarket.records.bodies import read_resources
from fogmarket.records.phrases import amounts_text, some
from fogmarket.records.pods import read_pod
from fogmarket.records.services import MarketRecord, ServiceRecord, read_market, read_service
from fogmarket.records.snapshot import Snapshot


def explain_live(
    name: str, node: str | None, kubeconfig: Path | None, context: str | None, now: float
) -> Document | None:
    """None if nothing is published about it. Raises ClusterError and UnknownName."""
    access = ClusterAccess(kubeconfig, context)
    if (found := asyncio.run(_look_up(access, name))) is None:
        return None
    document = _document(found) | {"obstacles": [e.word for e in dict.fromkeys(found.obstacles)]}
    found.sentences += asyncio.run(_savings(access, found))
    wants_advice, more = Obstacle.BUDGET in found.obstacles, list[str]()
    if node:
        found.sentences.append(_granted_on(found, node))
    if (wants_advice or node) and found.subject:
        try:
            snapshot = Snapshot.of(asyncio.run(read_cluster(access)), now)
        except ApiError as error:
            if error.status != 403:
                raise
            more += [
                "Whoever may read the cluster is also told what budget would do."
            ] * wants_advice
        else:
            node = node and find_node(snapshot, node)
            with suppress(SolveError, FieldError, UnknownName), working("Trying other budgets"):
                more = _what_would_do(snapshot, found, node, document)
    return document | {"explanation": [*found.sentences, *filter(None, more)]}


async def _look_up(access: ClusterAccess, name: str) -> Reply | None:
    async with Client(access) as client:
        first, _, rest = name.partition("/")
        everywhere = await _unless_hidden(client, FOG_SERVICE) if not rest else []
        services = [*map(read_service, everywhere)]
        namesakes = [s for s in services if s.name == name]
        if namesakes[1:] and not any(s.namespace == name for s in services):
            raise UnknownName(f"{name} could be any of {some([s.key for s in namesakes], 10)}")
        if len(namesakes) == 1:
            first, rest = namesakes[0].namespace, name
        if first == "namespace" and rest and "/" not in rest:
            first, rest = rest, ""
        if first != "group" or not rest:
            published = await _read(client, [first])
            if any(each.has_status for each in published.services):
                if rest:
                    return answer(published, first, rest)
                return about_services(published, "Namespace", first, published.services)
            if rest.startswith("pod/") and published.evictions.keys() & {f"{first}/{rest[4:]}"}:
                return answer(published, first, rest)
        group = rest if first == "group" else name
        published = await _read(client, await _namespaces_of(client, group))
        if any(each.has_status for each in published.services):
            return about_services(published, "Group", group, published.services)
        return None


async def _market(client: Client) -> MarketRecord | None:
    """A tenant may not read it."""
    found = await _unless_hidden(client, FOG_MARKET, fieldSelector=f"metadata.name={MARKET_NAME}")
    return read_market(found[0]) if found else None


async def _namespaces_of(client: Client, group: str) -> list[str]:
    if not (spec := (market := await _market(client)) and market.spec):
        return []
    return [n for n in spec.group_of if any(each.name == group for each in spec.groups_above(n))]


async def _savings(access: ClusterAccess, found: Reply) -> list[str]:
    async with Client(access) as client:
        market = await _market(client)
    if not (market and market.spec):
        return []
    own = {(team.kind, team.name) for each in found.services if (team := each.status.team)}
    teams = [each for each in market.status.teams or () if each.balance is not None and each.budget]
    standings = [(each.balance or 0.0) / each.budget for each in teams]
    return [
        savings_sentence(
            each.balance or 0.0,
            market.spec.half_life_seconds,
            each.spending,
            ahead=sum(other > standing for other in standings),
        )
        for each, standing in zip(teams, standings, strict=True)
        if (each.kind, each.name) in own
    ]


async def _read(client: Client, namespaces: list[str]) -> Published:
    services, pods, evictions = list[Object](), list[Object](), {}
    for namespace in filter(None, namespaces):
        try:
            services += await client.items(FOG_SERVICE, namespace)
        except ApiError as error:
            if error.status not in (400, 404):
                raise
            continue
        pods += await _unless_hidden(client, POD, namespace)
        ours = "reason=Evicted,source=fogmarket,involvedObject.kind=Pod"
        events = await _unless_hidden(client, EVENT, namespace, fieldSelector=ours)
        for event in sorted(events, key=lambda each: each.get("lastTimestamp") or ""):
            key = f"{namespace}/{event['involvedObject'].get('name')}"
            evictions[key] = f"at {event.get('lastTimestamp')}. {event.get('message', '')}"
    return Published([*map(read_service, services)], [*map(read_pod, pods)], evictions)


async def _unless_hidden(
    client: Client, kind: Kind, namespace: str = "", **query: str
) -> list[Object]:
    try:
        return await client.items(kind, namespace, **query)
    except ApiError as error:
        if error.status not in (403, 404):
            raise
        return []


def _document(found: Reply) -> Document:
    """With the keys that `explain` gives from files."""
    if found.about.get("kind") == "FogService":
        return (
            _service_document(found.services[0])
            | {"budgetForCap": None}
            | {key: value for key, value in found.about.items() if key == "pod"}
        )
    if found.about.get("kind") in ("Namespace", "Group"):
        return found.about | {"services": list(map(_service_document, found.services))}
    return found.about


def _service_document(service: ServiceRecord) -> Document:
    status, allocated = service.status, condition_of(service.status, "Allocated")
    return {
        "namespace": service.namespace,
        "name": service.name,
        "mode": service.mode.value,
        "budget": status.effective_budget,
        "cap": status.cap,
        "units": status.units,
        "grantedUnits": status.granted_units,
        "spent": status.spent,
        "unitPrice": status.unit_price,
        "satiated": status.satiated,
        "state": allocated and allocated.reason,
        "reason": allocated and allocated.message,
        "quota": read_resources(status.quota, "status.quota"),
        "workloads": [each.body() for each in status.workloads or ()],
        "allocations": [
            {"node": g.node, "units": g.units, "pods": g.pods, "resources": dict(g.resources)}
            for g in service.grants
        ],
    }


def _granted_on(found: Reply, node: str) -> str:
    there = [
        f"{service.key} is granted {amounts_text(grant.resources) or 'room'}"
        for service in found.services
        for grant in service.grants
        if grant.node == node
    ]
    return f"On {node}, {'; '.join(there) or 'nothing is granted to it'}."


def _what_would_do(
    snapshot: Snapshot, found: Reply, node: str | None, document: Document
) -> list[str]:
    plan = make_plan(clear(snapshot))
    subject, keys = find_subject(plan, found.subject), {each.key for each in found.services}
    if not (services := [each for each in plan.services if each.service.key in keys]):
        return []
    rows = [row for each in services for row in each.rows]
    rows = subject.workload.rows if isinstance(subject, WorkloadSubject) else rows
    sentences = []
    if node and rows and all(grant.node != node for s in found.services for grant in s.grants):
        sentences += [s for s in [why_not_on(plan, services[0], rows, node)] if " not on " in s]
    # The solve knows nothing of refused evictions, so it advises only where the budget comes first.
    if found.obstacles[:1] != [Obstacle.BUDGET] or not rows:
        return sentences
    if isinstance(subject, ServiceRecord) and subject.spec:
        advice, document["budgetForCap"] = service_advice(plan, services[0], subject.spec.budget)
        if document["budgetForCap"] or plan.team_of(services[0]).team.kind == "FogService":
            return [*sentences, advice]
    return [*sentences, budget_advice(plan, plan.team_of(services[0]), rows)]
